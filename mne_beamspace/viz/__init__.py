"""Pictures of the results. The graphics libraries are imported only on use."""

from mne_beamspace.viz._consistency import plot_consistency
from mne_beamspace.viz._maps import plot_gain, plot_localization
from mne_beamspace.viz._report.api import add_to_report

__all__ = ["add_to_report", "plot_consistency", "plot_gain", "plot_localization"]
