"""Write a FreeSurfer subject from the anatomy inside the MNE and nilearn wheels."""

import re
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np
from scipy.spatial import ConvexHull, KDTree

from mne_beamspace._core import Array

SUBJECT = "fsaverage5"

_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
_N_BEM_VERTICES = 642
_SKULL_CENTER = np.array([0.0, -18.0, 10.0])  # mm
_TALAIRACH = """MNI Transform File

Transform_Type = Linear;
Linear_Transform =
1 0 0 0
0 1 0 0
0 0 1 0;
"""


def is_fsaverage(subject: str | None, head_to_mri: Array) -> bool:
    """Know fsaverage by its name or, for a source space without one, by its trans."""
    if subject:
        return bool(re.fullmatch(r"fsaverage(\d|_sym)?", subject))
    return np.allclose(head_to_mri, _head_to_mri(), atol=1e-5)


@cache
def _head_to_mri() -> Array:
    return mne.read_trans(_FSAVERAGE / "fsaverage-trans.fif")["trans"]


def build_subject(subjects_dir: Path) -> None:
    """Build the subject aside and move it in, so that none is ever half-made."""
    subjects_dir.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=subjects_dir, prefix=".build-") as scratch:
        draft = Path(scratch) / SUBJECT
        for folder in ("surf", "bem", "label", "mri/transforms"):
            (draft / folder).mkdir(parents=True)
        _write_cortex(draft / "surf")
        _write_head(draft)
        _write_mri(draft / "mri")
        try:
            draft.rename(subjects_dir / SUBJECT)
        except OSError:
            if not (subjects_dir / SUBJECT).is_dir():  # else another process won
                raise


def _write_cortex(folder: Path) -> None:
    from nilearn.datasets import fetch_surf_fsaverage
    from nilearn.surface import load_surf_data, load_surf_mesh

    files = fetch_surf_fsaverage(SUBJECT)  # this mesh ships inside the wheel
    meshes = {"white": "white", "pial": "pial", "inflated": "infl"}
    meshes |= {"sphere": "sphere", "sphere.reg": "sphere"}
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in meshes.items():
            mesh = load_surf_mesh(files[f"{key}_{side}"])
            mne.write_surface(folder / f"{hemi}.{name}", mesh.coordinates, mesh.faces)
        for name in ("curv", "sulc"):
            values = load_surf_data(files[f"{name}_{side}"])
            nib.freesurfer.write_morph_data(folder / f"{hemi}.{name}", values)


def _write_head(subject: Path) -> None:
    """Write three nested surfaces, all sampled along the same rays."""
    rays = mne.read_surface(subject / "surf" / "lh.sphere")[0][:_N_BEM_VERTICES]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    faces = ConvexHull(rays).simplices
    inward = np.linalg.det(rays[faces]) < 0
    faces[inward] = faces[inward, ::-1]

    inner = _radii("fsaverage-inner_skull-bem.fif", rays) + 1.0
    scalp = np.clip(_radii("fsaverage-head.fif", rays), inner + 9.0, inner + 30.0)
    outer = inner + np.minimum(0.5 * (scalp - inner), 7.0)
    layers = {"inner_skull": inner, "outer_skull": outer, "outer_skin": scalp}
    for name, radii in layers.items():
        points = _SKULL_CENTER + rays * radii[:, None]
        mne.write_surface(subject / "bem" / f"{name}.surf", points, faces)
    for name in ("head", "trans", "fiducials"):
        target = subject / "bem" / f"{SUBJECT}-{name}.fif"
        shutil.copyfile(_FSAVERAGE / f"fsaverage-{name}.fif", target)


def _radii(fname: str, rays: Array) -> Array:
    """Measure how far, in mm, one of MNE's surfaces lies along each ray."""
    points = 1e3 * mne.read_bem_surfaces(_FSAVERAGE / fname)[0]["rr"] - _SKULL_CENTER
    radii = np.linalg.norm(points, axis=1)
    nearest = KDTree(points / radii[:, None]).query(rays, k=4)[1]
    return radii[nearest].mean(axis=1)


def _write_mri(folder: Path) -> None:
    """Put the MNI152 brain on FreeSurfer's grid, where MRI and MNI space agree."""
    from nibabel.processing import resample_from_to
    from nilearn.datasets import load_mni152_template

    affine = np.array([[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]])
    brain: Any = resample_from_to(
        load_mni152_template(resolution=1), ((256,) * 3, affine), order=0
    )
    values = brain.get_fdata()
    voxels = np.round(values * (255 / values.max())).astype(np.uint8)
    nib.save(nib.MGHImage(voxels, affine.astype(float)), folder / "T1.mgz")
    shutil.copyfile(folder / "T1.mgz", folder / "orig.mgz")
    (folder / "transforms" / "talairach.xfm").write_text(_TALAIRACH)
