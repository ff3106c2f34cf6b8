"""The one loop. Start at run.py."""
