"""Sinks that keep a table for each source."""
