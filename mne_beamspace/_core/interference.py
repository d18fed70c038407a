"""Keep evoked activity outside the region from pulling the dipoles toward it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.search import fields_of
from mne_beamspace._core.statistics import CLEAR_LOG_ODDS, Statistics

MIN_DIMENSION = 20  # fewer do not tell the outside from the inside

_MAX_INTERFERERS = 2  # as of a bilateral response; more would use up dimensions
_NEGLIGIBLE = 0.05  # evidence of one source relative to another's


def find_interference(
    stats: Statistics,
    region: Sources,
    outside: Callable[[Array | None], Sources],
    n_inside: int,
) -> tuple[list[Array], bool]:
    """Fit dipoles outside the region to what those inside it cannot explain.

    Parameters
    ----------
    stats : Statistics
        The response.
    region : Sources
        The sources of the region.
    outside : callable
        Gives all other sources near a point or, for None, a sample from everywhere.
    n_inside : int
        The number of dipoles in the region.

    Returns
    -------
    positions : list of ndarray, shape (3,)
        The sources to null; usually none.
    dominant : bool
        Whether the region holds next to nothing beside them.
    """
    fields, positions = np.zeros((0, region.gain.shape[2])), list[Array]()
    if len(stats.signal) < MIN_DIMENSION:
        return positions, False
    coarse, inner = outside(None), _inside(stats, region, n_inside, fields)
    for _ in range(_MAX_INTERFERERS):
        outer = _likeliest(stats, coarse, fields, inner.fields)
        if outer.evidence < max(CLEAR_LOG_ODDS, _NEGLIGIBLE * inner.evidence):
            break
        # The inner dipole may have been fitted to the interferer, so both move.
        for _ in range(2):
            inner = _inside(stats, region, n_inside, fields, outer.fields)
            outer = _likeliest(stats, outside(outer.position), fields, inner.fields)
        inner = _inside(stats, region, n_inside, fields, outer.fields)
        if inner.evidence < 0:  # nothing is left inside, so show where it leaks in
            return positions, True
        fields = np.vstack([fields, outer.fields])
        positions.append(outer.position)
        if inner.evidence < _NEGLIGIBLE * outer.evidence:
            return positions, True
    return positions, False


class _Candidate(NamedTuple):
    position: Array
    fields: Array
    evidence: float


def _likeliest(stats: Statistics, sources: Sources, *known: Array) -> _Candidate:
    """Find the best source once the known fields are nulled."""
    stats = stats.without(np.vstack(known))
    evidence = np.asarray(Mldf().scan(stats, sources, 1).evidence)
    best = sources[[int(evidence.argmax())]].principal()[0]
    return _Candidate(best.positions[0], best.gain[0], evidence.max())


def _inside(
    stats: Statistics, region: Sources, count: int, *known: Array
) -> _Candidate:
    """Fit all of the region's dipoles, lest one be taken for an outside source."""
    if count == 1:
        return _likeliest(stats, region, *known)
    fit = Mldf().locate(stats.without(np.vstack(known)), region, count)
    fields = fields_of(fit.dipoles, free=False)
    evidence = max(np.max(np.asarray(scan.evidence)) for scan in fit.scans)
    return _Candidate(fit.dipoles[0].position, fields, evidence)
