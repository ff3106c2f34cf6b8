"""The pure step between receipts and sinks: what each sink gets, and in which shape."""
