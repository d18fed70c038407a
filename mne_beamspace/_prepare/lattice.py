"""Compute lead fields between the grid's points, from the head model."""

import os
from dataclasses import dataclass, replace
from typing import TypeAlias

import mne
import mne.transforms
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.refine import Lattice, lattice_around
from mne_beamspace._prepare.calibrated import is_calibrated
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_type

BemLike: TypeAlias = mne.bem.ConductorModel | str | os.PathLike[str] | None
TransLike: TypeAlias = mne.transforms.Transform | str | os.PathLike[str] | None

_RADIUS_RANGE = (0.01, 0.02)  # of the search, in metres
_MAX_MISMATCH = 0.01
_SKULL_MARGIN = 2e-4


@dataclass(frozen=True)
class HeadModel:
    """All that is needed to compute a lead field anywhere."""

    info: mne.Info
    bem: mne.bem.ConductorModel
    mri_to_head: mne.transforms.Transform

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
        points = np.vstack(
            [anchors.positions, lattice_around(anchors.positions, radius)]
        )
        computed = Region.of(self._forward(points, space), None).sources(space)
        _check_agreement(anchors, space, computed.positions, computed.gain)
        return Lattice(
            computed.positions,
            computed.gain,
            space.source_rank,
            radius,
            max(spacing, radius / 2),
            _Interior.of(self.bem, self.mri_to_head),
        )

    def _forward(self, points: Array, space: Space) -> mne.Forward:
        """Compute lead fields at those of the points that lie inside the skull."""
        in_mri = mne.transforms.apply_trans(
            mne.transforms.invert_transform(self.mri_to_head), points
        )
        normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        with mne.use_log_level("error"):
            src = mne.setup_volume_source_space(pos={"rr": in_mri, "nn": normals})
            return mne.make_forward_solution(
                self.info,
                self.mri_to_head,
                src,
                self.bem,
                meg=bool((space.kinds != "eeg").any()),
                eeg="eeg" in space.kinds,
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


def _check_agreement(anchors: Region, space: Space, points: Array, gain: Array) -> None:
    """Refuse a head model that is not the forward's, lest the two stages disagree."""
    known = anchors.sources(space)
    distance, nearest = KDTree(points).query(known.positions)
    difference = known.axes @ gain[nearest] - known.gain
    mismatch = np.linalg.norm(difference) / (np.linalg.norm(known.gain) + 1e-300)
    if distance.max() > 1e-5 or mismatch > _MAX_MISMATCH:
        raise ValueError(
            "Cannot refine off the grid: bem and trans give lead fields that differ "
            f"from the forward's by {100 * mismatch:.0f} %. Pass those from which the "
            "forward was computed for this recording. If it has been calibrated or "
            "changed since, leave bem out, and use a finer source space."
        )
