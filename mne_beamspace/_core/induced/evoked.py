"""Take the evoked response out of the epochs, so that it cannot pass for induced."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.contrast import (
    differences,
    residual_shares,
    within_conditions,
)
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


def less_average(segments: Array, trials: Trials, whitener: Array) -> Array:
    """Get the residuals of ``(n_epochs, n_dims, n_freqs)`` segments of one time.

    An artifact in one epoch would pass through a plain average into all the others, as
    a rise of power that they share. So a segment counts by its own noise.
    """
    weights = np.minimum(1 / _noise_levels(segments, trials, whitener), 1)
    kept = residual_shares(weights, trials.conditions)[:, None, None]
    return within_conditions(segments, weights, trials.conditions) / np.sqrt(kept)


def independent(tiles: Array, trials: Trials, whitener: Array) -> tuple[Array, Array]:
    """Get residuals that can be exchanged, and what each epoch counts for.

    ``tiles`` holds such segments for several times. Residuals sum to zero in each
    condition, and a reflection turns them into one fewer that are independent, each
    close to its own. The epoch that is spent passes into the others, and so it is the
    quietest. It counts for next to nothing.
    """
    levels = np.array([_noise_levels(tile, trials, whitener) for tile in tiles])
    weights, groups = np.minimum(1 / levels, 1), trials.conditions
    data = np.array([within_conditions(*own, groups) for own in zip(tiles, weights)])
    counts = np.ones(len(trials.data))
    for group in groups:
        spent = group[levels[:, group].max(axis=0).argmin()]
        size = np.sqrt(weights[:, spent] / weights[:, group].sum(axis=1))
        data[:, group] -= data[:, [spent]] * (size / (1 + size))[:, None, None, None]
        counts[spent] = _SPENT
    return data, counts


def _noise_levels(segments: Array, trials: Trials, whitener: Array) -> Array:
    """Get the power of each segment's residual, over that of the median one."""
    rough = whitener @ within_conditions(segments, trials.precisions, trials.conditions)
    power = np.mean(rough**2, axis=(1, 2)) + 1e-300
    return np.clip(power / np.median(power), _SPENT, 1 / _SPENT)


def steadied(trials: Trials, whitener: Array, band: Band) -> Trials:
    """Give the evoked response the same size in all the epochs."""
    kept = residual_shares(trials.precisions, trials.conditions)[:, None, None]
    data = trials.data.copy()
    data[..., trials.window] -= np.sqrt(kept) * variability(trials, whitener, band)
    return replace(trials, data=data)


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


def averages_differ(trials: Trials, whitener: Array, band: Band) -> bool:
    """Tell whether the conditions clearly differ in what is locked in phase."""
    if trials.first is None:
        return False
    windows = trials.data[..., trials.window]
    passed = temporal.band_mask(windows.shape[2], trials.sfreq, band)
    white = whitener @ temporal.cosine_transform(windows, passed)
    apart = differences(replace(trials, data=white), trials.first)
    rest = apart.data - np.average(apart.data, 0, apart.precisions)
    return any(_locked(apart.total, rest, apart.precisions))


def _excess(total: Array, residuals: Array, weights: Array) -> Array:
    """Get the residuals' part along a response's components, beyond that of noise."""
    excess = np.zeros_like(residuals)
    for field, course, share in _locked(total, residuals, weights):
        sizes = share * residuals @ course @ field
        excess += np.multiply.outer(sizes, np.outer(field, course))
    return excess


def _locked(
    total: Array, residuals: Array, weights: Array
) -> Iterator[tuple[Array, Array, float]]:
    """Yield each clear component, and the share of its variation that is no noise."""
    fields, sizes, courses = np.linalg.svd(total, full_matrices=False)
    edge = np.sum(np.sqrt(total.shape)) ** 2
    for field, size, course in zip(fields.T[:_MAX_COMPONENTS], sizes, courses):
        along = residuals @ course
        noise = np.mean(weights @ along**2) / len(weights)
        own = weights @ (along @ field) ** 2 / len(weights)
        if size**2 > max(_CLEAR * edge * noise, _LOCKED * own):
            yield field, course, 1 - np.sqrt(noise / own) if own > noise else 0.0
