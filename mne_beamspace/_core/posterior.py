"""How probable each source is, and the position to report."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.eigen import leading_eigenpair
from mne_beamspace._core.kernel import Nulled, Projection, Sources, project

_LOOSE = 0.05  # prior variance of a moment along the cortex, relative to across it
_GRID_ERROR = 0.003  # share of a field's energy by which near grid points may differ
_MAX_CANDIDATES = 600  # the cost of comparing them grows with their square
_SCALE_STEPS = np.linspace(0, 1, 8)


@dataclass(frozen=True)
class _PreparedSources(Sources):
    """Sources with the projection of every unit signal, under one whitener."""

    whitener: Array
    projected_gain: Array
    unit: Projection


def prepare_for(sources: Sources, whitener: Array) -> Sources:
    """Do once the part of :func:`weigh_sources` that is the same for every signal."""
    identity = np.eye(len(whitener))
    unit = project(sources.gain, whitener, identity, _dipole_prior(sources))
    plain = {
        field.name: getattr(sources, field.name)
        for field in fields(Sources)
        if field.init
    }
    return _PreparedSources(
        **plain, whitener=whitener, projected_gain=sources.gain, unit=unit
    )


def weigh_sources(
    sources: Sources,
    whitener: Array,
    signal: Array,
    rotating: bool = False,
    nulled: Nulled | None = None,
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
    nulled : Nulled | None
        What the whitener has lost, which saves work.

    Returns
    -------
    evidence : ndarray, shape (n_sources,)
        The log odds of a dipole there against none.
    moments : ndarray, shape (n_sources, n_orient)
        Its likeliest orientation, on the source's axes and of any length.
    temperature : float
        By how much to flatten the evidence, since no source lies on the grid.
    """
    seen = project_with_prior(sources, whitener, signal, nulled)
    return weigh_projection(seen, np.sum(signal**2), rotating)


def weigh_projection(
    seen: Projection,
    signal_energy: float,
    rotating: bool = False,
    typical: float | None = None,
) -> tuple[Array, Array, float]:
    """Do :func:`weigh_sources` on the result of :func:`project_with_prior`.

    For a selection of the sources, pass the :func:`typical_power` of them all.
    """
    power = seen.power / (typical or typical_power(seen))
    captured = seen.captured()
    energy = np.einsum("soo->so", captured)
    total = np.einsum("so->s", energy)
    best, explained = total.argmax(), total.max()
    scales = 3 * (100 * max(explained / (power[best, -1] or 1), 30)) ** _SCALE_STEPS

    field = seen.coordinates[..., 0]
    if seen.coordinates.shape[2] > 1:
        field = _strongest_field(captured, power * max(explained, 30))
    energy = energy if rotating else field**2
    n_moments = min(seen.coordinates.shape[2], 2) if rotating else 1
    # Sources go last, since NumPy is slow to reduce a short last axis.
    growth = 1 + scales[:, None, None] * power.T.copy()
    shrinkage = 1 - 1 / growth
    evidence = np.einsum("kos,os->ks", shrinkage, energy.T.copy())
    evidence = (evidence - n_moments * np.log(growth.prod(axis=1))) / 2
    prior = scales**-0.5  # weak sources are the more common
    evidence += np.log(prior / prior.sum())[:, None]
    likeliest = shrinkage[evidence.argmax(axis=0), :, np.arange(len(power))]
    peak = evidence.max(axis=0)
    evidence = peak + np.log(np.exp(np.maximum(evidence - peak, -50)).sum(axis=0))
    misfit = signal_energy - explained
    temperature = 1 + min(_GRID_ERROR * explained, max(misfit, 0) / 10)
    return evidence, seen.moments(likeliest * field), temperature


def typical_power(seen: Projection) -> float:
    """Get the power of a median source's field, which scales the prior on moments."""
    return float(_median(seen.power[:, -1]) or seen.power.max() or 1.0)


def least_expected_distance(positions: Array, log_posterior: Array) -> int:
    """Find the source that lies closest to the truth on average."""
    order = np.argsort(-log_posterior, kind="stable")
    mass = np.exp(log_posterior[order] - log_posterior[order[0]])
    mass /= mass.sum()
    count = int(np.searchsorted(np.cumsum(mass), 0.9999)) + 1
    if count > _MAX_CANDIDATES:  # a broad posterior is represented by its quantiles
        levels = (np.arange(_MAX_CANDIDATES) + 0.5) / _MAX_CANDIDATES
        picks = np.searchsorted(np.cumsum(mass), levels)
        order, mass, count = order[picks], np.ones(len(picks)), len(picks)
    points = positions[order[:count]]
    return int(order[(cdist(points, points) @ mass[:count]).argmin()])


def project_with_prior(
    sources: Sources, whitener: Array, signal: Array, nulled: Nulled | None = None
) -> Projection:
    """Project a signal, on axes along which the prior is the same."""
    if (
        isinstance(sources, _PreparedSources)
        and sources.whitener is whitener
        and sources.projected_gain is sources.gain
    ):
        flat = sources.unit.coordinates.reshape(-1, len(signal)) @ signal
        coordinates = flat.reshape(len(sources), -1, signal.shape[1])
        return replace(sources.unit, coordinates=coordinates)
    gram, cross = sources.products(whitener, signal, nulled)
    return Projection.of(gram, cross, _dipole_prior(sources))


def _median(values: Array) -> float:
    ordered = np.sort(values)  # a tenth of the time of np.median, on a small region
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def prior_root(sources: Sources, prefers: Array, otherwise: float) -> Array:
    """Get the symmetric root of each moment's prior covariance.

    Sources in the mask ``prefers`` favour their normal. The others have the variance
    ``otherwise`` across it.
    """
    normals = np.einsum("sox,sx->so", sources.axes, sources.normals)
    across = np.sqrt(np.where(prefers, _LOOSE, otherwise))[:, None, None]
    outer = normals[:, :, None] * normals[:, None]
    return across * np.eye(normals.shape[1]) + (1 - across) * outer


def _dipole_prior(sources: Sources) -> Array:
    return prior_root(sources, np.asarray(sources.normals.any(axis=1)), 1 / 3)


def _strongest_field(captured: Array, snr: Array) -> Array:
    """Get the signal's coordinates along the one time course that fits each best."""
    trust = np.sqrt(snr / (1 + snr))
    captured = captured * trust[:, None]
    energy, direction = leading_eigenpair(trust[..., None] * captured)
    field = np.einsum("sop,sp->so", captured, direction)
    return field / np.sqrt(np.maximum(energy, 1e-300))[:, None]
