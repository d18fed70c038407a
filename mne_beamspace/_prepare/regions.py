"""Find the sources of a forward solution that lie in a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._utils.logging import listing

HEMISPHERES = {"lh": 101, "rh": 102}  # FIFF's identifiers
_HEAD_SIZE = 0.5  # in metres, no coordinate comes near this
SAME_POINT = 1e-5  # metres; above the rounding of a FIF file


@dataclass(frozen=True, init=False)
class Sphere:
    """A ball-shaped region of interest.

    Parameters
    ----------
    center : array-like, shape (3,)
        The centre in head coordinates, in metres.
    radius : float
        The radius in metres.

    Examples
    --------
    >>> Sphere((0.05, 0.01, 0.06), 0.035)
    Sphere(center=(0.05, 0.01, 0.06), radius=0.035)
    """

    center: tuple[float, ...]
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        point = np.asarray(center, dtype=float)
        if point.shape != (3,) or not np.isfinite(point).all():
            raise ValueError(f"center must be three finite numbers, got {center!r}.")
        if not radius > 0:
            raise ValueError(f"radius must be positive, got {radius!r}.")
        if max(np.abs(point).max(), radius) > _HEAD_SIZE:
            raise ValueError(
                f"A Sphere is given in metres, but center={point} and "
                f"radius={radius} look like millimetres. Divide them by 1000."
            )
        object.__setattr__(self, "center", tuple(point.tolist()))
        object.__setattr__(self, "radius", float(radius))


OneRegion: TypeAlias = mne.Label | mne.BiHemiLabel | mne.SourceSpaces | Sphere | str
RegionLike: TypeAlias = OneRegion | Sequence[OneRegion] | None


def select_sources(forward: mne.Forward, region: RegionLike) -> Array:
    """Get the sorted indices of the forward's sources that lie in a region."""
    if region is None:
        return np.arange(forward["nsource"])
    # SourceSpaces is a list too.
    parts: Any = region if type(region) in (list, tuple) else [region]
    if len(parts) == 0:
        raise ValueError("The list of regions is empty. None means the whole forward.")
    inside = np.zeros(forward["nsource"], dtype=bool)
    for part in parts:
        mask = _mask(forward, part)
        if not mask.any():
            raise ValueError(
                f"The region {describe(part)} holds no source of the forward. Use a "
                "larger region or a finer source space."
            )
        inside |= mask
    return np.flatnonzero(inside)


def describe(region: Any) -> str:
    """Name a region for a message."""
    if type(region) in (list, tuple):
        return listing([describe(part) for part in region], limit=4)
    if region is None:
        return "whole source space"
    return str(getattr(region, "name", None) or region)


def halves(label: mne.Label | mne.BiHemiLabel) -> list[mne.Label]:
    """List a label's part in each hemisphere that it has."""
    return [label] if isinstance(label, mne.Label) else [label.lh, label.rh]


def source_positions(forward: mne.Forward) -> Array:
    """Get the positions of all sources, which must be in head coordinates."""
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward is not in head coordinates. Compute it with "
            "mne.make_forward_solution."
        )
    return np.asarray(forward["source_rr"], dtype=float)


def match_positions(forward: mne.Forward, positions: Array) -> Array | None:
    """Find the sources at given positions, or None if any is not in the forward."""
    distance, index = KDTree(source_positions(forward)).query(positions)
    return np.unique(index) if distance.max() < SAME_POINT else None


def subject_of(src: mne.SourceSpaces) -> str | None:
    """Get the subject of a source space, if it records one."""
    return src[0].get("subject_his_id")


def _mask(forward: mne.Forward, region: Any) -> Array:
    src = forward["src"]
    if isinstance(region, Sphere):
        offsets = source_positions(forward) - region.center
        return np.linalg.norm(offsets, axis=1) <= region.radius
    if isinstance(region, mne.BiHemiLabel):
        return _mask(forward, region.lh) | _mask(forward, region.rh)
    if isinstance(region, mne.Label):
        return label_mask(src, region)
    if isinstance(region, mne.SourceSpaces):
        return _subset_mask(forward, region)
    if isinstance(region, str):
        return _named_volume_mask(forward, region)
    raise TypeError(
        "A region must be a Label, BiHemiLabel, SourceSpaces, Sphere, the name of a "
        f"volume label, a list of these, or None, got {type(region).__name__}."
    )


def _check_subject(src: mne.SourceSpaces, subject: str | None, region: Any) -> None:
    if subject and subject_of(src) and subject != subject_of(src):
        raise ValueError(
            f"The region {describe(region)} belongs to subject {subject!r}, but the "
            f"forward to {subject_of(src)!r}. Morph it, or use this subject's own."
        )


def label_mask(src: mne.SourceSpaces, label: mne.Label) -> Array:
    """Mask the sources of a source space that lie in a cortical label."""
    _check_subject(src, label.subject, label)
    wanted = [s["type"] == "surf" and s["id"] == HEMISPHERES[label.hemi] for s in src]
    if not any(wanted):
        raise ValueError(
            f"The label {describe(label)} lies on a cortical surface that this "
            f"{src.kind} source space does not have. Use a Sphere instead."
        )
    if len(label) and label.vertices.max() >= src[wanted.index(True)]["np"]:
        raise ValueError(
            f"The label {describe(label)} has vertices that the forward's surface "
            "lacks, so it belongs to another subject. Morph it to this one."
        )
    masks = [np.isin(s["vertno"], label.vertices) & ok for s, ok in zip(src, wanted)]
    return np.concatenate(masks)


def _subset_mask(forward: mne.Forward, subset: mne.SourceSpaces) -> Array:
    _check_subject(forward["src"], subject_of(subset), subset)
    points = np.concatenate([s["rr"][s["vertno"]] for s in subset])
    if subset[0]["coord_frame"] != forward["coord_frame"]:
        points = mne.transforms.apply_trans(forward["mri_head_t"], points)
    return KDTree(points).query(source_positions(forward))[0] < SAME_POINT


def _named_volume_mask(forward: mne.Forward, name: str) -> Array:
    src = forward["src"]
    names = [s.get("seg_name") for s in src]
    if name not in names:
        known = listing([n for n in names if n]) or "none"
        hint = " To use a file, call mne.read_label." if Path(name).suffix else ""
        raise ValueError(
            f"The forward has no volume label {name!r}; it has {known}. Make them "
            f"with mne.setup_volume_source_space(volume_label=...).{hint}"
        )
    return np.repeat([n == name for n in names], [s["nuse"] for s in src])
