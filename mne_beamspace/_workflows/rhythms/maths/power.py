"""Each epoch's power in a band, at every source and in moving windows."""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced.evoked import less_average, residuals, steadied
from mne_beamspace._core.induced.filters import (
    band_noise,
    filter_bank,
    frequency_levels,
    log_power,
)
from mne_beamspace._core.induced.spectra import Limits, in_band
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.noise.shrinkage import scatter
from mne_beamspace._core.statistics import Trials

_FLOOR = 0.01  # of the mean power; under it, log ratios of real EEG are symmetric


@dataclass(frozen=True)
class Windows:
    """Stretches of one length, in samples, at even steps."""

    starts: range
    length: int

    @classmethod
    def over(cls, part: slice, length: int) -> "Windows":
        """Cover some samples with windows that overlap by about half."""
        room = part.stop - part.start - length
        steps = round(2 * room / length)
        step = room // steps if steps else length
        first = part.start + (room - steps * step) // 2
        return cls(range(first, first + steps * step + 1, step), length)


def decibels(
    trials: Trials, sources: Sources, background: Array, band: Limits, windows: Windows
) -> Array:
    """Get ``(n_epochs, n_windows, n_sources)`` powers, over the epoch's baseline.

    The baseline is cut into windows of the same length, so that however long it is,
    its log power has the same bias and the same leakage from other bands. A contrast
    has no baseline.
    """
    before = Windows.over(trials.baseline, windows.length).starts
    starts = [*windows.starts, *(before if trials.first is None else [])]
    whitener = band_noise(residuals(trials), band, background, None).whitener
    trials = steadied(trials, whitener, band)
    pieces = (trials.data[..., start : start + windows.length] for start in starts)
    tiles = (in_band(piece, trials.sfreq, band) for piece in pieces)
    segments = np.stack([less_average(tile, trials, whitener) for tile in tiles], 1)
    flat = segments.reshape(-1, *segments.shape[2:])
    weights = np.repeat(trials.precisions, len(starts))
    flat /= frequency_levels(flat, whitener, weights)
    # The most adaptive filter and the most robust one err in different ways, and their
    # mean places a source better than either.
    filters = filter_bank(sources, whitener, scatter(flat, weights))[[0, -1]]
    filters = np.vstack(list(filters)) / np.sqrt(_FLOOR)
    spectrum = np.full((1, flat.shape[2]), 1 / flat.shape[2])
    logs = log_power(filters, flat, spectrum).reshape(*segments.shape[:2], 2, -1)
    powers, rest = np.split(
        logs[:, :, 0] + logs[:, :, 1], [len(windows.starts)], axis=1
    )
    if rest.size:
        powers -= rest.mean(axis=1, keepdims=True)
    return np.float32(5 / np.log(10)) * powers
