"""Sources that are read by SOQL."""
