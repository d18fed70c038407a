"""What a localizer must provide, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.posterior import least_expected_distance, weigh_projection
from mne_beamspace._core.statistics import Estimator, Statistics, Summarize, Trials

_TAIL = 1e-13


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
    temperature : float
        By how much to flatten the evidence on a grid.
    """

    values: Array
    moments: Array
    evidence: Array | None = None
    temperature: float = 1.0

    def choose(self, positions: Array) -> int:
        """Pick the source to report: by expected distance, or else the highest."""
        if self.evidence is None:
            return int(self.values.argmax())
        return least_expected_distance(positions, self.evidence / self.temperature)

    def posterior(self) -> Array:
        """Get the probability of each source, for a method that has a likelihood."""
        # A faint copy of the map keeps unlikely sources in order, and above underflow.
        tail = _TAIL * (self.values + 1) / np.sum(self.values + 1)
        return (1 - _TAIL) * softmax(
            np.asarray(self.evidence) / self.temperature
        ) + tail


class Method(ABC):
    """A localizer. Its dataclass fields are the options of its public function.

    A subclass needs only :meth:`scan`. Input handling, several dipoles and refinement
    off the grid then come from the shared code.
    """

    name = ""  # of the public function, by which bootstrap and others find the method
    takes_covariance = False
    counts_sources = False
    maps_posterior = False  # whether the user sees probabilities in place of the values
    maps_all_at_once = False  # whether one scan has a peak for each of several sources
    rotating = False

    @property
    def band(self) -> Band:
        """The frequencies of the response, where they are known."""
        return None, None

    @abstractmethod
    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source as one of the ``n_dipoles`` that ``stats`` still holds."""

    def estimator(self, trials: Trials, default: Estimator) -> Summarize:
        """Replace the shared summary of the trials, for a method that has its own."""
        return default

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the sources, for ``n_dipoles="auto"``."""
        return stats.count_components()


def with_posterior(values: Array, seen: Projection, sizes: Array) -> Scan:
    """Join a map to the posterior of the projected unit directions, at these sizes."""
    sized = replace(seen, coordinates=seen.coordinates[..., : len(sizes)] * sizes)
    evidence, moments, temperature = weigh_projection(sized, np.sum(sizes**2))
    return Scan(values, moments, evidence, temperature)


def inverse_data_root(stats: Statistics) -> Array:
    r"""Get :math:`F` such that, after whitening, :math:`R^{-1} = I - F F^T`."""
    directions, energies = stats.components()
    return directions * np.sqrt(energies / (energies + stats.n_samples))


def reciprocal_gap(fraction: Array) -> Array:
    """Get ``1 / (1 - fraction)``, and keep it finite."""
    return 1 / np.maximum(1 - fraction, 1e-15)
