"""Run with `make bench`, or some of them with `make bench ONLY="backfill quiet"`."""
