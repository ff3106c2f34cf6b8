"""What each command does and prints. A module is loaded only when its command runs."""
