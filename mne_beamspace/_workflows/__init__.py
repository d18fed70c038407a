"""What can run any of the methods."""
