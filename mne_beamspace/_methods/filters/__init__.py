"""LCMV and DICS filters."""
