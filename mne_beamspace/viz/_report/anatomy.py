"""Name a position in a subject's brain."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array

_NEAR_CORTEX = 10.0  # mm; a deeper position takes no name from the cortex


def mni_positions(positions: Array, forward: mne.Forward, folder: Path) -> Array | None:
    """Convert head positions to MNI millimetres, if the subject has that transform."""
    if not (folder / "mri" / "transforms" / "talairach.xfm").is_file():
        return None
    return mne.head_to_mni(positions, folder.name, forward["mri_head_t"], folder.parent)


def region_names(
    positions: Array, forward: mne.Forward, folder: Path
) -> list[str] | None:
    """Look head positions up in the Desikan-Killiany atlas, if the subject has it."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    points = 1e3 * mne.transforms.apply_trans(to_mri, positions)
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
