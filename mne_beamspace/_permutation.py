"""Not implemented yet."""

permutation_test = NotImplemented
