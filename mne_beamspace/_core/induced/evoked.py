"""Take the evoked response out of the epochs, so that it cannot pass for induced."""

from dataclasses import replace

import numpy as np
from scipy import fft

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.contrast import residual_shares, within_conditions
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.statistics import Trials

_MAX_COMPONENTS = 3  # of an evoked response in one band
_LOCKED = 12.0  # squared t of a component's size, which random phases seldom reach
_SPENT = 1e-6  # and not zero, so that no side of a comparison is ever empty
_CLEAR = 1.5  # its energy over the most that noise gives to the average


def residuals(trials: Trials) -> Trials:
    """Subtract each condition's average, and restore the power that it takes along."""
    parts = trials.precisions, trials.conditions
    data = within_conditions(trials.data, *parts)
    data /= np.sqrt(residual_shares(*parts))[:, None, None]
    return replace(trials, data=data)


def independent(residuals: Trials) -> Trials:
    """Free the residuals of their correlation, which exchanging them would undo.

    They sum to zero in each condition. A reflection turns them into one fewer that are
    independent, each close to its own. The epoch that is spent keeps next to no weight.
    """
    kept = residual_shares(residuals.precisions, residuals.conditions)
    data = residuals.data * np.sqrt(kept)[:, None, None]
    precisions = residuals.precisions.copy()
    for group in residuals.conditions:
        spent = group[precisions[group].argmin()]
        size = np.sqrt(1 - kept[spent])
        data[group] -= data[spent] * size / (1 + size)
        precisions[spent] *= _SPENT
    return replace(residuals, data=data, precisions=precisions)


def variability(trials: Trials, whitener: Array, band: Band) -> Array:
    """Get what the residuals hold in the window because the response's size varies.

    The result has the shape of the window's data.
    """
    windows = residuals(replace(trials, data=trials.data[..., trials.window])).data
    passed = temporal.band_mask(windows.shape[2], trials.sfreq, band)
    white = whitener @ temporal.cosine_transform(windows, passed)
    excess = np.zeros((*white.shape[:2], len(passed)))
    for group in trials.conditions:
        weights = trials.precisions[group]
        total = np.tensordot(weights, trials.data[group, :, trials.window], 1)
        total = whitener @ temporal.cosine_transform(total, passed)
        part = _excess(total / np.sqrt(weights.sum()), white[group], weights)
        excess[np.ix_(group, np.arange(len(whitener)), passed)] = part
    return fft.idct(np.linalg.inv(whitener) @ excess, norm="ortho")


def _excess(total: Array, residuals: Array, weights: Array) -> Array:
    """Get the residuals' part along a response's components, beyond that of noise."""
    fields, sizes, courses = np.linalg.svd(total, full_matrices=False)
    edge = np.sum(np.sqrt(total.shape)) ** 2
    excess = np.zeros_like(residuals)
    for field, size, course in zip(fields.T[:_MAX_COMPONENTS], sizes, courses):
        along = residuals @ course
        noise = np.mean(weights @ along**2) / len(weights)
        own = weights @ (along @ field) ** 2 / len(weights)
        if size**2 > max(_CLEAR * edge * noise, _LOCKED * own) and own > noise:
            share = 1 - np.sqrt(noise / own)
            excess += np.multiply.outer(share * along @ field, np.outer(field, course))
    return excess
