"""Small tools that tests share."""

import mne
import numpy as np

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse

WINDOW = {"tmin": 0.03, "tmax": 0.09}
TIMES = np.arange(-60, 61) / 300


def visible_source(forward, near, within=0.008):
    """The source around a point whose field along the normal is strongest."""
    distance = np.linalg.norm(forward["source_rr"] - near, axis=1)
    close = np.flatnonzero(distance <= max(within, distance.min()))
    fields = normal_gain(forward, forward.ch_names, close)
    return int(close[np.linalg.norm(fields, axis=0).argmax()])


def error_mm(dipole, position):
    """The distance from a dipole to a point."""
    return 1e3 * np.linalg.norm(dipole.pos[0] - position)


def dipole_response(info, bem, trans, position, orientation, amplitude=50e-9):
    """The noise-free pulse of a dipole anywhere, by MNE's own forward model."""
    dipole = mne.Dipole([0], [position], [1], [orientation], [100])
    field = mne.make_forward_dipole(dipole, bem, info, trans)[0]["sol"]["data"]
    return amplitude * field * pulse(TIMES)


def peak(stc, forward):
    """The position of a map's highest point."""
    return forward["source_rr"][mb.expand(stc, forward).data[:, 0].argmax()]


def projector(vector, inst):
    """A pending projector of one direction."""
    row, names = (vector / np.linalg.norm(vector))[None], list(inst.ch_names)
    data = {"nrow": 1, "ncol": len(names), "row_names": None, "col_names": names}
    return mne.Projection(data=data | {"data": row}, desc="artifact")
