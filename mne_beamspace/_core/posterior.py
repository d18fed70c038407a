r"""The likelihood of a dipole, and the position to report.

The whitened response is :math:`Z = H m v^T + E`, with one moment :math:`m` and one
waveform :math:`v`. The noise :math:`E` holds all that is no dipole: the background, an
artifact, the error of the head model, a widespread response. So its level is not taken
as known. Its covariance in time has an inverse Wishart prior, which makes it Student's
t. A dipole then counts by the share of a waveform's energy that it explains.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.eigen import leading_eigenpair
from mne_beamspace._core.kernel import Nulled, Projection, Sources, project
from mne_beamspace._core.statistics import Statistics

LOG_PRIOR_ODDS = -2.0  # of each further source
SURE = 0.95  # probability from which a finding is taken seriously

_LOOSE = 0.05  # prior variance of a moment along the cortex, relative to across it
_MAX_CANDIDATES = 600  # the cost of comparing them grows with their square


@dataclass(frozen=True)
class _PreparedSources(Sources):
    """Sources with the projection of every unit signal, under one whitener."""

    whitener: Array
    projected_gain: Array
    unit: Projection


def prepare_for(sources: Sources, whitener: Array) -> Sources:
    """Do once the part of :func:`weigh_sources` that is the same for every signal."""
    identity = np.eye(len(whitener))
    unit = project(sources.gain, whitener, identity, dipole_prior(sources))
    plain = {
        field.name: getattr(sources, field.name)
        for field in fields(Sources)
        if field.init
    }
    return _PreparedSources(
        **plain, whitener=whitener, projected_gain=sources.gain, unit=unit
    )


def weigh_sources(
    sources: Sources, stats: Statistics, rotating: bool = False
) -> tuple[Array, Array]:
    r"""Weigh the evidence for a dipole at each source.

    A moment :math:`m` has the prior :math:`N(0, \gamma (n n^T + \epsilon I))`, with
    :math:`n` the cortical normal. It is integrated out, and so is its scale
    :math:`\gamma`. That makes the prior heavy-tailed, and clear data overrule it.

    Parameters
    ----------
    sources : Sources
        The candidates.
    stats : Statistics
        The response.
    rotating : bool
        Whether each temporal component has its own orientation.

    Returns
    -------
    evidence : ndarray, shape (n_sources,)
        The log odds of a dipole there against none.
    moments : ndarray, shape (n_sources, n_orient)
        Its likeliest orientation, on the source's axes and of any length.
    """
    directions, energies = stats.components()
    signal = directions * root_shares(stats, energies)
    seen = project_with_prior(sources, stats.whitener, signal, stats.nulled)
    return weigh_projection(seen, stats, rotating)


def root_shares(stats: Statistics, energies: Array) -> Array:
    """Get the size of each principal component, relative to it and the prior noise."""
    return np.sqrt(energies / (energies + stats.degrees))


def degrees_of(stats: Statistics) -> float:
    """Count the samples of the noise along a waveform: those stated, and those seen."""
    return stats.degrees + len(stats.signal)


def log_likelihood(stats: Statistics) -> float:
    """Get the log likelihood that a response is all noise, up to a constant."""
    return (
        -degrees_of(stats) / 2 * np.log1p(stats.components()[1] / stats.degrees).sum()
    )


def log_odds(evidence: Array | None) -> float:
    """Get the log odds of a dipole anywhere against none, from those at each place."""
    assert evidence is not None
    return float(np.logaddexp.reduce(evidence) - np.log(len(evidence)))


def weigh_projection(
    seen: Projection,
    stats: Statistics,
    rotating: bool = False,
    typical: float | None = None,
) -> tuple[Array, Array]:
    """Do :func:`weigh_sources` on components at the sizes of :func:`root_shares`.

    For a selection of the sources, pass the :func:`typical_power` of them all.
    """
    degrees = degrees_of(stats)
    power = seen.power / (typical or typical_power(seen))
    captured = seen.captured()
    energy = np.einsum("soo->so", captured)
    field = seen.coordinates[..., 0]
    total = np.einsum("so->s", energy)
    best = total.argmax()
    share = leading_eigenpair(captured[[best]])[0][0]
    clearest = max(degrees * share / max(1 - share, 1e-12), 30)
    scales = np.geomspace(3, 300 * max(clearest / (power[best, -1] or 1), 30), 8)
    if seen.coordinates.shape[2] > 1:
        field = _strongest_field(captured, power * clearest)
    # Sources go last, since NumPy is slow to reduce a short last axis.
    growth = 1 + scales[:, None, None] * power.T.copy()
    shrinkage = 1 - 1 / growth
    left = 1 - np.einsum("kos,os->ks", shrinkage, (field**2).T.copy())
    n_waveforms = min(seen.coordinates.shape[2], 2) if rotating else 1
    if n_waveforms > 1:
        roots = np.sqrt(shrinkage).swapaxes(1, 2)
        shrunk = roots[..., None] * captured * roots[..., None, :]
        left = np.linalg.det(np.eye(len(power.T)) - shrunk)
    gain = -degrees * np.log(np.maximum(left, 1e-15))
    # The best of many waveforms gains about one for each freedom, even from noise.
    freedom = n_waveforms * (np.sum(stats.weights**2) - 1)
    if freedom > 0:
        ratio = np.maximum(gain / freedom, 1)
        gain = freedom * (ratio - 1 - np.log(ratio))
    evidence = (gain - n_waveforms * np.log(growth.prod(axis=1))) / 2
    prior = scales**-0.5  # weak sources are the more common
    evidence += np.log(prior / prior.sum())[:, None]
    likeliest = shrinkage[evidence.argmax(axis=0), :, np.arange(len(power))]
    peak = evidence.max(axis=0)
    evidence = peak + np.log(np.exp(np.maximum(evidence - peak, -50)).sum(axis=0))
    return evidence, seen.moments(likeliest * field)


def typical_power(seen: Projection) -> float:
    """Get the power of a median source's field, which scales the prior on moments."""
    return float(_median(seen.power[:, -1]) or seen.power.max() or 1.0)


def least_expected_distance(positions: Array, log_posterior: Array) -> int:
    """Find the source that lies closest to the truth on average."""
    order = np.argsort(-log_posterior)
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
    return Projection.of(gram, cross, dipole_prior(sources))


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


def dipole_prior(sources: Sources) -> Array:
    """Get the symmetric root of the prior covariance of a dipole's moment."""
    return prior_root(sources, np.asarray(sources.normals.any(axis=1)), 1 / 3)


def _strongest_field(captured: Array, snr: Array) -> Array:
    """Get the signal's coordinates along the one time course that fits each best."""
    trust = np.sqrt(snr / (1 + snr))
    captured = captured * trust[:, None]
    energy, direction = leading_eigenpair(trust[..., None] * captured)
    field = np.einsum("sop,sp->so", captured, direction)
    return field / np.sqrt(np.maximum(energy, 1e-300))[:, None]
