"""What has been delivered, and who is working on what."""
