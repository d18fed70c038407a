"""Put a calibration into a forward solution, and tell that one is there."""

from collections.abc import Sequence

import mne

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import indices_of

# The command line is free text that MNE writes to a forward's file and reads back.
_MARK = " | mne_beamspace.calibrate"


def with_calibration(
    forward: mne.Forward, ch_names: Sequence[str], matrix: Array
) -> mne.Forward:
    """Copy a forward, and multiply the lead fields of some channels by a matrix."""
    forward = forward.copy()
    rows = indices_of(ch_names, forward["sol"]["row_names"])
    # MNE converts orientations from the originals, and it is those that it saves.
    arrays = [forward["sol"]["data"], forward["_orig_sol"]]
    if forward["sol_grad"] is not None:
        arrays += [forward["sol_grad"]["data"], forward["_orig_sol_grad"]]
    for array, product in [(array, matrix @ array[rows]) for array in arrays]:
        array[rows] = product
    history = forward["info"].get("command_line") or ""
    forward["info"] = mne.Info({**forward["info"], "command_line": history + _MARK})
    return forward


def is_calibrated(forward: mne.Forward) -> bool:
    """Tell whether a forward holds a calibration, however small."""
    return _MARK in (forward["info"].get("command_line") or "")
