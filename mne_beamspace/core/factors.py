"""Factor analysis: of the baseline for its noise, and of the response for its basis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import Array, temporal
from .noise import scatter
from .rank import spectrum
from .shrinkage import inverse_root
from .statistics import Statistics, Trials

_FLOOR = 1e-8  # noise power that is always assumed, as a fraction of the response's
_LEAST_OWN = 1e-4  # of a dimension's variance is never given to the factors
_TOLERANCE = 0.02  # relative change of the diagonal
_MAX_ITERATIONS = 50
_FEW_COMPONENTS = 4


@dataclass(frozen=True)
class FactorNoise:
    r"""The noise of the baseline as :math:`B_0 B_0^T + \Psi`: factors and a diagonal.

    Attributes
    ----------
    samples : ndarray, shape (n_epochs, n_dims, n_samples)
        The baselines. Each epoch's ``S @ S.T`` estimates the covariance.
    per_epoch : float
        The number of independent samples in an epoch.
    floor : float
        A variance that is always added.
    n_factors : int | None
        The number of factors, or None to count them.
    """

    samples: Array
    per_epoch: float
    floor: float
    n_factors: int | None

    @classmethod
    def of(
        cls, trials: Trials, baseline: slice, n_factors: int | None, white: bool
    ) -> "FactorNoise":
        """Take the baselines, and whiten them in time unless they count as white."""
        samples = temporal.cosine_transform(trials.data[..., baseline])[..., 1:]
        power = weights = np.ones(samples.shape[2])
        if not white and samples.any():
            size = np.linalg.norm(samples, axis=(0, 2))[:, None]
            power = temporal.noise_spectrum(samples / np.where(size > 0, size, 1))
            freqs = temporal.frequencies(len(power) + 1, trials.sfreq)[1:]
            weights = temporal.sample_weights(power, freqs, (None, None))
            if not weights.any():  # too short a baseline to hold slow noise
                power = weights = np.ones(len(power))
        used = weights > 0
        scaling = np.sqrt(weights[used] / weights.sum() * power.mean() / power[used])
        floor = _FLOOR * np.mean(trials.data[..., trials.window].mean(axis=0) ** 2)
        count = temporal.effective_count(weights)
        return cls(samples[..., used] * scaling, count, floor, n_factors)

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        cov = scatter(self.samples, counts / counts.sum())
        cov += self.floor * np.eye(len(cov))
        n_samples = temporal.effective_count(counts) * self.per_epoch
        loadings, own = fit_factors(cov, n_samples, self.n_factors)
        scale = np.sqrt(own)
        scaled = loadings / scale[:, None]
        whitener = inverse_root(scaled @ scaled.T + np.eye(len(cov))) / scale
        # Estimated factors leave more of new noise than of the noise they were fit to.
        spare = max(1 - (loadings.shape[1] + 2) / n_samples, 0.25)
        return whitener * np.sqrt(spare), n_samples


def fit_factors(
    cov: Array, n_samples: float, n_factors: int | None = None
) -> tuple[Array, Array]:
    """Split a sample covariance into common factors and each dimension's own noise.

    This is EM in which the step for the loadings is exact: given the diagonal, the
    likeliest loadings are eigenvectors.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        The sample covariance.
    n_samples : float
        The number of independent samples in it.
    n_factors : int | None
        The number of factors. None takes those whose eigenvalue is beyond the
        Marchenko-Pastur edge, which independent noise does not pass.

    Returns
    -------
    loadings : ndarray, shape (n_dims, n_factors)
        The mixing matrix.
    own : ndarray, shape (n_dims,)
        The variances that the factors leave.
    """
    own = total = cov.diagonal()
    edge = (1 + np.sqrt(len(cov) / n_samples)) ** 2
    most = int(min(len(cov), n_samples) / 2)
    if n_factors is not None and n_factors > most:
        raise ValueError(
            f"{n_factors} noise factors cannot be estimated from {n_samples:.0f} "
            f"independent samples in dimension {len(cov)}. Ask for at most {most}."
        )
    for _ in range(_MAX_ITERATIONS):
        scale = np.sqrt(own)
        values, vectors = spectrum(cov / np.outer(scale, scale))
        count = (
            min(int(np.sum(values > edge)), most) if n_factors is None else n_factors
        )
        sizes = np.sqrt((values[:count] - 1).clip(0))
        loadings = scale[:, None] * vectors[:count].T * sizes
        # Each factor uses up a sample, and fits some of the noise with it.
        left = (total - np.sum(loadings**2, axis=1)) / (1 - count / n_samples)
        before, own = own, np.maximum(left, _LEAST_OWN * total)
        if np.mean(np.abs(own / before - 1)) < _TOLERANCE:
            break
    return loadings, own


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
        vectors of the whitened response, and only their span matters.
        """
        directions, energies = stats.components()
        count = min(n_basis or max(stats.count_components(), 1), len(energies))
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
