"""Pictures of the results. The graphics libraries are imported only on use."""

from ._curves import plot_consistency
from ._maps import plot_gain, plot_localization
from ._report import add_to_report

__all__ = ["add_to_report", "plot_consistency", "plot_gain", "plot_localization"]
