"""Sinks that post to a service."""
