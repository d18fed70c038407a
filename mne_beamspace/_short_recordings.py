"""Not implemented yet."""

gmusic = saffire = NotImplemented
