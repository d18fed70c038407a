"""Power in moving windows, and its test."""
