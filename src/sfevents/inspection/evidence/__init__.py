"""A sqlite sink's file as evidence: reading it, and saying what it covers."""
