"""Sinks that write files, to a local folder or to S3."""
