"""The page that `--html` writes. It has no script and loads nothing."""
