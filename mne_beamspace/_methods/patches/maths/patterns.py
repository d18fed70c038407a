"""Extended sources: a few field patterns stand for all the dipoles of a patch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources, project, safe_inverse
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf, PublishedMldf
from mne_beamspace._core.posterior import prior_root
from mne_beamspace._core.statistics import Statistics

_SILENT = 1e-10  # of the strongest pattern's power
_BLOCK = 2**21  # numbers decomposed at a time, which bounds the memory
_MIN_SNR = 3.0  # in the strongest pattern; no image is shrunk further than for this


class PatchModel(Mldf):
    """A patch whose moments favour the cortical normal, and partly fire together."""

    name = "patch_glrt"
    coherent = (
        1.0  # prior variance of a moment that a patch shares, over that of its own
    )

    def published(self) -> Method:
        """Get the paper's form, in which each pattern has its own time course."""
        return PublishedPatchModel(rotating=True)

    def prior_root(self, sources: Sources) -> Array:
        """Get the symmetric root of each moment's prior."""
        return prior_root(sources, np.asarray(sources.normals.any(axis=1)), 1.0)

    def metric(self, stats: Statistics) -> Array:
        """Get the map to the space in which patterns are ranked."""
        return stats.whitener

    def gains(self, patterns: Array, stats: Statistics) -> Array | float:
        """Get each pattern's Wiener gain, at the source power that is likeliest."""
        response = project(patterns, stats.whitener, stats.signal)
        return _wiener_gains(response.power[0], response.coordinates[0])


class PublishedPatchModel(PatchModel, PublishedMldf):
    """A patch with no prior, whose patterns are fitted by whitened least squares."""

    coherent = 0.0

    def prior_root(self, sources: Sources) -> Array:
        """Favour no orientation."""
        return prior_root(sources, np.zeros(len(sources), dtype=bool), 1.0)

    def metric(self, stats: Statistics) -> Array:
        """Rank the patterns in the beamspace itself."""
        return np.eye(stats.whitener.shape[1])

    def gains(self, patterns: Array, stats: Statistics) -> Array | float:
        """Shrink nothing."""
        return 1.0


def patch_bases(
    model: PatchModel,
    sources: Sources,
    members: Sequence[Array],
    stats: Statistics,
    alpha: float,
) -> Sources:
    """Turn each patch into one source, whose axes are its leading field patterns.

    The patterns have no direction in space. They are scaled so that independent
    weights of equal variance give the patch's prior, and padded with silent ones.

    Parameters
    ----------
    model : PatchModel
        The prior.
    sources : Sources
        The dipoles.
    members : sequence of ndarray of int
        The dipoles of each patch.
    stats : Statistics
        The data, of which only the whitener is used.
    alpha : float
        The fraction of the sum of singular values to keep.

    Returns
    -------
    bases : Sources
        One source for each patch.
    """
    seen = replace(sources, gain=model.prior_root(sources) @ sources.gain)
    seen = seen.principal()[0]  # for MEG, a third fewer fields to decompose
    fields, white = seen.gain, np.tensordot(seen.gain, model.metric(stats).T, 1)
    normals = np.einsum("sox,sx->so", seen.axes, seen.normals)
    shared = np.sqrt(model.coherent) * normals

    parts = []
    for picks in _batches(members, fields[0].size):
        indices = np.array([members[k] for k in picks])
        weights, values = _patterns(_rows(white[indices], shared[indices]), alpha)
        weights *= safe_inverse(np.linalg.norm(values, axis=1))[:, None, None]
        parts.append((picks, weights @ _rows(fields[indices], shared[indices])))

    width = max(part.shape[1] for _, part in parts)
    gain = np.zeros((len(members), width, fields.shape[2]))
    for picks, part in parts:
        gain[picks, : part.shape[1]] = part
    nowhere = np.zeros((len(gain), 3))
    positions = sources.positions[central_sources(sources.positions, members)]
    return Sources(gain, np.zeros((len(gain), width, 3)), positions, nowhere, width)


def central_sources(positions: Array, members: Sequence[Array]) -> Array:
    """Find the source of each patch that is nearest to its centroid."""
    centers = np.empty(len(members), dtype=int)
    for picks in _batches(members, 3):
        indices = np.array([members[k] for k in picks])
        offsets = positions[indices] - positions[indices].mean(axis=1, keepdims=True)
        nearest = np.sum(offsets**2, axis=2).argmin(axis=1)
        centers[picks] = indices[np.arange(len(picks)), nearest]
    return centers


def local_inverse(
    model: PatchModel, sources: Sources, stats: Statistics, alpha: float
) -> Array:
    """Get the least moments ``(n_sources, n_times, 3)`` that give a patch's signal."""
    root = model.prior_root(sources)
    fields = (root @ sources.gain).reshape(1, -1, sources.gain.shape[2])
    weights, _ = _patterns(fields @ model.metric(stats).T, alpha)
    patterns = weights @ fields
    seen = project(patterns, stats.whitener, stats.whitener @ stats.average)
    gains = safe_inverse(np.sqrt(seen.power[0]))
    gains *= model.gains(patterns, stats)
    moments = weights[0].T @ seen.axes[0].T @ (gains[:, None] * seen.coordinates[0])
    return moments.reshape(*root.shape[:2], -1).swapaxes(1, 2) @ root @ sources.axes


def _batches(members: Sequence[Array], per_source: int) -> list[Array]:
    """Group the patches by their number of sources, in batches of bounded size."""
    sizes = np.array([len(indices) for indices in members])
    batches = []
    for size in np.unique(sizes):
        same, step = np.flatnonzero(sizes == size), _BLOCK // (size * per_source) + 1
        batches += np.split(same, range(step, len(same), step))
    return batches


def _rows(fields: Array, shared: Array) -> Array:
    """List each patch's fields, and then that of all its dipoles firing together."""
    rows = fields.reshape(len(fields), -1, fields.shape[-1])
    return np.concatenate([rows, shared.reshape(len(rows), 1, -1) @ rows], axis=1)


def _patterns(rows: Array, alpha: float) -> tuple[Array, Array]:
    """Get the leading left singular vectors of a stack, as rows, and their values.

    Those beyond ``alpha`` of a matrix's sum of singular values are zero.
    """
    wide = rows.shape[1] <= rows.shape[2]
    short = rows if wide else rows.swapaxes(1, 2)
    power, vectors = np.linalg.eigh(short @ short.swapaxes(1, 2))
    power, vectors = power[:, ::-1], vectors[..., ::-1].swapaxes(1, 2)
    values = np.sqrt(power * (power > _SILENT * power[:, :1]))
    before = np.cumsum(values, axis=1) - values
    values *= before < alpha * values.sum(axis=1, keepdims=True)
    width = max(np.count_nonzero(values, axis=1).max(), 1)
    values, vectors = values[:, :width], vectors[:, :width]
    if wide:
        return vectors * (values > 0)[..., None], values
    return vectors @ short * safe_inverse(values)[..., None], values


def _wiener_gains(power: Array, coordinates: Array) -> Array:
    """Get each pattern's gain, at the power that best explains the main time course."""
    power = power * safe_inverse(power[-1:])
    course = np.linalg.svd(np.sqrt(power)[:, None] * coordinates)[2][0]
    energy = (coordinates @ course) ** 2
    snr = np.geomspace(_MIN_SNR, 1e3 * (1 + energy.sum()), 100)[:, None] * power
    gains = snr / (1 + snr)
    return gains[np.sum(gains * energy - np.log1p(snr), axis=1).argmax()]
