"""Signing in, making requests, and what each kind of reply means."""
