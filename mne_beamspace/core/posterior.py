"""How probable each source is, and the position to report."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from . import Array
from .kernel import Projection, Sources, project

_LOOSE = 0.05  # prior variance of a moment along the cortex, relative to across it
_GRID_ERROR = 0.003  # share of a field's energy by which near grid points may differ
_MAX_CANDIDATES = 600


def weigh_sources(
    sources: Sources, whitener: Array, signal: Array, rotating: bool = False
) -> tuple[Array, Array, float]:
    r"""Weigh the evidence for a dipole at each source.

    A moment :math:`m` has the prior :math:`N(0, \gamma (n n^T + \epsilon I))`, with
    :math:`n` the cortical normal. It is integrated out, and so is its scale
    :math:`\gamma`. That makes the prior heavy-tailed, and clear data overrule it.

    Parameters
    ----------
    sources : Sources
        The candidates.
    whitener : ndarray, shape (n_white, n_dims)
        The whitener.
    signal : ndarray, shape (n_white, n_components)
        The whitened response, with at most unit noise in each entry.
    rotating : bool
        Whether each component has its own orientation.

    Returns
    -------
    evidence : ndarray, shape (n_sources,)
        The log odds of a dipole there against none.
    moments : ndarray, shape (n_sources, n_orient)
        Its likeliest orientation, on the source's axes and of any length.
    temperature : float
        By how much to flatten the evidence, since no source lies on the grid.
    """
    seen = project(sources.gain, whitener, signal, _prior_root(sources))
    unit = np.median(seen.power[:, -1]) or seen.power.max() or 1.0
    power = seen.power / unit
    energy = np.sum(seen.coordinates**2, axis=2)
    best = energy.sum(axis=1).argmax()
    explained = energy[best].sum()
    scales = np.geomspace(3, 300 * max(explained / (power[best, -1] or 1), 30), 8)

    field = _strongest_field(seen, power * max(explained, 30))
    energy = energy if rotating else field**2
    n_moments = min(signal.shape[1], 2) if rotating else 1
    snr = scales[:, None, None] * power
    shrinkage = snr / (1 + snr)
    evidence = np.sum(shrinkage * energy - n_moments * np.log1p(snr), axis=2) / 2
    log_prior = -np.log(scales) / 2  # weak sources are the more common
    evidence += (log_prior - logsumexp(log_prior))[:, None]
    likeliest = shrinkage[evidence.argmax(axis=0), np.arange(len(power))]
    misfit = np.sum(signal**2) - explained
    temperature = 1 + min(_GRID_ERROR * explained, max(misfit, 0) / 10)
    return logsumexp(evidence, axis=0), seen.moments(likeliest * field), temperature


def least_expected_distance(positions: Array, log_posterior: Array) -> int:
    """Find the source that lies closest to the truth on average."""
    order = np.argsort(-log_posterior, kind="stable")
    mass = np.exp(log_posterior[order] - log_posterior[order[0]])
    mass /= mass.sum()
    count = np.searchsorted(np.cumsum(mass), 0.9999) + 1
    if count > _MAX_CANDIDATES:  # a broad posterior is represented by its quantiles
        levels = (np.arange(_MAX_CANDIDATES) + 0.5) / _MAX_CANDIDATES
        picks = np.searchsorted(np.cumsum(mass), levels)
        order, mass, count = order[picks], np.ones(len(picks)), len(picks)
    points = positions[order[:count]]
    return int(order[(cdist(points, points) @ mass[:count]).argmin()])


def _prior_root(sources: Sources) -> Array:
    """Get the symmetric root of each moment's prior covariance."""
    normals = np.einsum("sox,sx->so", sources.axes, sources.normals)
    on_cortex = sources.normals.any(axis=1)[:, None, None]
    across = np.where(on_cortex, np.sqrt(_LOOSE), np.sqrt(1 / 3))
    outer = normals[:, :, None] * normals[:, None]
    return across * np.eye(normals.shape[1]) + (1 - across) * outer


def _strongest_field(seen: Projection, snr: Array) -> Array:
    """Get the signal's coordinates along the one time course that fits each best."""
    trust = np.sqrt(snr / (1 + snr))
    captured = seen.captured() * trust[:, None]
    energy, directions = np.linalg.eigh(trust[..., None] * captured)
    field = np.einsum("sop,sp->so", captured, directions[..., -1])
    return field / np.sqrt(np.maximum(energy[:, -1:], 1e-300))
