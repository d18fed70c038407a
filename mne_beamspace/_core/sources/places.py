"""Place each source that the sampler has found, as a dipole with one waveform."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.limits import flattened_evidence
from mne_beamspace._core.posterior import least_expected_distance
from mne_beamspace._core.scan import Scanner
from mne_beamspace._core.search import Found, without_others
from mne_beamspace._core.sources.model import with_channel_error
from mne_beamspace._core.sources.summary import Candidate
from mne_beamspace._core.statistics import Statistics

_POSSIBLE = 1e-9  # probability of a point; below it lie the places of other sources
_N_PASSES = 2  # so that each dipole is placed once after the others have moved


def place_dipoles(
    method: Scanner, stats: Statistics, sources: Sources, likely: list[Candidate]
) -> tuple[list[Found], list[Candidate]]:
    """Move each source within its posterior, and average that with the dipole's.

    The sampler gives a source a new moment in every temporal component. That counts
    sources well, but one orientation and one waveform say more about the place.
    """
    stats = with_channel_error(stats)
    dipoles = [Found(c.index, sources[[c.index]], np.zeros(0)) for c in likely]
    for i, dipole in enumerate(dipoles):
        scan = method.place(without_others(stats, dipoles, i, free=True), dipole.source)
        dipoles[i] = Found.at(dipole.index, dipole.source, scan, 0)
    placed = list(likely)
    for i, candidate in list(enumerate(likely)) * _N_PASSES:
        possible = candidate.posterior > _POSSIBLE
        possible[[dipole.index for dipole in dipoles]] = False
        near = np.union1d(np.flatnonzero(possible), [dipoles[i].index])
        rest, points = without_others(stats, dipoles, i, method.turns), sources[near]
        scan = method.place(rest, points)
        evidence = flattened_evidence(scan, rest, dipoles[i].source.gain[0])
        pick = least_expected_distance(points.positions, evidence)
        dipoles[i] = Found.at(near[pick], points, scan, pick)
        posterior = candidate.posterior / 2
        posterior[near] += softmax(evidence) / 2
        placed[i] = replace(candidate, index=near[pick], posterior=posterior)
    return dipoles, placed
