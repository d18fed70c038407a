"""MUSIC with weights that undo the bias of a subspace estimated from few samples."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.temporal import effective_count
from mne_beamspace._core.search import Fit
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.scans.maths.music import (
    CovarianceMusic,
    Music,
    PublishedMusic,
)

_CLEARANCE = 1.2  # by which a signal eigenvalue must pass the edge of the noise's


@dataclass(frozen=True)
class GMusic(Music):
    r"""A consistent estimate of each lead field's share in the signal subspace.

    The map is :math:`\lambda_{max}(V^T \sum_i w_i e_i e_i^T V)`, over all eigenvectors
    :math:`e_i`. MUSIC has :math:`w_i = 1` for the signal and 0 for the noise.
    """

    name = "gmusic"
    weighs_noise = True

    def published(self) -> Method:
        """Get the paper's form."""
        return PublishedGMusic()

    def for_covariance(self) -> Method:
        """Get the form that scans a data covariance."""
        return CovarianceGMusic()

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Find the dipoles, and say if the correction does not hold for all."""
        fit, energies = super().locate(stats, sources, n_dipoles), stats.components()[1]
        size = self.subspace_size(stats, energies, n_dipoles)
        values, n_samples = self._eigenvalues(stats, energies)
        merged = size - count_separated(values, size, len(stats.signal), n_samples)
        message = (
            f"{merged} signal eigenvalue(s) are not clear of the noise, so G-MUSIC "
            "falls back on MUSIC's weights for them. Use more data or fewer dipoles."
        )
        return replace(fit, warnings=[message] if merged else [])

    def spectrum(
        self, stats: Statistics, seen: Projection, energies: Array, size: int
    ) -> tuple[Array, Array]:
        """Get the map and the orientations, with ``size`` components as signal."""
        values, n_samples = self._eigenvalues(stats, energies)
        clear = count_separated(values, size, len(stats.signal), n_samples)
        weights = subspace_weights(values, clear, n_samples)
        weights[clear:size] = 1  # no correction holds for these
        scatter = (seen.coordinates * weights) @ seen.coordinates.swapaxes(1, 2)
        shares, fields = np.linalg.eigh(scatter)
        return shares[:, -1], seen.moments(fields[..., -1])

    def _eigenvalues(self, stats: Statistics, energies: Array) -> tuple[Array, float]:
        """Get the eigenvalues of the sample covariance, and its number of samples."""
        return energies, effective_count(stats.weights**2)


class PublishedGMusic(GMusic, PublishedMusic):
    """G-MUSIC with a signal subspace of a fixed share of the dimensions."""


class CovarianceGMusic(GMusic, CovarianceMusic):
    """G-MUSIC of a covariance."""

    def _eigenvalues(self, stats: Statistics, energies: Array) -> tuple[Array, float]:
        # Only the excess over the noise is kept. Eigenvalues below it are zero for
        # lack of samples, or taken to lie halfway down to the least that noise gives.
        n_samples, values = stats.n_samples, 1 + energies / stats.n_samples
        least = min((1 - np.sqrt(len(stats.signal) / n_samples)) ** 2, 1)
        values[values < 1 + 1e-9] = (1 + least) / 2
        values[int(n_samples) :] = 0
        return values, n_samples


def count_separated(values: Array, size: int, n_dims: int, n_samples: float) -> int:
    """Count how many of the first ``size`` eigenvalues lie clear of the noise's."""
    if size >= min(n_dims, len(values), n_samples):  # no noise is left to compare with
        return size
    level = values[size:].sum() / (n_dims - size) * n_samples / (n_samples - size)
    edge = max(level * (1 + np.sqrt(n_dims / n_samples)) ** 2, values[size])
    return int(np.sum(values[:size] > _CLEARANCE * edge))


def subspace_weights(values: Array, size: int, n_samples: float) -> Array:
    r"""Weigh the eigenvectors so that they estimate the signal's projector.

    Parameters
    ----------
    values : ndarray, shape (n_values,)
        The eigenvalues :math:`\lambda` of a sample covariance, largest first. Zeros
        may be left out: they have no weight, and add nothing to the others'.
    size : int
        How many belong to the signal. They must lie clear of the rest.
    n_samples : float
        The number of samples behind the covariance.

    Returns
    -------
    weights : ndarray, shape (n_values,)
        Above 1 for the signal, and below 0 for the noise.
    """
    roots = np.sqrt(values)
    shifted = np.linalg.eigvalsh(np.diag(values) - np.outer(roots, roots) / n_samples)
    shifted = shifted[::-1]

    def leakage(own: slice, other: slice) -> Array:
        terms = [v[other] / (values[own, None] - v[other]) for v in (values, shifted)]
        return np.sum(terms[0] - terms[1], axis=1)

    signal, noise = slice(size), slice(size, np.sum(values > 1e-12 * values[0]))
    weights = np.zeros(len(values))
    weights[signal] = 1 + leakage(signal, noise)
    weights[noise] = -leakage(noise, signal)
    return weights
