"""Events as OCSF."""
