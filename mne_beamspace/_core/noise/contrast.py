r"""Restate two conditions as epochs that share one response, their difference.

An epoch is :math:`x = m + g d + e`, with :math:`m` the mean of all epochs, :math:`d`
the difference, and :math:`g` a number that only the epoch's condition sets. So each
:math:`(x - m) / g` measures :math:`d`, with :math:`g^2` times the epoch's precision.
Their weighted average is the difference of the conditions' averages, and their weighted
residuals are those within the conditions.
"""

from dataclasses import replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise.screening import weigh_epochs
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.statistics import Trials


def regressor(first: Array, precisions: Array) -> Array:
    """Get :math:`g`: 1 more in the first condition, and 0 on weighted average."""
    return first - np.average(first, weights=precisions)


def centered(trials: Trials) -> Trials:
    """Subtract the mean of all epochs, whatever their conditions."""
    mean = trials.total / np.sqrt(trials.precisions.sum())
    return replace(trials, data=trials.data - mean)


def differences(trials: Trials, first: Array) -> Trials:
    """Make each epoch a measurement of the first condition minus the second."""
    sizes = regressor(first, trials.precisions)
    data = centered(trials).data / sizes[:, None, None]
    return replace(trials, data=data, precisions=trials.precisions * sizes**2)


def within_conditions(data: Array, precisions: Array, groups: list[Array]) -> Array:
    """Subtract from each epoch the weighted average of its condition."""
    members = np.array([np.bincount(group, minlength=len(data)) for group in groups])
    shares = members * precisions / (members @ precisions)[:, None]
    averages = np.tensordot(shares, data, 1)[members.argmax(axis=0)]
    return np.subtract(data, averages, out=averages)


def residual_shares(precisions: Array, groups: list[Array]) -> Array:
    """Get the share of each epoch's noise power that its residual keeps."""
    shares = np.empty(len(precisions))
    for group in groups:
        shares[group] = 1 - precisions[group] / precisions[group].sum()
    return shares


def weigh_within(trials: Trials, first: Array, anatomy: Anatomy) -> Trials:
    """Weigh the epochs by their noise, of which the difference is no part."""
    rough = differences(weigh_epochs(trials, anatomy, centered=True), first)
    difference = rough.total / np.sqrt(rough.precisions.sum())
    alike = replace(trials, data=trials.data - first[:, None, None] * difference)
    precisions = weigh_epochs(alike, anatomy, centered=True).precisions
    return replace(trials, precisions=precisions)
