"""What only looks: status, doctor's checks and probe, and the timeline."""
