"""The temporal components of a long window, at a cost in proportion to its length.

Cosines have nearly independent noise. Those of the whole window hold a steady rhythm in
a few coefficients, and those of short blocks hold a transient in a few.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.response import (
    MAX_COMPONENTS,
    RESPONSE_CORNER,
    RegionResponses,
    wiener_weights,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.statistics import Trials

_LONG = 1.0  # seconds; in less, the slowest components reach 300 Hz
_BLOCKS = (0.25, 0.0625)  # seconds; about the lengths of late and of early responses
_NEIGHBOURS = 41  # coefficients whose median is the noise under a spectral line


def is_long(trials: Trials, band: Band) -> bool:
    """Tell whether the window has too many components to be taken whole."""
    length = trials.window.stop - trials.window.start
    if band == (None, None):
        return length > max(MAX_COMPONENTS, _LONG * trials.sfreq)
    return length > temporal.MAX_SLEPIAN


@dataclass(frozen=True)
class _Choice:
    """Some of the cosines of blocks of one length, and the log odds of a response."""

    length: int
    picks: Array
    noise: Array
    power: Array
    evidence: float


def long_components(
    trials: Trials, power: Array, band: Band, shown: RegionResponses
) -> tuple[Array, Array, float | None]:
    """Do as ``response_components``, with the cosines that the response supports.

    Also returns the frequency above which all was left out unseen, if there is one.
    """
    observed = _windows(shown.data, trials)
    choices = [slowest := _slowest(observed, power, trials.sfreq, band, shown)]
    if len(observed):
        blocks = [max(round(seconds * trials.sfreq), 2) for seconds in _BLOCKS]
        for length in (slowest.length, *(n for n in blocks if 4 * n < slowest.length)):
            choices.append(
                _outstanding(observed, length, power, trials.sfreq, band, shown)
            )
    best = max(choices, key=lambda choice: choice.evidence)
    weights = wiener_weights(best.power)
    coefficients = _coefficients(_windows(trials.data, trials), best.length)
    responses = coefficients[..., best.picks] * (weights / np.sqrt(best.noise))
    passed = np.flatnonzero(temporal.band_mask(best.length, trials.sfreq, band))
    top = temporal.frequencies(best.length, trials.sfreq)[
        slowest.picks[-1] % best.length
    ]
    unseen = best is slowest and best.picks[-1] < passed[-1] and best.evidence < 10
    return responses, weights, top if unseen else None


def _windows(data: Array, trials: Trials) -> Array:
    """Get the window, less the level of the baseline."""
    level = data[..., trials.quiet & trials.mask(trials.baseline)]
    window = data[..., trials.window]
    return window - level.mean(axis=-1, keepdims=True) if level.size else window


def _coefficients(data: Array, length: int) -> Array:
    """Transform blocks of the last axis. The last block is filled up by reflection."""
    padding = [(0, 0), (0, 0), (0, -data.shape[2] % length)]
    blocks = np.pad(data, padding, "symmetric").reshape(*data.shape[:2], -1, length)
    return temporal.cosine_transform(blocks).reshape(*data.shape[:2], -1)


def _noise(power: Array, length: int) -> Array:
    power = temporal.resampled(power, length)
    power[0] = 1e4 * power.max()  # an offset is taken for no response
    return power + 1e-3 * temporal.pass_band_power(power)  # trust no stop band


def _slowest(
    observed: Array, power: Array, sfreq: float, band: Band, shown: RegionResponses
) -> _Choice:
    """Take the slowest cosines in the band, for a response that fills the window."""
    length = observed.shape[2]
    picks = np.flatnonzero(temporal.band_mask(length, sfreq, band))[:MAX_COMPONENTS]
    noise = _noise(power, length)[picks]
    corner = RESPONSE_CORNER if band == (None, None) else np.inf
    snr = 1 / (1 + (temporal.frequencies(length, sfreq)[picks] / corner) ** 2) / noise
    evidence = 0.0
    if len(observed):
        white = _coefficients(observed, length)[..., picks] / np.sqrt(noise)
        evidence = float(shown.evidence(white, snr / snr.sum()))
    return _Choice(length, picks, noise, snr, evidence)


def _outstanding(
    observed: Array,
    length: int,
    power: Array,
    sfreq: float,
    band: Band,
    shown: RegionResponses,
) -> _Choice:
    """Take the cosines that stand out from the noise and from their neighbours."""
    coefficients = _coefficients(observed, length)
    energy = np.mean(coefficients**2, axis=(0, 1)).reshape(-1, length)
    if len(energy) == 1:
        usual = ndimage.median_filter(energy[0], _NEIGHBOURS)
    else:  # short blocks leak, so that the spectrum alone understates their noise
        usual = np.median(energy, axis=0)
    noise = np.tile(np.maximum(_noise(power, length), usual), len(energy))
    picks = np.flatnonzero(
        np.tile(temporal.band_mask(length, sfreq, band), len(energy))
    )
    white = coefficients[..., picks] / np.sqrt(noise[picks])
    odds = shown.evidence(white[..., None], np.ones(1)) - np.log(len(picks))
    best = np.argsort(-odds)[: np.clip(np.sum(odds > 0), 1, MAX_COMPONENTS)]
    snr = np.sum(white[..., best] ** 2, axis=(0, 1)) + 1e-300
    return _Choice(length, picks[best], noise[picks[best]], snr, odds[best].sum())
