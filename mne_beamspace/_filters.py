"""Not implemented yet."""

make_dics = make_lcmv = NotImplemented
