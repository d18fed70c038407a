"""Cortical patches."""
