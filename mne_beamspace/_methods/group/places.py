"""Bring a person's source points to the template, and the group's map onto it."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._prepare.template.head import load_template
from mne_beamspace._prepare.template.subject import SUBJECT
from mne_beamspace._solve.anatomy import Folder, subject_folder, with_anatomy
from mne_beamspace._solve.grid import Grid
from mne_beamspace._solve.record import Record


def common_places(record: Record, subjects_dir: Folder, name: str) -> tuple[Array, str]:
    """Get all of a person's points in MNI metres, and say how they came there."""
    grid, way = record.grid, "on the template"
    if not grid.in_mni:
        folder, way = subject_folder(grid.subject, subjects_dir), "through MNI space"
        if folder and all(_sphere(folder, hemi).is_file() for hemi in grid.hemispheres):
            return _morphed(grid, folder, name), "by the spherical morph"
        if record.head_to_mni is None:
            record = with_anatomy(record, folder)
    if (mni := record.to_mni(grid.positions)) is None:
        raise ValueError(
            f"{name} has no known anatomy, so its places cannot be compared with the "
            f"others'. Its forward's subject is {grid.subject!r}. Pass a subjects_dir "
            "that has the subject's sphere.reg surfaces (for a cortex), or its MRI and "
            "talairach.xfm; or fit the person on the template."
        )
    return mni / 1e3, way


@cache
def template_grid(on_cortex: bool) -> Grid:
    """Get the template's usual cortex, or a volume, with MNI space as the head's."""
    with mne.use_log_level("warning"):
        src = load_template()._sources("ico4" if on_cortex else 0.007)
    positions = np.vstack([part["rr"][part["vertno"]] for part in src])
    return Grid(
        src.kind,
        SUBJECT,
        np.eye(4),
        positions,
        [part["vertno"] for part in src],
        ["lh", "rh"] if on_cortex else [""],
        [int(part["np"]) for part in src],
        np.arange(len(positions)),
    )


def _sphere(folder: Path, hemi: str) -> Path:
    return folder / "surf" / f"{hemi}.sphere.reg"


def _morphed(grid: Grid, folder: Path, name: str) -> Array:
    """Take each vertex to the template's nearest on the registered sphere.

    This is MNE's sparse morph. Its own function would first map every vertex of both
    meshes, and write that into a ``subjects_dir`` that must hold the template too.
    """
    template, places = load_template().subjects_dir / SUBJECT, []
    for hemi, vertices, size in zip(grid.hemispheres, grid.vertices, grid.n_vertices):
        own, common = (
            mne.read_surface(_sphere(f, hemi))[0] for f in (folder, template)
        )
        if len(own) != size:
            raise ValueError(f"The surfaces in {folder} are not those of {name}.")
        common /= np.linalg.norm(common, axis=1, keepdims=True)
        white = mne.read_surface(template / "surf" / f"{hemi}.white")[0]
        rays = own[vertices] / np.linalg.norm(own[vertices], axis=1, keepdims=True)
        places.append(white[KDTree(common).query(rays)[1]] / 1e3)
    return np.vstack(places)
