"""Lay a scene out on the cortical surface, for either renderer."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._draw.scene import (
    ARROW_LENGTH,
    OUTLINE_COLOR,
    PATCH_COLOR,
    Scene,
    dipole_color,
    spread,
)

GYRUS_AND_SULCUS = (0.86, 0.66)  # shades of grey

_VIEW_RADIUS = 35.0  # the camera faces this much of the surface around the peak
_IN_SIGHT = 0.25  # cosine between a view and the side of the cortex that it still shows


@dataclass(frozen=True)
class Arrow:
    """A dipole as it is drawn: a ball at ``anchor``, and an arrow from ``tail``.

    It is seen best from the direction ``view``.
    """

    anchor: Array
    tail: Array
    direction: Array
    color: str
    view: Array


@dataclass(frozen=True)
class Hemisphere:
    """One half of the cortex, in the coordinates of the surface that is shown.

    Attributes
    ----------
    name : str
        ``"lh"`` or ``"rh"``.
    points, faces, normals : ndarray
        The mesh.
    values : ndarray, shape (n_points,)
        The map, blank where it was not computed.
    outlines : list of (ndarray, str)
        Line segments of shape ``(n_segments, 2, 3)``, and their colour.
    arrows : list of Arrow
        The dipoles.
    cloud, cloud_normals : ndarray, shape (n_resamples, 3)
        The bootstrap's positions, and the inflated surface's normals there.
    view : ndarray, shape (3,)
        The direction from the cortex to the camera.
    """

    name: str
    points: Array
    faces: Array
    normals: Array
    values: Array
    outlines: list[tuple[Array, str]]
    arrows: list[Arrow]
    cloud: Array
    cloud_normals: Array
    view: Array


def lay_out(scene: Scene, surface: str) -> list[Hemisphere]:
    """Prepare each hemisphere on which there is something to see."""
    if scene.folder is None:
        raise ValueError(
            "Drawing the cortex needs the subject's FreeSurfer folder. Pass "
            "subjects_dir, or set SUBJECTS_DIR."
        )
    return [
        _hemisphere(scene, scene.folder, part, surface)
        for part in np.unique(scene.grid.parts[scene.grid.scanned])
    ]


def panels(half: Hemisphere) -> list[Hemisphere]:
    """Choose still views that show every dipole, each with the marks on its side."""
    views = [half.view]
    for arrow in half.arrows:
        if np.max(np.array(views) @ arrow.view) < _IN_SIGHT:
            views.append(arrow.view)
    return [
        replace(
            half,
            view=view,
            arrows=[arrow for arrow in half.arrows if arrow.view @ view >= _IN_SIGHT],
            cloud=half.cloud[half.cloud_normals @ view > -_IN_SIGHT],
        )
        for view in views
    ]


def _hemisphere(scene: Scene, folder: Path, part: int, surface: str) -> Hemisphere:
    grid = scene.grid
    name, sources, own = grid.hemispheres[part], grid.vertices[part], grid.parts == part
    white, inflated, mesh = (
        mne.read_surface(folder / "surf" / f"{name}.{kind}", return_dict=True)[2]
        for kind in ("white", "inflated", surface)
    )
    if len(white["rr"]) != grid.n_vertices[part]:
        raise ValueError(f"The surfaces in {folder} are not those of the forward.")
    points, faces = mesh["rr"], mesh["tris"]
    normals = _normals(points, faces)
    values, region = spread(
        inflated["rr"][sources],
        scene.values[own],
        scene.region[own],
        inflated["rr"],
    )
    outlines = [(_outline(points, faces, normals, region), OUTLINE_COLOR)]
    for patch in scene.patches:
        if patch.hemi == name:
            inside = _patch_mask(patch, sources, inflated["rr"])
            outlines.append((_outline(points, faces, normals, inside), PATCH_COLOR))

    def project(positions: Array) -> tuple[Array, Array, Array]:
        """Tell which positions are on this side, their vertices, and where to draw."""
        here = np.flatnonzero(own[KDTree(scene.points).query(positions)[1]])
        vertices = KDTree(white["rr"]).query(positions[here])[1]
        places = points[vertices] if surface == "inflated" else positions[here]
        return here, vertices, places

    values = np.nan_to_num(values, nan=scene.blank)
    indices, vertices, anchors = project(scene.positions)
    outward = _normals(inflated["rr"], faces)
    arrows = []
    for i, vertex, anchor in zip(indices, vertices, anchors):
        direction = scene.directions[i]
        # An arrow that would vanish into the surface ends at its anchor instead.
        inward = surface == "inflated" and direction @ outward[vertex] < 0
        tail = anchor - ARROW_LENGTH * direction * inward
        view = _facing(inflated["rr"], outward, vertex)
        arrows.append(Arrow(anchor, tail, direction, dipole_color(i), view))
    strength = scene.strength(values) * region
    view = np.array([-1.0 if name == "lh" else 1.0, 0, 0])
    if arrows or strength.max() > 0.25 * (scene.limits[1] - scene.blank):
        peak = vertices[0] if arrows else int(strength.argmax())
        view = _facing(inflated["rr"], outward, peak)
    _, under, cloud = project(scene.cloud)
    marks = outlines, arrows, cloud, outward[under]
    return Hemisphere(name, points, faces, normals, values, *marks, view)


def _facing(points: Array, normals: Array, vertex: int) -> Array:
    near = np.linalg.norm(points - points[vertex], axis=1) < _VIEW_RADIUS
    view = normals[near & (normals @ normals[vertex] > 0)].sum(axis=0)
    return view / np.linalg.norm(view)


def _normals(points: Array, faces: Array) -> Array:
    a, b, c = points[faces.T]
    normals = np.zeros_like(points)
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)


def _patch_mask(patch: mne.Label, sources: Array, points: Array) -> Array:
    """Mark a patch's vertices, filling in one that lists only source points."""
    if np.isin(patch.vertices, sources).all():
        inside = np.isin(sources, patch.vertices)
        return spread(points[sources], np.zeros(len(sources)), inside, points)[1]
    return np.isin(np.arange(len(points)), patch.vertices)


def _outline(points: Array, faces: Array, normals: Array, inside: Array) -> Array:
    """Trace a smooth line between the vertices inside and those outside."""
    share = np.bincount(faces.ravel(), np.repeat(inside[faces].mean(axis=1), 3))
    share = share / np.bincount(faces.ravel()).clip(1)
    level = np.where(
        inside, np.maximum(share - 0.4, 0.02), np.minimum(share - 0.4, -0.02)
    )
    edges = np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1)
    start, end = edges[inside[edges[..., 0]] != inside[edges[..., 1]]].T
    along = (level[start] / (level[start] - level[end]))[:, None]
    lifted = points + 0.3 * normals
    return ((1 - along) * lifted[start] + along * lifted[end]).reshape(-1, 2, 3)


def camera_axes(view: Array) -> Array:
    """Get the picture's right, up and outward directions, keeping the head upright."""
    right = np.cross([0, 1e-3, 1], view)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(view, right), view])
