"""Cut the epochs into the segments whose power is compared, and whiten them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from mne_beamspace._core import Array
from mne_beamspace._core.induced.evoked import independent
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.contrast import residual_shares
from mne_beamspace._core.noise.temporal import STOP_BAND
from mne_beamspace._core.statistics import Trials

Limits = tuple[float, float]

_TAPER = 0.25  # share of a segment that is tapered; keeps alpha out of the beta band
_SPARE = 0.1  # of a segment; fewer samples than this are not worth another
_WIDER = 2.0  # the noise is sampled an octave beyond the band, which did best


@dataclass(frozen=True)
class Segments:
    """Stretches of equal length, so that other bands leak into all of them alike.

    Attributes
    ----------
    coefficients : ndarray, shape (n_segments, n_dims, n_freqs)
        The cosine transform in the band. Its squares sum to the power.
    epochs : ndarray of int, shape (n_segments,)
        The epoch of each.
    sides : ndarray, shape (n_segments,)
        1 for those whose power is added, and -1 for those whose power is subtracted.
    worth : ndarray, shape (n_segments,)
        What each counts for: less than 1 if it overlaps another, or shares an average.
    counts : ndarray, shape (n_epochs,) | float
        A factor on each epoch's weight.
    """

    coefficients: Array
    epochs: Array
    sides: Array
    worth: Array
    counts: Array | float = 1.0

    def shares(self, weights: Array) -> Array:
        """Get the ``(2, n_segments)`` weights that average each side's segments."""
        sides = np.array([self.sides > 0, self.sides < 0])
        shares = (weights * self.counts)[self.epochs] * sides
        return shares / shares.sum(axis=1, keepdims=True)


def shortest(band: Limits) -> float:
    """Get the seconds that hold a whole cycle, and tell the band's edges apart."""
    return 1 / min(band[0], band[1] - band[0])


def cut(trials: Trials, band: Limits) -> Segments:
    """Set the window against the baseline or, in a contrast, against other epochs'."""
    n_epochs = len(trials.data)
    signs = np.ones(n_epochs) if trials.first is None else np.where(trials.first, 1, -1)
    worth = residual_shares(trials.precisions, trials.conditions)
    columns = []
    for side, tiles, own in _tiles(trials, band):
        epochs = np.tile(np.arange(n_epochs), len(tiles))
        coefficients = tiles.reshape(-1, *tiles.shape[2:])
        columns.append(
            (coefficients, epochs, side * signs[epochs], own * worth[epochs])
        )
    return Segments(*(np.concatenate(column) for column in zip(*columns)))


def cut_for_test(
    residuals: Trials, band: Limits, whitener: Array, pooled: bool = False
) -> Segments:
    """Give each side one segment of each epoch, so that they can be exchanged.

    Of the longer side, the epochs take different parts. In a contrast, it is the test
    that assigns the sides, and ``pooled`` residuals are about one common average.
    """
    sides, tiles, _ = zip(*_tiles(residuals, band))
    residuals = replace(residuals, first=None) if pooled else residuals
    kept = residual_shares(residuals.precisions, residuals.conditions)
    data = np.concatenate(tiles) * np.sqrt(kept)[:, None, None]
    data, counts = independent(data, residuals, whitener)
    epochs, signs = np.tile(range(len(kept)), len(sides)), np.repeat(sides, len(kept))
    later = epochs % len(tiles[-1]) + len(tiles[0])
    picks = np.where(signs > 0, epochs % len(tiles[0]), later)
    return Segments(data[picks, epochs], epochs, signs, np.ones(len(signs)), counts)


def _tiles(trials: Trials, band: Limits) -> Iterator[tuple[float, Array, float]]:
    """Yield each side's sign, its segments by time and epoch, and their own share."""
    parts = {1.0: trials.window}
    if trials.first is None:
        parts[-1.0] = trials.baseline
    length = min(part.stop - part.start for part in parts.values())
    for side, part in parts.items():
        room = (part.stop - part.start) / length
        count = int(np.ceil(room - _SPARE))
        starts = np.linspace(part.start, part.stop - length, count).round().astype(int)
        pieces = np.array([trials.data[..., i : i + length] for i in starts])
        tiles = in_band(pieces, trials.sfreq, band) / np.sqrt(length)
        yield side, tiles, min(room / count, 1)


def in_band(data: Array, sfreq: float, band: Limits) -> Array:
    """Taper the last axis, and get its cosine coefficients in a band."""
    length = data.shape[-1]
    taper = signal.windows.tukey(length + 2, _TAPER)[1:-1]
    tapered = data - (data @ taper / taper.sum())[..., None]
    tapered *= taper
    picks = _bins(length, sfreq, band)
    return temporal.cosine_transform(tapered, picks) / np.sqrt(np.mean(taper**2))


def noise_samples(trials: Trials, band: Limits) -> Array:
    """Get whole epochs' coefficients in and around the band, each at unit power.

    The band alone has too few samples for a covariance. A whitener that is fitted to it
    also cancels the very rhythm that is sought.
    """
    wide, length = (band[0] / _WIDER, band[1] * _WIDER), trials.data.shape[2]
    samples = in_band(trials.data, trials.sfreq, wide)
    sizes = np.mean(samples**2, axis=(0, 2), keepdims=True) + 1e-300
    power = np.mean(samples**2 / sizes, axis=(0, 1))
    inside = np.isin(
        _bins(length, trials.sfreq, wide), _bins(length, trials.sfreq, band)
    )
    passed = power > STOP_BAND * np.median(power[inside])
    return samples[..., passed] / np.sqrt(power[passed])


def count_epochs(trials: Trials) -> int:
    """Count the independent residuals: each condition's average uses one up."""
    return len(trials.data) - len(trials.conditions)


def _bins(length: int, sfreq: float, band: Limits) -> Array:
    freqs = temporal.frequencies(length, sfreq)
    return np.flatnonzero((freqs > band[0] - 1e-6) & (freqs < band[1] + 1e-6))
