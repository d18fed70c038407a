"""The sources that a group of people share."""
