"""Measure what speaks against fitted dipoles."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.limits import flattened_evidence
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.search import Found, without
from mne_beamspace._core.statistics import Statistics

_N_SAMPLED = 300  # sources; a missed source shows on them, if not where exactly
_CLEAR = 10.0  # log odds at which a further source is taken to be there
_NOTABLE = 0.05  # its share of the response, beyond what a wrong head model leaves
_ELSEWHERE = 0.008  # metres; nearer than this, another point is no other answer


def expected_error(positions: Array, evidence: Array, dipole: Found) -> float:
    """Get the mean distance from a dipole to where its source may be."""
    return float(cdist(dipole.position[None], positions)[0] @ softmax(evidence))


def log_odds(evidence: Array) -> float:
    """Get the log odds of a dipole anywhere against none."""
    return float(np.logaddexp.reduce(evidence) - np.log(len(evidence)))


def chance_outside(
    stats: Statistics, around: Sources, outside: Array, dipole: Found, rotating: bool
) -> float:
    """Get the probability that a dipole belongs on one of the masked sources."""
    far = np.linalg.norm(around.positions - dipole.position, axis=1) > _ELSEWHERE
    scan = Mldf(rotating=rotating).scan(stats, around, 1)
    best = around.gain[scan.values.argmax()]
    posterior = softmax(flattened_evidence(scan, stats, best))
    return float(posterior[outside & far].sum())


def shift_by_one_more(
    stats: Statistics, sources: Sources, dipoles: Sequence[Found]
) -> float:
    """Measure how far the dipoles move if a clear further source is fitted too."""
    rest = without(stats, dipoles, free=True)
    sample = sources[:: -(-len(sources) // _N_SAMPLED)]
    evidence = Mldf().scan(rest, sample, 1).values.max()
    explained = (np.sum(stats.signal**2) - np.sum(rest.signal**2)) / 2
    if evidence < max(_CLEAR, _NOTABLE * explained):
        return 0.0
    more = Mldf().locate(stats, sources, len(dipoles) + 1).dipoles
    before, after = ([dipole.position for dipole in fit] for fit in (dipoles, more))
    return float(cdist(before, after).min(axis=1).max())
