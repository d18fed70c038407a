"""Keep evoked activity outside the region from pulling the dipoles toward it."""

import numpy as np

from . import Array
from .kernel import Sources
from .posterior import weigh_sources
from .statistics import Statistics

_MAX_INTERFERERS = 2
_CLEAR = 10.0  # log odds at which a source is taken to be there
_NEGLIGIBLE = 0.05  # evidence of one source relative to another's


def find_interference(
    stats: Statistics, region: Sources, outside: Sources
) -> tuple[Array, bool]:
    """Fit dipoles outside the region to what one inside it cannot explain.

    Parameters
    ----------
    stats : Statistics
        The response.
    region : Sources
        The sources of the region.
    outside : Sources
        A sample of the other sources.

    Returns
    -------
    fields : ndarray, shape (n_fields, n_dims)
        The topographies to null; usually none.
    dominant : bool
        Whether the region holds next to nothing beside them.
    """
    fields = np.zeros((0, region.gain.shape[2]))
    if len(outside) == 0 or len(stats.signal) < 20:
        return fields, False
    inner, inner_evidence = _best(stats, region)
    for _ in range(_MAX_INTERFERERS):
        outer, evidence = _best(stats.without(np.vstack([fields, inner])), outside)
        if evidence < max(_CLEAR, _NEGLIGIBLE * inner_evidence):
            break
        # The first inner dipole may have been fitted to the interferer itself.
        inner, _ = _best(stats.without(np.vstack([fields, outer])), region)
        outer, evidence = _best(stats.without(np.vstack([fields, inner])), outside)
        inner, inner_evidence = _best(stats.without(np.vstack([fields, outer])), region)
        if inner_evidence < 0:  # nothing is left inside, so show where it leaks in
            return fields, True
        fields = np.vstack([fields, outer])
        if inner_evidence < _NEGLIGIBLE * evidence:
            return fields, True
    return fields, False


def _best(stats: Statistics, sources: Sources) -> tuple[Array, float]:
    """Get the lead field of the likeliest source, and the evidence for it."""
    evidence = weigh_sources(sources, stats.whitener, stats.signal)[0]
    return sources[[int(evidence.argmax())]].principal()[0].gain[0], evidence.max()
