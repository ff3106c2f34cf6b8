"""Typed events, the batches that carry them, and the catalogue of sources."""
