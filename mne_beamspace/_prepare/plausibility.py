"""Warn of inputs that can be used, but hardly belong together or are not in SI."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._utils.logging import listing, warn

# Unit, and amplitudes from below a long average's noise to above unfiltered drift.
_RANGES = {
    "eeg": ("V", 1e-9, 0.03),
    "mag": ("T", 1e-18, 1e-6),
    "grad": ("T/m", 1e-16, 1e-4),
}
_MAX_MISSING = 0.25  # of a type's good channels; more than a lab marks as bad
_GAP = 0.05  # in metres; most neighbours in a cap of 32 lie nearer
_MEAN_SHIFT = 0.005  # in metres; the usual tolerance for head movement
_LONE_SHIFT = 0.02  # in metres; about the distance to the next sensor
_MEAN_TURN = 10.0  # in degrees; at the scalp, as much as a shift of 15 mm


def check_units(kinds: Array, amplitudes: Array, subject: str, low: bool) -> None:
    """Warn if a type's typical amplitude is far too high or, with ``low``, too low."""
    for kind in np.unique(kinds):
        unit, least, most = _RANGES[kind]
        typical = np.median(amplitudes[kinds == kind])
        if typical > most or (low and 0 < typical < least):
            warn(
                f"The {kind} channels of {subject} vary by about {typical:.1g} {unit}, "
                "far outside the range of recordings in SI units. Amplitudes, and the "
                f"balance between channel types, will be wrong. Rescale to {unit}."
            )


def check_coverage(
    names: Sequence[str], kinds: Array, present: Array, types: set[str], subject: str
) -> bool:
    """Warn if many good channels of one of the ``types`` are not ``present``.

    Return whether there was nothing to say.
    """
    covered = True
    for kind in sorted(types):
        own = kinds == kind
        missing = list(compress(names, own & ~present))
        if len(missing) > _MAX_MISSING * own.sum():
            covered = False
            warn(
                f"{len(missing)} of {own.sum()} good {kind} channels are not in "
                f"{subject}, and are left out: {listing(missing)}. Compute it for this "
                "recording, rename the channels, or drop them from the data."
            )
    return covered


def check_gaps(names: Sequence[str], places: Array, present: Array) -> None:
    """Warn of electrodes that a forward lacks, if no other stands in for them."""
    if not len(others := places[present & np.isfinite(places[:, 0])]):
        return
    alone = cdist(places, others).min(axis=1) > _GAP
    if missing := list(compress(names, alone)):
        warn(
            f"The electrodes {listing(missing)} are not in the forward, which leaves a "
            "gap in the cap. Compute it for this recording, or rename the channels."
        )


def check_places(
    info: mne.Info, model: mne.Info, names: Sequence[str], meg: bool
) -> None:
    """Warn if a forward has its MEG sensors, or else its electrodes, elsewhere."""
    moves = [i.get("dev_head_t") for i in (info, model)]
    if not meg or any(move is None for move in moves):
        moves = [None, None]
    (here, ours), (there, theirs) = map(_places, (info, model), (names, names), moves)
    shifts = np.linalg.norm(here - there, axis=1)
    if not (known := np.isfinite(shifts)).any():
        return
    cosines = np.sum(ours * theirs, axis=1)
    turns = np.degrees(np.arccos(cosines[np.isfinite(cosines)].clip(-1, 1)))
    sensors = "sensors" if meg else "electrodes"
    if (shift := shifts[known].mean()) > _MEAN_SHIFT:
        fault = f"its {sensors} lie {1e3 * shift:.0f} mm from the data's"
    elif far := list(compress(names, shifts > _LONE_SHIFT)):
        fault = f"it has {listing(far)} over {1e3 * _LONE_SHIFT:.0f} mm from the data's"
    elif meg and len(turns) and turns.mean() > _MEAN_TURN:
        fault = f"its sensors are turned by {turns.mean():.0f}° from the data's"
    else:
        return
    warn(
        "The forward was computed for another head position or other sensor places: "
        f"{fault}, so that sources may be displaced. Compute the forward from this "
        "recording's info."
    )


def _places(info: mne.Info, names: Sequence[str], move: Any) -> tuple[Array, Array]:
    """Get the sensors' positions and unit normals; NaN where there are none."""
    locs = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    table = np.array([locs[name] for name in names], dtype=float)
    points, normals = (
        np.where(part.any(axis=1, keepdims=True), part, np.nan)
        for part in (table[:, :3], table[:, 9:])
    )
    if move is not None:
        points = mne.transforms.apply_trans(move, points)
        normals = mne.transforms.apply_trans(move, normals, move=False)
    return points, normals / np.linalg.norm(normals, axis=1, keepdims=True)
