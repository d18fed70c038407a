"""Factor analysis of the response, for its temporal basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.statistics import Estimator, Statistics

_FEW_COMPONENTS = 4  # fewer do not show the level of the noise
_CLEAR = 3.0  # energy of a component, over the most that noise reaches
_FAINTER = 10.0  # than the response for which the shared temporal weights are made
_RIVAL = 0.25  # of the strongest component's energy, above which another may be signal
_MOST_RIVALS = 6  # bounds the cost when no component stands out


def for_faint_response(estimator: Estimator) -> Estimator:
    """Lower the Wiener gains in time, unless the response is clear of the noise.

    A dipole gathers its signal from all dimensions. The basis is learned before any
    dipole is known, and so against the noise of them all.
    """
    stats = estimator(None)
    if stats.components()[1][0] > _CLEAR * stats.noise_edge:
        return estimator
    gain = estimator.weights**2
    scaling = 1 / np.sqrt(gain + _FAINTER * (1 - gain))
    scaling /= np.max(scaling * estimator.weights)
    responses, weights = scaling * estimator.responses, scaling * estimator.weights
    return replace(estimator, responses=responses, weights=weights)


def rescaled(stats: Statistics) -> Statistics:
    """Scale the whitener down if the response's own noise is more than it expects.

    That happens with a covariance of differently filtered data. The level is read from
    the response's middle component, if there are enough for that one to be noise.
    """
    n_white, n_samples = len(stats.signal), np.sum(stats.weights**2)
    middle = int(min(n_white, n_samples) / 2)
    if middle < _FEW_COMPONENTS:
        return stats
    expected = max(n_white, n_samples) * np.sort(stats.weights)[::-1][middle] ** 2
    scale = np.sqrt(max(stats.components()[1][middle] / expected, 1))
    return replace(stats, whitener=stats.whitener / scale, signal=stats.signal / scale)


@dataclass(frozen=True)
class Response:
    """The whitened response on its principal time courses, the strongest first.

    Attributes
    ----------
    patterns : ndarray, shape (n_white, n_components)
        The field of each time course; the columns are orthogonal.
    n_basis : int
        How many of them are the temporal basis functions.
    n_samples : float
        The number of independent samples in the window.
    """

    patterns: Array
    n_basis: int
    n_samples: float

    @classmethod
    def learn(cls, stats: Statistics, n_basis: int | None = None) -> "Response":
        """Find the basis to which EM converges when the noise is known.

        The posterior means of the factors then span the leading right singular
        vectors of the whitened response, and only their span matters. Without
        ``n_basis``, those count that are clear of the noise or that rival the first.
        """
        directions, energies = stats.components()
        rivals = int(np.sum(energies[:_MOST_RIVALS] >= _RIVAL * energies[0]))
        count = min(n_basis or max(stats.count_components(), rivals), len(energies))
        n_samples = max(float(np.sum(stats.weights**2)), count)
        return cls(directions * np.sqrt(energies), count, n_samples)

    @property
    def explained(self) -> Array:
        """The part of the response that lies in the temporal basis."""
        return self.patterns[:, : self.n_basis]

    @property
    def remainder(self) -> Array:
        """The part that does not."""
        return self.patterns[:, self.n_basis :]

    @cached_property
    def energies(self) -> Array:
        """The energy of each time course."""
        return np.sum(self.patterns**2, axis=0)
