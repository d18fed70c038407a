"""MLDF, MUSIC and the minimum-variance scan."""
