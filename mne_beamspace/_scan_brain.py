"""Not implemented yet."""

scan_brain = NotImplemented
