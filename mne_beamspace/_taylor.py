"""Not implemented yet."""

taylor_beamformer = NotImplemented
