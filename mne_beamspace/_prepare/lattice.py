"""Compute lead fields between the grid's points, from the head model."""

import os
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import mne
import mne.transforms
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.refine import Lattice, lattice_around
from mne_beamspace._prepare.calibrated import is_calibrated
from mne_beamspace._prepare.channels import compensation_grade, indices_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.point_fields import point_fields
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_type

BemLike: TypeAlias = mne.bem.ConductorModel | str | os.PathLike[str] | None
TransLike: TypeAlias = mne.transforms.Transform | str | os.PathLike[str] | None

_RADIUS_RANGE = (0.01, 0.02)  # of the search, in metres
_MAX_MISMATCH = 0.01  # above rounding, and below what another head model gives
_SKULL_MARGIN = 2e-4  # metres; a BEM is singular on its surface


@dataclass(frozen=True)
class HeadModel:
    """All that is needed to compute a lead field anywhere."""

    info: mne.Info
    bem: mne.bem.ConductorModel
    mri_to_head: mne.transforms.Transform
    _latest: dict[str, Lattice] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, info: mne.Info, forward: mne.Forward, bem: BemLike, trans: TransLike
    ) -> "HeadModel":
        """Read the user's arguments. The forward supplies a missing ``trans``."""
        if is_calibrated(forward):
            raise ValueError(
                "Cannot refine off the grid: the forward has been calibrated, and bem "
                "would give lead fields without the calibration. Leave bem out, and "
                "calibrate a finer source space."
            )
        if isinstance(bem, str | os.PathLike):
            bem = mne.read_bem_solution(bem, verbose="error")
        hint = "Make one with mne.make_bem_solution or mne.make_sphere_model."
        check_type("bem", bem, mne.bem.ConductorModel, hint=hint)
        return cls(info, bem, _mri_to_head(trans, forward))

    def lattice(self, region: Region, space: Space, picks: Array) -> Lattice:
        """Prepare for searches around some of the region's sources."""
        anchors = replace(region, indices=region.indices[np.unique(picks)])
        sample = range(0, len(anchors), -(-len(anchors) // 20))
        spacing = min(max(anchors.spacing_at(i) for i in sample), _RADIUS_RANGE[1])
        radius = float(np.clip(1.2 * spacing, *_RADIUS_RANGE))
        allowed = _Interior.of(self.bem, self.mri_to_head)
        around = lattice_around(anchors.positions, radius)
        points = np.vstack([anchors.positions, around[allowed(around)]])
        points, gain = self._fields(points, anchors, space)
        parts = space.source_rank, radius, max(spacing, radius / 2), allowed
        self._latest["channels"] = Lattice(points, gain, *parts)
        return Lattice(points, gain @ space.matrix.T, *parts)

    def channel_gain(self, anchor: Sources, position: Array) -> Array:
        """Get the ``(3, n_channels)`` lead field at a place in the latest lattice."""
        return self._latest["channels"].sources(anchor, position[None]).gain[0]

    def _fields(
        self, points: Array, anchors: Region, space: Space
    ) -> tuple[Array, Array]:
        """Compute lead fields as the forward's were, lest the two stages disagree."""
        info = _sensors(self.info, anchors.forward["info"], space.ch_names)
        meg = [name for name, k in zip(space.ch_names, space.kinds) if k != "eeg"]
        grade = compensation_grade(info, meg[0]) if meg else 0
        compensable = bool(grade and info["comps"])
        # A forward does not record whether it was made with the reference channels.
        for ignore_ref in [False, True] if compensable else [True]:
            gain = point_fields(
                info, space.ch_names, points, self.bem, self.mri_to_head, ignore_ref
            )
            mapped = gain[: len(anchors)] @ space.matrix.T
            mismatch = _mismatch(anchors.sources(space), mapped)
            if mismatch <= _MAX_MISMATCH:
                inside = np.isfinite(gain.sum(axis=(1, 2)))
                return points[inside], gain[inside]
        remedy = "Pass those from which the forward was computed for this recording."
        if grade and not compensable:
            remedy += (
                f" At compensation grade {grade}, the data must also keep their "
                "reference channels, which have been dropped."
            )
        raise ValueError(
            "Cannot refine off the grid: bem and trans give lead fields that differ "
            f"from the forward's by {100 * mismatch:.0f} %. {remedy} If the forward "
            "has been calibrated or changed since, leave bem out, and use a finer "
            "source space."
        )


@dataclass(frozen=True)
class _Interior:
    """Tells whether points lie behind the nearest faces of the inner skull."""

    centers: KDTree
    normals: Array

    @classmethod
    def of(
        cls, bem: mne.bem.ConductorModel, mri_to_head: mne.transforms.Transform
    ) -> "_Interior | _Ball":
        if bem["is_sphere"]:
            return _Ball(
                bem["r0"], bem["layers"][0]["rad"] if bem["layers"] else np.inf
            )
        skull = min(bem["surfs"], key=lambda surf: np.ptp(surf["rr"], axis=0).prod())
        corners = mne.transforms.apply_trans(mri_to_head, skull["rr"])[skull["tris"]]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return cls(KDTree(corners.mean(axis=1)), normals)

    def __call__(self, points: Array) -> Array:
        faces = self.centers.query(points, k=4)[1]
        offsets = points[:, None] - self.centers.data[faces]
        return (
            np.sum(offsets * self.normals[faces], axis=2).max(axis=1) < -_SKULL_MARGIN
        )


@dataclass(frozen=True)
class _Ball:
    """Tells whether points lie inside a sphere model's innermost shell."""

    center: Array
    radius: float

    def __call__(self, points: Array) -> Array:
        return (
            np.linalg.norm(points - self.center, axis=1) < self.radius - _SKULL_MARGIN
        )


def _mri_to_head(trans: TransLike, forward: mne.Forward) -> mne.transforms.Transform:
    # A forward is computed with MNE's own template transform under this name too.
    if trans is None or (isinstance(trans, str) and trans == "fsaverage"):
        return forward["mri_head_t"]
    is_file = isinstance(trans, str | os.PathLike)
    transform: mne.transforms.Transform = mne.read_trans(trans) if is_file else trans
    check_type("trans", transform, mne.transforms.Transform)
    if transform["to"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        return transform
    return mne.transforms.invert_transform(transform)


def _sensors(info: mne.Info, model: mne.Info, names: list[str]) -> mne.Info:
    """Keep the channels in use, placed as in the forward, and the references."""
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=[])
    picks = np.union1d(indices_of(names, info.ch_names), references).astype(int)
    info = mne.pick_info(info, picks, verbose="error")
    for ours, theirs in zip(*(indices_of(names, i["ch_names"]) for i in (info, model))):
        known = model["chs"][theirs]
        info["chs"][ours].update(loc=known["loc"].copy(), coil_type=known["coil_type"])
    if model.get("dev_head_t") is not None:
        info["dev_head_t"] = model["dev_head_t"]
    return info


def _mismatch(known: Sources, computed: Array) -> float:
    """Get the relative difference between two sets of lead fields."""
    if np.isnan(computed).any():  # this head model leaves a source outside the skull
        return 1.0
    difference = known.axes @ computed - known.gain
    return float(np.linalg.norm(difference) / (np.linalg.norm(known.gain) + 1e-300))
