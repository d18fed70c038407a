"""The mathematics of moving dipoles and single events."""
