"""The search of the whole brain."""
