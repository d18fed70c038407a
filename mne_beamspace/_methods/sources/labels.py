"""Labels of the cortex around some of its sources."""

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._solve.grid import Grid
from mne_beamspace._solve.limits import MAX_SPACING

_STEP = 1e-5  # metres; 16 bits of these span a head, and keep a full mesh small


def pack_surfaces(forward: mne.Forward) -> list[Array]:
    """Get the vertices of each surface of a forward, as a record keeps them."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    meshes = [p["rr"] if p["type"] == "surf" else p["rr"][:0] for p in forward["src"]]
    steps = (mne.transforms.apply_trans(to_mri, mesh) / _STEP for mesh in meshes)
    return [np.round(mesh).astype(np.int16) for mesh in steps]


def make_label(
    grid: Grid, surfaces: list[Array], sources: Array, name: str
) -> mne.Label | mne.BiHemiLabel:
    """Take the vertices whose nearest source is one of these, and is not far."""
    labels = []
    for part in np.unique(grid.parts[sources]):
        hemi, mesh = grid.hemispheres[part], _STEP * surfaces[part]
        tree = KDTree(mesh[grid.vertices[part]])
        distances, nearest = tree.query(mesh)
        # At the rim of a restricted forward, a source is the nearest to much more.
        reach = tree.query(tree.data, k=[5])[0][:, 0].clip(max=MAX_SPACING)
        own = np.isin(np.flatnonzero(grid.parts == part), sources)
        vertices = np.flatnonzero(own[nearest] & (distances <= reach[nearest]))
        options = {"hemi": hemi, "name": f"{name}-{hemi}", "subject": grid.subject}
        labels.append(mne.Label(vertices, mesh[vertices], **options))
    return labels[0] if len(labels) == 1 else mne.BiHemiLabel(*labels, name=name)
