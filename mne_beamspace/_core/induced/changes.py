"""Weigh a change of power, with the trial as the independent unit.

Rhythms come in bursts, so that their power varies between trials far more than the
number of samples implies. The log power of each trial is nearly Gaussian, and its
scatter shows how much.
"""

from typing import NamedTuple

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced.spectra import Segments

_PRIOR_TRIALS = 4  # as which the median filter's scatter counts, beside a filter's own
_EFFECTS = np.array([1.0, 8.0])  # squared changes, over one trial's variance


class Comparison(NamedTuple):
    """The two sides' log power, as each filter shows it.

    Attributes
    ----------
    scores : ndarray, shape (n_spectra, n_filters)
        The difference, over the standard error that it has at the median filter.
    log_odds : ndarray, shape (n_spectra, n_filters)
        The log odds of a change against none, from Student's t.
    """

    scores: Array
    log_odds: Array


def compare(log_power: Array, segments: Segments, counts: Array) -> Comparison:
    """Compare the result of ``log_power``, with each epoch taken ``counts`` times."""
    shares, flat = segments.shares(counts), log_power.reshape(len(log_power), -1)
    contrast = shares[0] - shares[1]
    by_epoch = (np.arange(len(counts))[:, None] == segments.epochs) * contrast
    of_sides = by_epoch @ (shares > 0).T
    rows = np.vstack([contrast, by_epoch - of_sides @ shares]).astype(np.float32)
    changes, *_ = parts = (rows @ flat).reshape(-1, *log_power.shape[1:])
    # Residuals about an average are worth one trial less, and a mean takes another.
    n_epochs, n_means = np.sum(counts > 0), np.linalg.matrix_rank(of_sides)
    degrees = max(n_epochs - 2 * n_means, 0)
    own = np.einsum("erf,erf->rf", parts[1:], parts[1:]) * n_epochs / max(degrees, 1)
    least = np.sum(contrast**2 / segments.worth) / segments.coefficients.shape[2] / 2
    typical = np.maximum(np.median(own, axis=1, keepdims=True), least)
    spread = _PRIOR_TRIALS * typical + degrees * own
    growth = 1 + _EFFECTS[:, None, None] * n_epochs / n_means**2
    ratios = (spread + changes**2) / (spread + changes**2 / growth)
    odds = (degrees + _PRIOR_TRIALS + 1) * np.log(ratios) - np.log(growth)
    return Comparison(
        changes / np.sqrt(typical), np.logaddexp.reduce(odds / 2) - np.log(len(odds))
    )
