"""Compute the lead fields of a few points, from a head model."""

from functools import cache, partial

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans, invert_transform
from scipy.spatial import ConvexHull

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import channel_types, indices_of

_SCALP = 0.3  # siemens per metre
_BOUNDLESS = 1e3  # metres; the surface of a conductor this large adds no field


def point_fields(
    info: mne.Info,
    names: list[str],
    points: Array,
    bem: mne.bem.ConductorModel,
    mri_to_head: Transform,
    ignore_ref: bool,
) -> Array:
    """Get the ``(n_points, 3, n_channels)`` fields of points inside the skull.

    Positions and axes are those of the head. A point that MNE finds outside gets NaN.
    """
    solve = partial(_solve, info, names, mri_to_head, ignore_ref)
    is_meg = "eeg" not in channel_types(info, names)
    if bem["is_sphere"] or bem.get("solver", "mne") != "mne" or not is_meg:
        return solve(points, bem)
    # MNE takes far longer to set a BEM up for MEG than to get the fields of points.
    vertices, normals = _surface_currents(bem, mri_to_head)
    primary = solve(np.vstack([points, vertices]), _boundless_medium())
    secondary = np.einsum("vx,vxc->cv", normals, primary[len(points) :])
    potentials = _potentials(points, vertices) * _per_vertex(bem, "source_mult")
    return primary[: len(points)] - potentials @ (secondary @ bem["solution"]).T


def boundless_fields(info: mne.Info, names: list[str], points: Array) -> Array:
    """Get the ``(n_points, 3, n_channels)`` MEG fields of points anywhere in a head."""
    meg = mne.pick_types(info, meg=True, ref_meg=True, exclude=[])
    info, same = mne.pick_info(info, meg, verbose="error"), Transform("mri", "head")
    # Reference sensors are far away, and an ICA does not keep them.
    for channel in info["chs"]:
        channel["coil_type"] = int(channel["coil_type"]) & 0xFFFF
    return _solve(info, names, same, True, points, _boundless_medium())


def scalp_potentials(points: Array, electrodes: Array) -> Array:
    """Get the potentials of points outside the skull, as below a flat skin."""
    return 2 * _potentials(points, electrodes) / _SCALP


def _solve(
    info: mne.Info,
    names: list[str],
    mri_to_head: Transform,
    ignore_ref: bool,
    points: Array,
    model: mne.bem.ConductorModel,
) -> Array:
    in_mri = apply_trans(invert_transform(mri_to_head), points)
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    on_inside = "ignore" if model is _boundless_medium() else "raise"
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": in_mri, "nn": normals})
        forward = mne.make_forward_solution(
            info,
            mri_to_head,
            src,
            model,
            ignore_ref=ignore_ref,
            on_inside=on_inside,
        )
    gain = forward["sol"]["data"][indices_of(names, forward["sol"]["row_names"])]
    fields = np.full((len(points), 3, len(names)), np.nan)
    fields[forward["src"][0]["vertno"]] = gain.T.reshape(-1, 3, len(names))
    return fields


def _surface_currents(
    bem: mne.bem.ConductorModel, mri_to_head: Transform
) -> tuple[Array, Array]:
    """Get the BEM's vertices, and the dipole for which a unit potential at each stands.

    By Geselowitz's formula, the volume currents have the field of dipoles across the
    surfaces, in proportion to the potential, the area and the step in conductivity.
    """
    vertices, normals = [], []
    for surface in bem["surfs"]:
        vertices.append(apply_trans(mri_to_head, surface["rr"]))
        corners = vertices[-1][surface["tris"]]
        doubled = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals.append(np.zeros_like(vertices[-1]))
        np.add.at(normals[-1], surface["tris"], doubled[:, None] / 6)
    steps = _per_vertex(bem, "field_mult")[:, None]
    return np.vstack(vertices), steps * np.vstack(normals)


def _potentials(points: Array, vertices: Array) -> Array:
    """Get the ``(n_points, 3, n_vertices)`` potentials in a boundless medium."""
    offsets = vertices.T - points[..., None]
    return offsets / (4 * np.pi * np.sum(offsets**2, axis=1, keepdims=True) ** 1.5)


def _per_vertex(bem: mne.bem.ConductorModel, key: str) -> Array:
    return np.repeat(bem[key], [len(surface["rr"]) for surface in bem["surfs"]])


@cache
def _boundless_medium() -> mne.bem.ConductorModel:
    """Make a BEM of one huge octahedron."""
    corners = _BOUNDLESS * np.vstack([np.eye(3), -np.eye(3)])
    faces = ConvexHull(corners).simplices
    inward = np.linalg.det(corners[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    surface = {
        "rr": corners,
        "tris": faces,
        "np": len(corners),
        "ntri": len(faces),
        "id": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
        "sigma": 1.0,
        "coord_frame": FIFF.FIFFV_COORD_MRI,
    }
    with np.errstate(all="ignore"):  # at a face's own corners, which MNE then replaces
        return mne.make_bem_solution([surface], verbose="error")
