"""NSEFALoc."""
