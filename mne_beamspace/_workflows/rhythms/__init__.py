"""Changes of power, where the band and the time are not known."""
