"""Add to a record what a subject's FreeSurfer folder says of its places."""

import os
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._prepare.template.head import load_template
from mne_beamspace._prepare.template.subject import SUBJECT
from mne_beamspace._solve.atlas import UNNAMED, nearest_names
from mne_beamspace._solve.grid import Grid
from mne_beamspace._solve.record import Record

Folder = str | os.PathLike[str] | None


def subject_folder(subject: str | None, subjects_dir: Folder) -> Path | None:
    """Find a subject in ``subjects_dir``, in MNE's own, or else as the template."""
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root and subject and (folder := Path(root).expanduser() / subject).is_dir():
        return folder
    if subject == SUBJECT:
        return load_template(verbose="error").subjects_dir / SUBJECT
    if subject and subjects_dir:
        raise FileNotFoundError(
            f"subjects_dir={str(root)!r} has no folder for the subject {subject!r}."
        )
    return None


def with_anatomy(record: Record, folder: Path | None) -> Record:
    """Add the subject's MNI transform and parcellation, where the record lacks them."""
    if folder is None:
        return record
    if record.head_to_mni is None and _has_talairach(folder):
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]
        record = replace(record, head_to_mni=to_mni @ record.grid.head_to_mri)
    if (
        record.parcels is None
        and (names := _own_names(record.grid, folder)) is not None
    ):
        parts, parcels = np.unique(names, return_inverse=True)
        record = replace(record, parcels=parcels, parcel_names=parts.tolist())
    return record


def _has_talairach(folder: Path) -> bool:
    has_mri = any((folder / "mri" / name).is_file() for name in ("orig.mgz", "T1.mgz"))
    return has_mri and (folder / "mri" / "transforms" / "talairach.xfm").is_file()


def _own_names(grid: Grid, folder: Path) -> Array | None:
    """Name the points by the cortex's ``aparc``, and those off it by ``aparc+aseg``."""
    positions = grid.positions[grid.scanned]
    names = _on_cortex(1e3 * grid.to_mri(positions), folder)
    if not (folder / "mri" / "aparc+aseg.mgz").is_file():
        return names
    if names is None:
        names = np.full(len(positions), UNNAMED, dtype=object)
    if (rest := names == UNNAMED).any():
        zeros = np.zeros(rest.sum())
        dipole = mne.Dipole(zeros, positions[rest], zeros, 0 * positions[rest], zeros)
        to_mri = mne.transforms.Transform("head", "mri", grid.head_to_mri)
        names[rest] = dipole.to_volume_labels(
            to_mri, folder.name, "aparc+aseg", folder.parent, verbose="error"
        )
    return names


def _on_cortex(points: Array, folder: Path) -> Array | None:
    labels = [
        label
        for hemi in ("lh", "rh")
        if (folder / "surf" / f"{hemi}.white").is_file()
        and (folder / "label" / f"{hemi}.aparc.annot").is_file()
        for label in mne.read_labels_from_annot(
            folder.name, hemi=hemi, subjects_dir=folder.parent, verbose="error"
        )
    ]
    if not labels:
        return None
    names = np.array([label.name for label in labels], dtype=object)
    tree = KDTree(1e3 * np.vstack([label.pos for label in labels]))
    return nearest_names(points, tree, names.repeat([len(x.pos) for x in labels]))
