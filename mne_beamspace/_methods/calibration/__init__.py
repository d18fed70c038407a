"""Calibration of lead fields, and the Taylor beamformer."""
