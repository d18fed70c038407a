"""The fields of what is no brain: the eyes, muscles, and single channels."""

from itertools import compress, product

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._methods.components.maths.explain import EYES
from mne_beamspace._prepare.electrodes import stated_places
from mne_beamspace._prepare.point_fields import boundless_fields, scalp_potentials
from mne_beamspace._prepare.sensors import Space

# Where the right eye may be in head coordinates, from a child's to a large adult's.
_EYES = np.array(list(product([0.032], [0.06, 0.08, 0.1], [-0.03, -0.012, 0.005])))
_N_EYE_FIELDS = 8  # patterns that span an eye's fields from all those places
_CENTER = np.array([0.0, 0.0, 0.04])
_DEPTHS = {"eeg": 0.01, "meg": 0.025}  # metres from a sensor to a muscle below it
_N_NEIGHBOURS = 4  # of a sensor; a muscle may also lie halfway to each


def artifact_sources(
    info: mne.Info, forward: mne.Forward, space: Space
) -> dict[str, Sources]:
    """Get the candidates for each kind of artifact, by the words that name it."""
    names, eeg = space.ch_names, space.kinds == "eeg"
    sensors = stated_places(forward["info"], names)
    if not eeg.all():
        sensors[~eeg] = apply_trans(info["dev_head_t"], sensors[~eeg])
    kind = "eeg" if eeg.any() else "meg"
    muscles = _below(sensors[eeg if eeg.any() else ~eeg], _DEPTHS[kind])
    points = np.vstack([_EYES, _EYES * [-1, 1, 1], muscles])
    fields = np.empty((len(points), 3, len(names)))
    fields[..., eeg] = scalp_potentials(points, sensors[eeg])
    if meg := list(compress(names, ~eeg)):
        fields[..., ~eeg] = boundless_fields(info, meg, points)
    right, left, below = np.split(fields, [len(_EYES), 2 * len(_EYES)])
    # So crude a conductor does not tell how strong the EEG is beside the MEG.
    modalities = [space.matrix * own for own in (eeg, ~eeg) if own.any()]
    eyes = [
        np.vstack([_patterns(own @ matrix.T) for matrix in modalities])
        for own in (right + left, right, left)
    ]
    return {
        EYES: _unplaced(np.array(eyes)),
        "a muscle": _unplaced(below @ space.matrix.T),
        "a single channel": _unplaced(space.matrix.T[:, None]),
    }


def _patterns(gain: Array) -> Array:
    """Mix the fields of several places, as no one of them is quite a real eye's."""
    _, sizes, axes = np.linalg.svd(gain.reshape(-1, gain.shape[2]), full_matrices=False)
    return (sizes[:, None] / sizes[0] * axes)[:_N_EYE_FIELDS]


def _below(sensors: Array, depth: float) -> Array:
    """List places just under the sensors, and under the gaps between them."""
    sensors = np.unique(sensors, axis=0)
    nearest = KDTree(sensors).query(sensors, min(_N_NEIGHBOURS + 1, len(sensors)))[1]
    points = np.unique(np.vstack(sensors[:, None] + sensors[nearest]) / 2, axis=0)
    inward = _CENTER - points
    return points + depth * inward / np.linalg.norm(inward, axis=1, keepdims=True)


def _unplaced(gain: Array) -> Sources:
    """Make candidates whose place is of no interest."""
    count, n_orient, _ = gain.shape
    axes = np.broadcast_to(np.eye(n_orient, 3), (count, n_orient, 3))
    return Sources(gain, axes, np.zeros((count, 3)), np.zeros((count, 3)), n_orient)
