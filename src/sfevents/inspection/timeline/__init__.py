"""One key's events, from a SQLite sink."""
