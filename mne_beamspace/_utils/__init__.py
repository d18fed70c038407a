"""Logging, docstrings, argument checks and HTML."""
