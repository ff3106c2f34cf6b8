"""`review`: a first look at the events, by checks that are each one SQL file."""
