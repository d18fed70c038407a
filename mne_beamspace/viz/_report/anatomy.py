"""Name a position in a subject's brain."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._solve.grid import Grid

_NEAR_CORTEX = 10.0  # mm; a deeper position takes no name from the cortex


def mni_positions(positions: Array, grid: Grid, folder: Path) -> Array | None:
    """Convert head positions to MNI millimetres, if the subject has that transform."""
    try:
        to_mni = mne.read_talxfm(folder.name, folder.parent)
    except OSError:  # the transform is missing, or the MRI that it refers to
        return None
    return 1e3 * mne.transforms.apply_trans(to_mni, grid.to_mri(positions))


def region_names(positions: Array, grid: Grid, folder: Path) -> list[str] | None:
    """Look head positions up in the Desikan-Killiany atlas, if the subject has it."""
    to_mri = mne.Transform("head", "mri", grid.head_to_mri)
    points = 1e3 * grid.to_mri(positions)
    on_cortex, in_volume = _on_cortex(points, folder), None
    if (folder / "mri" / "aparc+aseg.mgz").is_file():
        zeros = np.zeros(len(positions))
        dipole = mne.Dipole(zeros, positions, zeros, 0 * positions, zeros)
        in_volume = dipole.to_volume_labels(
            to_mri, folder.name, "aparc+aseg", folder.parent
        )
    if on_cortex is None:
        return in_volume
    fallback = in_volume or ["not near the cortex"] * len(points)
    return [name or other for name, other in zip(on_cortex, fallback)]


def _on_cortex(points: Array, folder: Path) -> list[str] | None:
    vertices, names = [], []
    for hemi in ("lh", "rh"):
        white = folder / "surf" / f"{hemi}.white"
        if white.is_file() and (folder / "label" / f"{hemi}.aparc.annot").is_file():
            for label in mne.read_labels_from_annot(
                folder.name, hemi=hemi, subjects_dir=folder.parent
            ):
                vertices.append(1e3 * label.pos)
                names += [label.name] * len(label.pos)
    if not names:
        return None
    distances, nearest = KDTree(np.vstack(vertices)).query(points)
    return [names[i] if d < _NEAR_CORTEX else "" for i, d in zip(nearest, distances)]
