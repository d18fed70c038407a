"""Credible sets, on arrays."""
