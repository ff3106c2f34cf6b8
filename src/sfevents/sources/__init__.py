"""Each kind of source turns spans of time into reads, and reads into chunks of events."""
