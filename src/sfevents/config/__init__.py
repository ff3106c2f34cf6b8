"""Settings. Arguments beat the environment, which beats the file."""
