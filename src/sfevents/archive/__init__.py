"""Looking after stored events: merging, sealing and removing them, and checking the seals."""
