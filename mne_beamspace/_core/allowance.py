"""The allowance for model error: a real source never has quite its lead field.

It does not lie on the grid, is no point, and sits in another head, under electrodes
that are a little out of place. The error of its field grows with its strength, so it is
counted as noise in proportion to the response.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.statistics import Statistics

DISPLACEMENT = 0.005  # metres by which such errors may seem to move a source

_CHANNEL_ERROR = 0.003  # variance at each channel, as a share of the response's power
_UNFORESEEN = 0.2  # of that error's size, which it may have in any other direction


def with_channel_error(stats: Statistics) -> Statistics:
    """Add noise that is the same in every channel, and grows with the response.

    Real EEG is smoother than a model's dipoles. Without this, a whitener would leave
    the fit to fine detail that no real source shares with its lead field.
    """
    gains, axes = np.linalg.eigh(stats.whitener @ stats.whitener.T)
    gains, strongest = gains.clip(1e-15 * gains[-1]), stats.components()[1][0]
    excess = np.sum((axes.T @ stats.signal) ** 2, axis=1) - np.sum(stats.weights**2)
    clear = 1 - stats.noise_edge / max(strongest, stats.noise_edge)
    power = clear * max(np.mean(excess / gains), 0)
    rows = axes / np.sqrt(1 + _CHANNEL_ERROR * power * gains) @ axes.T
    return replace(stats, whitener=rows @ stats.whitener, signal=rows @ stats.signal)


def smoothing(whitener: Array) -> Array:
    """Get the map that takes from a field the detail in which there is little noise.

    The background is made of real sources, seen through the real head. So a real field
    may lack that detail, above all a widespread one, though it rules a whitened dipole.
    """
    variances, axes = spectrum(np.linalg.pinv(whitener.T @ whitener, hermitian=True))
    return axes.T * (variances / (variances + variances.mean())) @ axes


def field_errors(sources: Sources, source: Sources, moment: Array) -> Array:
    """Get the root, as rows, of the covariance of a unit moment's field nearby."""
    squares = cdist(source.positions, sources.positions, "sqeuclidean")[0]
    near = np.flatnonzero(squares <= max((3 * DISPLACEMENT) ** 2, squares.min()))
    weights = softmax(-squares[near] / (2 * DISPLACEMENT**2))
    moments = sources.axes[near] @ (moment @ source.axes[0])
    if sources.rank == 1:  # fixed moments keep their size, whichever way they point
        moments = np.copysign(1, moments)
    fields = np.einsum("so,sod->sd", moments, sources.gain[near])
    return np.sqrt(weights)[:, None] * (fields - moment @ source.gain[0])


def with_field_errors(
    stats: Statistics, errors: list[Array], courses: Array, waveform: Array | None
) -> Statistics:
    """Count the errors of known sources' fields as noise.

    Parameters
    ----------
    stats : Statistics
        The response, with those sources nulled.
    errors : list of ndarray, shape (n_errors, n_dims)
        The :func:`field_errors` of each.
    courses : ndarray, shape (n_known, n_components)
        Their moments.
    waveform : ndarray, shape (n_components,) | None
        That of the source which is sought, if it is known.
    """
    sizes = np.linalg.norm(courses, axis=1)
    spreads = np.array([np.linalg.norm(e @ stats.whitener.T) for e in errors])[:, None]
    anywhere = _UNFORESEEN * spreads * courses
    if waveform is not None and waveform.any():
        waveform = waveform / np.linalg.norm(waveform)
        sizes = np.abs(courses @ waveform)
        apart = courses - np.outer(courses @ waveform, waveform)
        anywhere = np.vstack([anywhere, spreads * apart])
    _, levels, axes = np.linalg.svd(anywhere, full_matrices=False)
    signal = stats.signal - stats.signal @ axes.T * (1 - 1 / np.hypot(1, levels)) @ axes
    fields = np.vstack([size * error for size, error in zip(sizes, errors)])
    return replace(stats, signal=signal).with_noise(fields)
