"""Finding out what a sink lacks."""
