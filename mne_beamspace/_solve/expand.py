"""Put a region's estimate on all the sources of a forward."""

from typing import TypeVar

import mne
import numpy as np

from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import subject_of
from mne_beamspace._solve.results import region_vertices
from mne_beamspace._utils.checks import check_memory, check_type
from mne_beamspace._utils.logging import Verbose, verbose

_CLASSES = {
    "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
    "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
    "volume": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
}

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
    check_type(
        "stc", stc, *(kind for pair in _CLASSES.values() for kind in pair), hint=hint
    )
    vertices = region_vertices(Region.of(forward, None))
    src, subject = forward["src"], subject_of(forward["src"])
    inside = np.concatenate([np.isin(*pair) for pair in zip(vertices, stc.vertices)])
    if (
        not isinstance(stc, _CLASSES.get(src.kind, _CLASSES["volume"]))
        or len(vertices) != len(stc.vertices)
        or inside.sum() != len(stc.data)
        or (subject and stc.subject and subject != stc.subject)
    ):
        raise ValueError(
            f"stc, a {type(stc).__name__} of subject {stc.subject!r}, has sources that "
            f"are not in this {src.kind} forward of subject {subject!r}. Pass the "
            "forward from which it was computed."
        )
    shape = (len(inside), *stc.data.shape[1:])
    check_memory("stc on all sources", shape, "Crop or decimate it first.")
    data = np.zeros(shape, stc.data.dtype)
    data[inside] = stc.data
    return type(stc)(data, vertices, stc.tmin, stc.tstep, stc.subject or subject)
