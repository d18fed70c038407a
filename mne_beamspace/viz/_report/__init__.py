"""A section of an ``mne.Report`` that lets a reader judge a fit."""
