"""Not implemented yet."""

Bootstrap = bootstrap = NotImplemented
