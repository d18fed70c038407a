"""A position for each sample, and for each single event."""
