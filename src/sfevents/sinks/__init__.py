"""The destinations. Each kind is imported only when a SPEC names it."""
