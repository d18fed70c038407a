"""The beamspace as an object to keep."""
