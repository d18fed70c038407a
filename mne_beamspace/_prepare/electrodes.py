"""The standard names and places of electrodes, and caps that fit no head."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mne_beamspace._core import Array
from mne_beamspace._utils.logging import listing

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_CAP_SIZES = (0.03, 0.3)  # metres from the origin; no head is near either
_SWAPPED_AXES = 45.0  # degrees, from which an axis is nearer to another
_IN_BRAIN = 0.01  # metres; a spherical cap on a real head reaches a few mm in
_BRAIN_SIZE = 0.08  # metres; sources that span this on every axis outline a brain


@cache
def standard_places() -> dict[str, Array]:
    """Get the 10-05 system in head coordinates, by names in lower case."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage)
    return {
        name.lower(): mne.transforms.apply_trans(to_head, place)
        for name, place in montage.get_positions()["ch_pos"].items()
    }


@cache
def split_name(name: str) -> tuple[str, str]:
    """Read the standard electrode and reference from a name, or empty strings.

    ``"EEG T3-REF"`` gives ``("t7", "")``, and ``"Fp1-A1"`` gives ``("fp1", "a1")``.
    """
    words = [word for word in re.findall("[a-z0-9]+", name.lower()) if word != "eeg"]
    words = [_OLD_NAMES.get(word, word) for word in words] + ["", ""]
    first, second = (word if word in standard_places() else "" for word in words[:2])
    return first, second if first else ""


def places_by_name(names: Sequence[str]) -> Array:
    """Get the standard place of each electrode; NaN where its name gives none."""
    found = [standard_places().get(split_name(name)[0]) for name in names]
    # Caps that count from A1 to D32 share a few names with the standard by chance.
    counted = {"B1", "B2"} <= {name.upper() for name in names}
    unknown = np.full(3, np.nan)
    return np.reshape([unknown if counted or p is None else p for p in found], (-1, 3))


def stated_places(info: mne.Info, names: Sequence[str]) -> Array:
    """Get the positions that a header gives; NaN where it has none."""
    locs = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    places = np.reshape([locs[name] for name in names], (-1, 3))
    return np.where(places.any(axis=1, keepdims=True), places, np.nan)


def known_places(info: mne.Info, names: Sequence[str]) -> Array:
    """Get the stated positions, or those of the names if none is stated."""
    places = stated_places(info, names)
    return places if np.isfinite(places).any() else places_by_name(names)


def turn_to_standard(places: Array, standard: Array) -> tuple[Rotation, float] | None:
    """Fit a cap to its standard places, and give the turn and the mean misfit.

    There is no answer unless the named electrodes spread in all three directions.
    """
    known = np.isfinite(places + standard).all(axis=1)
    if known.sum() < 4:
        return None
    ours, theirs = (p[known] - p[known].mean(axis=0) for p in (places, standard))
    spreads = np.linalg.svd(theirs, compute_uv=False)
    if spreads[2] < 0.2 * spreads[0] or np.linalg.matrix_rank(ours) < 2:
        return None
    ours *= np.linalg.norm(theirs) / np.linalg.norm(ours)
    turn = Rotation.align_vectors(theirs, ours)[0]
    return turn, float(np.linalg.norm(turn.apply(ours) - theirs, axis=1).mean())


def check_common_reference(names: Sequence[str]) -> None:
    """Refuse channels whose names show that their references differ."""
    references = {name: split_name(name)[1] for name in names if split_name(name)[0]}
    if len(counts := Counter(references.values())) > 1:
        usual = counts.most_common(1)[0][0]
        others = [name for name, own in references.items() if own != usual]
        raise ValueError(
            f"By their names, {listing(others)} are bipolar, or have another reference "
            "than the other channels, but a forward models potentials against a common "
            "reference. Use data with one reference, or mark these channels as bad."
        )


def check_cap(names: Sequence[str], places: Array) -> None:
    """Refuse electrodes in other units than metres, or on other axes than a head's."""
    sizes = np.linalg.norm(places, axis=1)
    if not np.isfinite(sizes).any():
        return
    if not _CAP_SIZES[0] < (size := np.nanmedian(sizes)) < _CAP_SIZES[1]:
        raise ValueError(
            f"The electrodes lie {size:.2g} m from the centre of the head, where 0.1 m "
            "is usual. Give the montage in metres and in head coordinates."
        )
    standard = places_by_name(names)
    fit, mirrored = (turn_to_standard(places * [x, 1, 1], standard) for x in (1, -1))
    if fit is None or mirrored is None:
        return
    if mirrored[1] < fit[1] / 2:
        raise wrong_frame("are a mirror image of what their names say")
    if (angle := np.degrees(fit[0].magnitude())) > _SWAPPED_AXES:
        raise wrong_frame(f"are turned by {angle:.0f}° from what their names say")


def check_around_brain(names: Sequence[str], places: Array, sources: Array) -> None:
    """Refuse electrodes that lie among the sources, or far from all of them."""
    sources = sources[:: len(sources) // 1000 + 1]
    spans = np.ptp(sources @ np.linalg.eigh(sources.T @ sources)[1], axis=0)
    if spans.min() < _BRAIN_SIZE or not np.isfinite(places).any():
        return
    faces = ConvexHull(sources, qhull_options="QJ").equations
    heights = np.max(places @ faces[:, :3].T + faces[:, 3], axis=1)
    if inside := [name for name, h in zip(names, heights) if h < -_IN_BRAIN]:
        raise wrong_frame(f"{listing(inside)} lie inside the forward's brain")
    if (height := np.nanmedian(heights)) > _BRAIN_SIZE:
        raise wrong_frame(f"lie {1e3 * height:.0f} mm from the forward's brain")


def wrong_frame(fault: str) -> ValueError:
    """Make the error for electrodes that are not in head coordinates."""
    return ValueError(
        f"The electrodes {fault}. Head coordinates start between the ears, with x to "
        "the right, y to the nose and z up. Set the montage with its fiducials, or use "
        "a standard one, and check any forward's trans."
    )
