"""From a source space to patches, and from patches to the sources of a forward."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._methods.patches.maths.tiling import Mesh, cover
from mne_beamspace._prepare.regions import (
    HEMISPHERES,
    SAME_POINT,
    OneRegion,
    describe,
    halves,
    label_mask,
    select_sources,
    subject_of,
)
from mne_beamspace._utils.logging import warn


def tile_hemisphere(
    src: mne.SourceSpaces,
    hemi: str,
    labels: Sequence[mne.Label] | None,
    area: float,
    overlap: float,
    mri_to_head: mne.transforms.Transform | None,
) -> list[mne.Label]:
    """Cover a hemisphere's sources, or those in some labels, with patches."""
    cortex = _cortex(src, hemi)
    if cortex is None or cortex["nuse"] == 0 or labels == []:
        return []
    mesh = Mesh.of(cortex["rr"], cortex["tris"])
    owners = mesh.nearest(cortex["vertno"])
    inside = np.arange(cortex["np"])
    if labels is not None:
        inside = np.unique(np.concatenate([_filled(x, cortex, owners) for x in labels]))
    sources = np.flatnonzero(np.isin(inside, cortex["vertno"]))
    cells = np.bincount(owners[owners >= 0], mesh.areas[owners >= 0])
    _check_area(area, np.median(cells[inside[sources]]), mesh.areas[inside].sum())

    discs = cover(mesh.part(inside), sources, area, overlap)
    distinct = {disc.tobytes(): inside[disc] for disc in discs}
    points = _mri_positions(cortex, labels or [], mri_to_head)
    return [
        mne.Label(
            vertices,
            points[vertices] if np.isfinite(points[vertices]).all() else None,
            hemi=hemi,
            name=f"patch_{1e6 * area:.0f}mm2_{number}-{hemi}",
            subject=subject_of(src),
        )
        for number, vertices in enumerate(distinct.values())
    ]


def split_labels(src: mne.SourceSpaces, label: Any) -> list[mne.Label]:
    """List the one-hemisphere labels in a region, each of which must hold a source."""
    if type(label) in (list, tuple):
        if len(label) == 0:
            raise ValueError(
                "The list of labels is empty. None means the whole cortex."
            )
        return [part for item in label for part in split_labels(src, item)]
    if not isinstance(label, mne.Label | mne.BiHemiLabel):
        raise TypeError(
            "label must be a Label, a BiHemiLabel, a list of these, or None, got "
            f"{type(label).__name__}."
        )
    parts = [part for part in halves(label) if label_mask(src, part).any()]
    if not parts:
        raise ValueError(
            f"The label {describe(label)} holds no source of the source space. Use a "
            "larger label or a finer source space."
        )
    return parts


def find_members(forward: mne.Forward, patches: Sequence[OneRegion]) -> list[Array]:
    """List the forward's sources in each patch.

    This is :func:`select_sources` for thousands of labels. It leaves to that function
    all other kinds of region, and every label that is to be refused.
    """
    src, tables = forward["src"], {}
    starts = np.cumsum([0] + [part["nuse"] for part in src])
    for part, start in zip(src, starts):
        if part["type"] == "surf":
            tables[part["id"]] = np.full(part["np"], -1)
            tables[part["id"]][part["vertno"]] = start + np.arange(part["nuse"])

    def members(patch: OneRegion) -> Array:
        if isinstance(patch, mne.Label) and patch.subject in (None, subject_of(src)):
            table = tables.get(HEMISPHERES[patch.hemi], np.zeros(0))
            if len(patch) and patch.vertices.max() < len(table):
                found = table[patch.vertices]
                if found.max() >= 0:
                    return found[found >= 0]
        return select_sources(forward, [patch])

    return [members(patch) for patch in patches]


def merged(patches: Sequence[OneRegion]) -> list[OneRegion]:
    """Join the labels of each hemisphere, so that their union is found quickly."""
    regions = [patch for patch in patches if not isinstance(patch, mne.Label)]
    labels = [patch for patch in patches if isinstance(patch, mne.Label)]
    for hemi in HEMISPHERES:
        if parts := [label.vertices for label in labels if label.hemi == hemi]:
            vertices = np.unique(np.concatenate(parts))
            regions.append(mne.Label(vertices, hemi=hemi, name=f"the patches ({hemi})"))
    return regions


def _cortex(src: mne.SourceSpaces, hemi: str) -> Any:
    surfaces = (part for part in src if part["type"] == "surf")
    return next((part for part in surfaces if part["id"] == HEMISPHERES[hemi]), None)


def _mri_positions(
    cortex: Any,
    labels: Sequence[mne.Label],
    mri_to_head: mne.transforms.Transform | None,
) -> Array:
    """Place a surface's vertices in the MRI; NaN where that cannot be done.

    MNE adds two labels only if their shared positions agree to the last bit. So those
    of ``labels`` are taken over, and the rest rounded as in the surface's file.
    """
    if cortex["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI:
        points = np.array(cortex["rr"], dtype=float)
    elif mri_to_head is None:
        points = np.full(cortex["rr"].shape, np.nan)
    else:
        to_mri = mne.transforms.invert_transform(mri_to_head)
        millimetres = 1e3 * mne.transforms.apply_trans(to_mri, cortex["rr"])
        points = millimetres.astype(np.float32).astype(float) / 1e3
    for label in labels:
        differs = np.abs(label.pos - points[label.vertices]) > SAME_POINT
        if label.pos.any() and not differs.any():
            points[label.vertices] = label.pos
    return points


def _filled(label: mne.Label, cortex: Any, owners: Array) -> Array:
    """Get a label's vertices; if it lists only sources, also those between them."""
    if np.isin(label.vertices, cortex["vertno"]).all():
        return np.flatnonzero(np.isin(owners, label.vertices))
    return label.vertices


def _check_area(area: float, per_source: float, total: float) -> None:
    if area < per_source:
        raise ValueError(
            f"area={area:g} m² ({1e6 * area:.3g} mm²) is below the source spacing: "
            f"each source stands for {1e6 * per_source:.3g} mm². Use a larger area or "
            "a finer source space."
        )
    if area > total:
        warn(
            f"The region has only {1e6 * total:.0f} mm², so its patches are smaller "
            f"than the {1e6 * area:.0f} mm² that were asked for."
        )
