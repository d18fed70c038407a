"""The steps that all localizers take, and the MNE objects that they return."""
