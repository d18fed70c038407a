"""Estimate a spatial covariance from few samples, with a model of the background."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mne_beamspace._core import Array
from mne_beamspace._core.rank import spectrum

MAX_WEIGHT = 200_000  # samples, as which a target that is exact counts

_SHARES = (0.0, 0.1, 0.3, 0.6, 0.85, 0.97, 0.999)  # about even in log odds
_SIGNIFICANT = 8.0  # response power over its own standard error's
_MAX_EXCESS = 10.0  # noise along a response, over that of the other directions
_N_TELLING = 8  # whitened directions that hold about three quarters of a region


@dataclass(frozen=True)
class Anatomy:
    """Sums of :math:`H H^T`, over the region and over the whole brain."""

    region: Array
    background: Array

    def leading(self, n_dims: int) -> "Anatomy":
        """Keep the first dimensions."""
        return Anatomy(self.region[:n_dims, :n_dims], self.background[:n_dims, :n_dims])


class Subspace(NamedTuple):
    """The whitened directions that hold most of a region, and its share in each."""

    rows: Array
    shares: Array


class Target(NamedTuple):
    """What a sample covariance is shrunk toward.

    Attributes
    ----------
    whitener : ndarray, shape (n_dims, n_dims)
        A whitener of the target, at any scale.
    n_samples : float
        How many samples a given covariance in it proves to be worth.
    """

    whitener: Array
    n_samples: float = 0.0


def region_subspace(whitener: Array, region: Array, most: int) -> Subspace:
    """Find at most ``most`` whitened directions that hold a region.

    Directions with little noise count less. A model's fields have detail there, which
    real sources lack and faults of single channels have.
    """
    gains, axes = spectrum(whitener @ whitener.T)
    coarse = axes.T / (1 + gains / np.median(gains)) @ axes @ whitener
    values, directions = spectrum(coarse @ region @ coarse.T)
    count = min(most, np.sum(values > 1e-6 * values[0]))
    return Subspace(directions[:count] @ whitener, values[:count] / values.sum())


def scatter(epochs: Array, weights: Array) -> Array:
    """Sum ``weight * Z @ Z.T`` over the epochs ``Z``."""
    columns = np.multiply(epochs.swapaxes(0, 1), np.sqrt(weights)[:, None], order="C")
    columns = columns.reshape(len(columns), -1)
    return columns @ columns.T


def loaded(cov: Array) -> Array:
    """Add just enough to the diagonal that a covariance is not singular."""
    return cov + (1e-10 * np.trace(cov) or 1.0) * np.eye(len(cov))


def inverse_root(cov: Array) -> Array:
    """Get a whitener of a positive definite matrix."""
    values, vectors = spectrum(cov)
    return vectors / np.sqrt(np.maximum(values, 1e-15 * values[0]))[:, None]


def model_whitener(cov: Array, background: Array) -> Array:
    """Whiten the mix of brain and white sensor noise that fits a covariance best.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        A sample covariance, which may be singular.
    background : ndarray, shape (n_dims, n_dims)
        The covariance of equal, independent sources all over the brain.
    """
    brain, modes = spectrum(background)
    observed = np.sum((modes @ cov) * modes, axis=1)
    mixes = brain + brain[0] * np.geomspace(1e-6, 10, 29)[:, None]
    mixes *= np.mean(observed / mixes, axis=1, keepdims=True)
    return modes / np.sqrt(mixes[np.log(mixes).sum(axis=1).argmin()])[:, None]


def shrunk_whitener(
    cov: Array, n_samples: float, model: Array, least: float = 0
) -> Array:
    r"""Whiten a sample covariance after shrinking it toward a model.

    The estimate is :math:`(\nu T + n S) / (\nu + n)`, the posterior mean under an
    inverse Wishart prior, and the model's scale and weight :math:`\nu` are those with
    the greatest marginal likelihood.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        The sample covariance :math:`S`.
    n_samples : float
        The number :math:`n` of independent samples in it.
    model : ndarray, shape (n_dims, n_dims)
        A whitener of the target :math:`T`, from :func:`model_whitener`.
    least : float
        The least weight of the target.
    """
    values, vectors = spectrum(model @ cov @ model.T)
    _, weight, level = _best_weight(values, n_samples, least)
    shrunk = (weight * level + n_samples * values) / (weight + n_samples)
    return (vectors / np.sqrt(shrunk)[:, None]) @ model


def fit_target(
    cov: Array, n_samples: float, background: Array, given: Array | None
) -> Target:
    """Mix a given covariance into the model, as far as the samples bear it out.

    The mix is the one with the greatest marginal likelihood. Neither scale matters.
    """
    model = model_whitener(cov, background)
    if given is None or not given.any():
        return Target(model)
    ratios, modes = spectrum(model @ given @ model.T)
    model = modes @ model
    cov = model @ cov @ model.T
    ratios = ratios / np.median(ratios[ratios > 1e-9 * ratios[0]])
    fits = []
    for share in _SHARES:
        mix = 1 - share + share * ratios
        values = np.linalg.eigvalsh(cov / np.sqrt(np.outer(mix, mix)))[::-1].clip(0)
        evidence, weight, _ = _best_weight(values, n_samples)
        fits.append((evidence - n_samples / 2 * np.log(mix).sum(), weight, mix))
    _, weight, mix = max(fits, key=lambda fit: fit[0])
    return Target(model / np.sqrt(mix)[:, None], max(weight - fits[0][1], 0))


def worth_in_region(cov: Array, n_samples: float, region: Array, given: Array) -> float:
    """Count the samples that would err as much as a given covariance does in a region.

    The marginal likelihood is ruled by the many directions that hold sensor noise
    alone. It can miss that the brain's noise has another level, as under another
    filter.
    """
    whitener = inverse_root(loaded(given))
    rows = region_subspace(whitener, region, _N_TELLING).rows
    along, overall = (np.sum((w @ cov) * w) / len(w) for w in (rows, whitener))
    error = np.log(along / overall) ** 2 - 2 / (n_samples * len(rows))
    return 2 / error if error > 0 else np.inf


def _best_weight(
    values: Array, n_samples: float, least: float = 0
) -> tuple[float, float, float]:
    """Get the log marginal likelihood, weight and scale of an identity as target."""
    weights = np.geomspace(2, MAX_WEIGHT, 26).clip(least)[:, None]
    prior = (weights + len(values) + 1) / 2
    posterior, steps = prior + n_samples / 2, np.arange(len(values)) / 2
    # A few huge artifacts raise the mean far above the level that the rest share.
    typical = np.median(values[: int(n_samples) + 1])
    lowest = np.clip(typical / values.mean(), 1e-6, 1)
    levels = values.mean() * lowest ** np.linspace(1, 0, 8)
    targets = weights * levels
    evidence = gammaln(posterior - steps) - gammaln(prior - steps)
    evidence = evidence.sum(axis=1, keepdims=True)
    evidence = evidence + prior * len(values) * np.log(targets)
    evidence -= posterior * np.log(targets[..., None] + n_samples * values).sum(axis=2)
    row, column = np.unravel_index(evidence.argmax(), evidence.shape)
    return evidence[row, column], weights[row, 0], levels[column]


def clear_fields(
    response: Array, spread: Array, cov: Array, background: Array
) -> Array:
    """Get the topographies, as columns, in which a response stands far above its noise.

    Parameters
    ----------
    response : ndarray, shape (n_dims, n_times)
        The response in the window, with the noise of one epoch.
    spread : ndarray, shape (n_dims, n_dims)
        The scatter of one epoch's residuals over the window.
    cov : ndarray, shape (n_dims, n_dims)
        The covariance of the residuals, in which fast noise has little weight.
    background : ndarray, shape (n_dims, n_dims)
        As in :func:`model_whitener`.
    """
    root = _smooth_root(background)
    directions, sizes, _ = np.linalg.svd(np.linalg.solve(root, response), False)
    rows = np.linalg.solve(root.T, directions).T
    # Mains hum in an average stands out from the slow noise, but not from the spread.
    noise = [np.sum((rows @ c) * rows, 1) for c in (response.shape[1] * cov, spread)]
    clear = sizes**2 > _SIGNIFICANT * np.maximum(*noise)
    return root @ directions[:, clear][:, : len(cov) // 3]


def capping(
    fields: Array, cov: Array, background: Array, excess: float = _MAX_EXCESS
) -> Array:
    """Get the map that limits the noise along columns to ``excess`` times the rest.

    A source that varies between trials, or fires between them, leaves its topography
    in the noise. A whitener would then cancel it, and leave the scan to the errors of
    the lead fields. Noise along the topography has no bearing on where the source is.
    """
    root = _smooth_root(background)
    model = np.linalg.inv(root)
    cov, basis = model @ cov @ model.T, np.linalg.qr(model @ fields)[0].T
    variances, axes = spectrum(basis @ cov @ basis.T)
    others = (np.trace(cov) - variances.sum()) / max(len(cov) - len(basis), 1)
    cap = excess * max(others, 1e-12 * variances[0])
    cut, axes = 1 - np.sqrt(cap / np.maximum(variances, cap)), axes @ basis
    return np.eye(len(cov)) - root @ (axes.T * cut) @ axes @ model


def _smooth_root(background: Array) -> Array:
    loading = 1e-3 * np.trace(background) * np.eye(len(background))
    return np.linalg.cholesky(background + loading)
