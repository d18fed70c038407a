"""Not implemented yet."""

nsefaloc = NotImplemented
