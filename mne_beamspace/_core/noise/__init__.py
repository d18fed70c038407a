"""The noise of a response, in space and in time."""
