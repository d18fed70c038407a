"""Maximum-likelihood dipole fitting."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from mne_beamspace._core.count import SourcePosterior, weigh_counts
from mne_beamspace._core.kernel import Sources, project
from mne_beamspace._core.method import Method
from mne_beamspace._core.posterior import weigh_sources
from mne_beamspace._core.scan import Scan, inverse_data_root, reciprocal_gap
from mne_beamspace._core.search import Fit, grow, most_dipoles
from mne_beamspace._core.statistics import Statistics


@dataclass(frozen=True)
class Mldf(Method):
    r"""The likelihood of one dipole, with an unknown time course in a band.

    The values are :math:`\log(1 + \text{odds of a dipole})`.
    """

    name = "mldf"
    counts_sources = maps_posterior = True
    rotating: bool = False

    @property
    def turns(self) -> bool:
        """Whether the orientation may change over the window."""
        return self.rotating

    def published(self) -> Method:
        """Get the paper's form."""
        return PublishedMldf(self.rotating)

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the sources that are more likely there than not."""
        return len(self.weigh_counts(stats, sources).fit.dipoles)

    def weigh_counts(
        self, stats: Statistics, sources: Sources, most: int = 8
    ) -> SourcePosterior:
        """Get the posterior of the number of sources, and fit the likely ones."""
        fits = islice(grow(self, stats, sources), most_dipoles(sources))
        return weigh_counts(stats, sources, fits, most)

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Get the fit that :meth:`weigh_counts` has for this number."""
        return next(islice(grow(self, stats, sources), n_dipoles - 1, None))

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        evidence, moments = weigh_sources(sources, stats, self.rotating)
        return Scan(np.logaddexp(0, evidence), moments, evidence)


class PublishedMldf(Mldf):
    r"""The largest generalized eigenvalue of :math:`(A, B)`.

    :math:`A = U^T Q^{-1} U` and :math:`B = U^T R^{-1} U`. A rotating dipole has the map
    :math:`|A| / |B|`.
    """

    has_posterior = maps_posterior = maps_each_dipole = counts_sources = False
    locate = Method.locate

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        seen = project(sources.gain, stats.whitener, inverse_data_root(stats))
        fraction, moments = seen.strongest()
        if self.rotating:
            ratios = reciprocal_gap(np.linalg.eigvalsh(seen.captured()))
            return Scan(ratios.prod(axis=1), moments)
        return Scan(reciprocal_gap(fraction), moments)
