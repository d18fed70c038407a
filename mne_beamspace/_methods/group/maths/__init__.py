"""The mathematics of a population's sources."""
