"""Sources that are log files."""
