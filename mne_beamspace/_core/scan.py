"""A scan: one method's verdict on every source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources
from mne_beamspace._core.posterior import (
    least_expected_distance,
    root_shares,
    weigh_projection,
)
from mne_beamspace._core.statistics import Statistics

_TAIL = 1e-13  # far below any probability that matters


@dataclass(frozen=True)
class Scan:
    """A method's verdict on every source.

    Attributes
    ----------
    values : ndarray, shape (n_sources,)
        The map; larger is more likely.
    moments : ndarray, shape (n_sources, n_orient)
        The best orientation of each source, on its own axes and of any length.
    evidence : ndarray, shape (n_sources,) | None
        The log odds of a dipole at each source, if the method has a likelihood.
    """

    values: Array
    moments: Array
    evidence: Array | None = None

    def choose(self, positions: Array) -> int:
        """Pick the source to report: by expected distance, or else the highest."""
        if self.evidence is None:
            return int(self.values.argmax())
        return least_expected_distance(positions, self.evidence)

    def posterior(self) -> Array:
        """Get the probability of each source, for a method that has a likelihood."""
        # A faint copy of the map keeps unlikely sources in order, and above underflow.
        tail = _TAIL * (self.values + 1) / np.sum(self.values + 1)
        return (1 - _TAIL) * softmax(self.evidence) + tail


@dataclass(frozen=True)
class Scanner(ABC):
    """What the search for dipoles needs of a method."""

    has_posterior = True  # whether a scan holds evidence, to which priors have joined
    maps_each_dipole = True  # or else the first scan has a peak for each of several
    refits_pairs = True  # whether the energy that two dipoles explain can judge them
    principal_axes: bool = field(default=False, kw_only=True)

    @property
    def turns(self) -> bool:
        """Whether a dipole's orientation may change over the window."""
        return False

    @abstractmethod
    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source as one of the ``n_dipoles`` that ``stats`` still holds."""

    def place(self, stats: Statistics, sources: Sources) -> Scan:
        """Rate every source as the last dipole. Any map will do, as none is shown."""
        return self.scan(stats, sources, 1)

    def candidates(self, sources: Sources) -> Sources:
        """Keep only the axes that the sensors see well, if the method wants that."""
        return sources.principal()[0] if self.principal_axes else sources


def with_posterior(
    values: Array, seen: Projection, stats: Statistics, energies: Array
) -> Scan:
    """Join a map to the posterior of projected unit directions, at these energies."""
    sized = seen.coordinates[..., : len(energies)] * root_shares(stats, energies)
    evidence, moments = weigh_projection(replace(seen, coordinates=sized), stats)
    return Scan(values, moments, evidence)


def inverse_data_root(stats: Statistics) -> Array:
    r"""Get :math:`F` such that, after whitening, :math:`R^{-1} = I - F F^T`."""
    directions, energies = stats.components()
    return directions * np.sqrt(energies / (energies + stats.n_samples))


def reciprocal_gap(fraction: Array) -> Array:
    """Get ``1 / (1 - fraction)``, and keep it finite."""
    return 1 / np.maximum(1 - fraction, 1e-15)
