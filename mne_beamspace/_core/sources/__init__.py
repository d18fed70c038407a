"""The posterior over sets of dipoles, whose number is unknown."""
