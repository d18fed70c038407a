"""What a localizer must provide."""

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.scan import Scanner
from mne_beamspace._core.search import Fit, locate
from mne_beamspace._core.statistics import Estimator, Statistics, Trials


class Method(Scanner):
    """A localizer. Its dataclass fields are the options of its public function.

    A subclass needs only :meth:`scan`. Input handling, several dipoles and refinement
    off the grid then come from the shared code.
    """

    name = ""  # of the public function
    takes_covariance = False
    counts_sources = False
    maps_posterior = False  # whether the user sees probabilities in place of the values
    picks_from_scan = True  # whether a single dipole is just the choice from one scan
    has_own_estimator = False
    keeps_order = False  # of its dipoles, or else the strongest comes first

    def published(self) -> "Method":
        """Get the form that the paper has, for ``noise_cov="window"``."""
        raise ValueError(f"{self.name} has no published form. Use noise_cov=None.")

    def for_covariance(self) -> "Method":
        """Get the form that scans a data covariance."""
        raise NotImplementedError

    def estimator(self, trials: Trials, shared: Estimator) -> Estimator:
        """Replace the shared summary of the trials, for a method that has its own."""
        return shared

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the sources, for ``n_dipoles="auto"``."""
        return stats.count_components()

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Find the dipoles."""
        return locate(self, stats, sources, n_dipoles)
