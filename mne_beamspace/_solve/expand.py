"""Put a region's estimate on all the sources of a forward."""

from typing import TypeVar

import mne
import numpy as np

from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._solve.grid import VECTOR_MAPS, Grid, SourceMap
from mne_beamspace._solve.record import record_behind
from mne_beamspace._utils.checks import check_memory, check_type
from mne_beamspace._utils.logging import Verbose, verbose

_Estimate = TypeVar("_Estimate", bound=mne.SourceEstimate)


@verbose
def expand(stc: _Estimate, forward: mne.Forward, verbose: Verbose = None) -> _Estimate:
    """Put a region's estimate on all sources of the forward, with zero outside.

    MNE's ``as_volume``, ``save_as_volume``, volume ``plot`` and ready-made morphs need
    an estimate that has every source of the source space.

    Parameters
    ----------
    stc : source estimate
        A scalar or vector estimate on some of the forward's sources.
    forward : mne.Forward
        The forward from which it came.
    %(verbose)s

    Returns
    -------
    stc : source estimate
        A new estimate of the same class and times, on ``forward["src"]``.

    Notes
    -----
    Zero is the most significant of p-values. Expand ``1 - p`` in their place.
    """
    hint = "Of a localizer's two results, pass the first."
    check_type("stc", stc, *SourceMap.__args__, *VECTOR_MAPS, hint=hint)
    grid = Grid.of(Region.of(forward, None))
    inside = grid.find(stc)
    shape = (len(inside), *stc.data.shape[1:])
    check_memory("stc on all sources", shape, "Crop or decimate it first.")
    data = np.zeros(shape, stc.data.dtype)
    data[inside] = stc.data
    subject, record = stc.subject or grid.subject, record_behind(stc)
    whole = type(stc)(data, grid.scanned_vertices(), stc.tmin, stc.tstep, subject)
    return record.behind(whole) if record else whole
