"""Not implemented yet."""

calibrate = self_calibrate = NotImplemented
