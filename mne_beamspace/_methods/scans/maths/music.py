"""Multiple signal classification."""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.posterior import project_with_prior
from mne_beamspace._core.scan import Scan, reciprocal_gap, with_posterior
from mne_beamspace._core.statistics import Statistics

_PUBLISHED_SHARE = 0.06  # of the dimensions make up the paper's signal subspace


@dataclass(frozen=True)
class Music(Method):
    r"""How nearly each whitened lead field :math:`V` lies in the signal subspace.

    The map is :math:`1 / \lambda_{min}(V^T E_n E_n^T V)`, with :math:`E_n` the noise
    eigenvectors of the whitened data covariance.
    """

    name = "music"
    takes_covariance = True
    counts_sources = True
    maps_each_dipole = False
    weighs_noise = False  # whether the map needs the components beyond the signal's

    def published(self) -> Method:
        """Get the paper's form."""
        return PublishedMusic()

    def for_covariance(self) -> Method:
        """Get the form that scans a data covariance."""
        return CovarianceMusic()

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        directions, energies = stats.components()
        size = self.subspace_size(stats, energies, n_dipoles)
        directions = directions if self.weighs_noise else directions[:, :size]
        seen = project_with_prior(sources, stats.whitener, directions, stats.nulled)
        values, moments = self.spectrum(stats, seen, energies, size)
        if not self.has_posterior:
            return Scan(values, moments)
        return with_posterior(values, seen, stats, energies[:size])

    def place(self, stats: Statistics, sources: Sources) -> Scan:
        """Rate every source by its posterior alone, if there is one."""
        if not self.has_posterior:
            return self.scan(stats, sources, 1)
        directions, energies = stats.components()
        size = self.subspace_size(stats, energies, 1)
        signal = directions[:, :size]
        seen = project_with_prior(sources, stats.whitener, signal, stats.nulled)
        return with_posterior(np.zeros(len(sources)), seen, stats, energies[:size])

    def spectrum(
        self, stats: Statistics, seen: Projection, energies: Array, size: int
    ) -> tuple[Array, Array]:
        """Get the map and the orientations, with ``size`` components as signal."""
        fraction, moments = seen.strongest()
        return reciprocal_gap(fraction), moments

    def subspace_size(self, stats: Statistics, energies: Array, n_dipoles: int) -> int:
        """Choose how many of the leading components make up the signal subspace."""
        size = max(n_dipoles, self._least_size(stats))
        return int(min(size, max(np.sum(energies > 1e-12 * energies[0]), 1)))

    def _least_size(self, stats: Statistics) -> int:
        return stats.count_components()  # sources outside the region take up room too


class PublishedMusic(Music):
    """MUSIC with a signal subspace of a fixed share of the dimensions."""

    has_posterior = False

    def _least_size(self, stats: Statistics) -> int:
        return round(_PUBLISHED_SHARE * len(stats.signal))


class CovarianceMusic(Music):
    """MUSIC of a covariance, most of whose energy is not the dipoles'."""

    has_posterior = refits_pairs = False

    def _least_size(self, stats: Statistics) -> int:
        return 1
