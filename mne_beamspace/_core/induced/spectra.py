"""Cut the epochs into the segments whose power is compared, and whiten them."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.contrast import residual_shares
from mne_beamspace._core.statistics import Trials

Limits = tuple[float, float]

_TAPER = 0.25  # share of a segment that is tapered; keeps alpha out of the beta band
_SPARE = 0.1  # of a segment; fewer samples than this are not worth another
_WIDER = 2.0  # the noise is sampled an octave beyond the band, which did best
_STOP_BAND = 1e-2  # of the band's power; below it, a filter has left only leakage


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
    """

    coefficients: Array
    epochs: Array
    sides: Array
    worth: Array

    def shares(self, weights: Array) -> Array:
        """Get the ``(2, n_segments)`` weights that average each side's segments."""
        shares = weights[self.epochs] * np.array([self.sides > 0, self.sides < 0])
        return shares / shares.sum(axis=1, keepdims=True)


def shortest(band: Limits) -> float:
    """Get the seconds that hold a whole cycle, and tell the band's edges apart."""
    return 1 / min(band[0], band[1] - band[0])


def cut(trials: Trials, band: Limits, paired: bool) -> Segments:
    """Set the window against the baseline or, in a contrast, against other epochs'.

    If ``paired``, each epoch gives one segment to each side, so that they can be
    exchanged. Of the longer side, the epochs then take different parts.
    """
    n_epochs = len(trials.data)
    if trials.first is None:
        parts = {1: trials.window, -1: trials.baseline}
        signs = np.ones(n_epochs)
    else:
        parts, signs = {1: trials.window}, np.where(trials.first, 1.0, -1.0)
    length = min(part.stop - part.start for part in parts.values())
    worth = residual_shares(trials.precisions, trials.conditions)
    columns = []
    for side, part in parts.items():
        epochs, starts, own = _lay_out(part, length, n_epochs, paired)
        pieces = [trials.data[j, :, i : i + length] for j, i in zip(epochs, starts)]
        coefficients = in_band(np.array(pieces), trials.sfreq, band) / np.sqrt(length)
        columns.append(
            (coefficients, epochs, side * signs[epochs], own * worth[epochs])
        )
    return Segments(*(np.concatenate(column) for column in zip(*columns)))


def _lay_out(
    part: slice, length: int, n_epochs: int, paired: bool
) -> tuple[Array, Array, float]:
    """Get each segment's epoch and start, and the share of it that is its own."""
    room = (part.stop - part.start) / length
    count = 1 if paired else int(np.ceil(room - _SPARE))
    places = np.linspace(0, 1, n_epochs if count == 1 else count)
    starts = np.resize(part.start + (room - 1) * length * places, n_epochs * count)
    epochs = np.repeat(np.arange(n_epochs), count)
    return epochs, starts.round().astype(int), min(room / count, 1)


def in_band(data: Array, sfreq: float, band: Limits) -> Array:
    """Taper the last axis, and get its cosine coefficients in a band."""
    length = data.shape[-1]
    taper = signal.windows.tukey(length + 2, _TAPER)[1:-1]
    tapered = (data - np.average(data, -1, taper)[..., None]) * taper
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
    passed = power > _STOP_BAND * np.median(power[inside])
    return samples[..., passed] / np.sqrt(power[passed])


def count_epochs(trials: Trials) -> int:
    """Count the independent residuals: each condition's average uses one up."""
    return len(trials.data) - len(trials.conditions)


def _bins(length: int, sfreq: float, band: Limits) -> Array:
    freqs = temporal.frequencies(length, sfreq)
    return np.flatnonzero((freqs > band[0] - 1e-6) & (freqs < band[1] + 1e-6))
