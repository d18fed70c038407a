"""Dipoles for the components of an ICA."""
