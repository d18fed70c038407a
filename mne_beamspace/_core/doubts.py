"""Measure what speaks against fitted dipoles."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import with_channel_error
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.posterior import LOG_PRIOR_ODDS, log_odds
from mne_beamspace._core.search import Found, without
from mne_beamspace._core.statistics import CLEAR_LOG_ODDS, Statistics

_NOTABLE = 0.05  # share of a response, beyond what a wrong head or a coarse grid leaves
_ELSEWHERE = 0.008  # metres; nearer than this, another point is no other answer


def expected_error(positions: Array, evidence: Array, dipole: Found) -> float:
    """Get the mean distance from a dipole to where its source may be."""
    return float(cdist(dipole.position[None], positions)[0] @ softmax(evidence))


def chance_outside(
    stats: Statistics, around: Sources, outside: Array, dipole: Found, rotating: bool
) -> float:
    """Get the probability that there is a source, and on one of the masked sources."""
    far = np.linalg.norm(around.positions - dipole.position, axis=1) > _ELSEWHERE
    evidence = Mldf(rotating=rotating).scan(stats, around, 1).evidence
    present = expit(log_odds(evidence) + LOG_PRIOR_ODDS)
    return float(present * softmax(evidence)[outside & far].sum())


def shift_by_one_more(
    stats: Statistics, sources: Sources, dipoles: Sequence[Found], rotating: bool
) -> float:
    """Measure how far the dipoles move if a clear further source is fitted too."""
    method, rest = Mldf(rotating), without(stats, dipoles, rotating)
    if rest.components()[1][0] < _NOTABLE * stats.components()[1][0]:
        return 0.0
    if method.scan(rest, sources.sample(), 1).values.max() < CLEAR_LOG_ODDS:
        return 0.0
    more = method.weigh_counts(
        with_channel_error(stats), sources, len(dipoles) + 1
    ).fit.dipoles
    if len(more) <= len(dipoles):
        return 0.0
    before, after = ([dipole.position for dipole in fit] for fit in (dipoles, more))
    return float(cdist(before, after).min(axis=1).max())
