"""Reasons to believe less in a dipole than Gaussian noise would suggest.

Each is a factor, at least 1, that divides the log odds of a dipole against none.
"""

import numpy as np
from scipy import fft

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.screening import MIN_QUIET
from mne_beamspace._core.statistics import Trials

_BY_CHANCE = 1.5  # ratio to the noise's power that few samples reach by chance
_N_TIMES = 40  # samples that show the level of an epoch's noise well enough
_CALMEST = 0.2  # power of an epoch's noise over the usual; less is a flat recording


def noise_levels(trials: Trials, whitener: Array) -> Array:
    """Measure the power of each epoch's noise, relative to that of all."""
    quiet = np.flatnonzero(trials.quiet)
    if len(quiet) < MIN_QUIET:
        return np.ones(len(trials.data))
    white = whitener @ trials.data[..., quiet[:: -(-len(quiet) // _N_TIMES)]]
    power = np.median(np.sum(white**2, axis=1), axis=1)
    usual = np.mean(power * trials.precisions)
    return np.maximum(power / usual, _CALMEST) if usual else np.ones(len(power))


def commonplace(course: Array, trials: Trials, power: Array) -> float:
    """Allow for an epoch that shows a dipole's field away from the event too.

    Muscles and loose electrodes come and go, so the noise of all the epochs may be far
    below that of one. The two are compared at the frequencies of the event.

    Parameters
    ----------
    course : ndarray, shape (n_times,)
        The whitened epoch along the dipole's field.
    trials : Trials
        They tell the window and the quiet samples.
    power : ndarray, shape (n_freqs,)
        The spectrum of the whitened noise in all the epochs.
    """
    window, quiet = trials.mask(trials.window), trials.quiet
    if quiet.sum() < MIN_QUIET:
        return 1.0
    power = temporal.resampled(power, len(course))
    power = power + 1e-3 * temporal.pass_band_power(power)  # trust no stop band
    coefficients = temporal.cosine_transform(course)
    white = fft.idct(coefficients / np.sqrt(power), norm="ortho")
    event, noise = np.abs(fft.rfft([white * window, white * quiet])) ** 2
    ratio = float(event @ noise / (event.sum() * quiet.sum() or 1.0))
    return max(ratio / _BY_CHANCE, 1.0)
