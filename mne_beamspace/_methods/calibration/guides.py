"""Read dipoles whose places are given, and the responses that they evoked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.interpolation import interpolate
from mne_beamspace._core.kernel import Sources
from mne_beamspace._methods.calibration.maths.fit import Sensors
from mne_beamspace._methods.calibration.maths.topographies import (
    Topographies,
    peak_topographies,
)
from mne_beamspace._prepare.channels import common_channels, indices_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.recording import read_recording
from mne_beamspace._prepare.regions import source_positions
from mne_beamspace._prepare.sensors import Space, make_sensor_space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.checks import check_type

DipolesLike: TypeAlias = mne.Dipole | Sequence[mne.Dipole]

_MAX_DISTANCE = 0.02  # from a dipole to the nearest source, in metres
_N_AROUND = 400  # sources, which span the fields near the guides
_SILENT = 0.01  # a field, relative to that of the other orientations


@dataclass(frozen=True)
class Places:
    """Dipoles, each at its strongest.

    Attributes
    ----------
    positions, orientations : ndarray, shape (n_dipoles, 3)
        In head coordinates. The orientations have unit length.
    amplitudes : ndarray, shape (n_dipoles,)
        The moments in A·m.
    """

    positions: Array
    orientations: Array
    amplitudes: Array

    @classmethod
    def of(cls, dipoles: DipolesLike, by_row: bool = False) -> "Places":
        """Read a list of dipoles or, ``by_row``, the rows of a single one."""
        if isinstance(dipoles, mne.Dipole):
            dipoles = (
                [dipoles[[i]] for i in range(len(dipoles))] if by_row else [dipoles]
            )
        check_type("dipoles", dipoles, mne.Dipole, list, tuple)
        if len(dipoles) == 0:
            raise ValueError("dipoles is empty. Give at least one mne.Dipole.")
        rows = []
        for dipole in dipoles:
            check_type("Each of the dipoles", dipole, mne.Dipole)
            peak = np.abs(dipole.amplitude).argmax()
            rows.append([*dipole.pos[peak], *dipole.ori[peak], dipole.amplitude[peak]])
        table = np.array(rows, dtype=float)
        lengths = np.linalg.norm(table[:, 3:6], axis=1, keepdims=True)
        usable = np.isfinite(table).all(axis=1) & (lengths[:, 0] > 0)
        if not usable.all():
            raise ValueError(
                f"Dipole {usable.argmin()} has NaN or infinite values, or an "
                "orientation of zero length. Give it a position and a direction."
            )
        return cls(table[:, :3], table[:, 3:6] / lengths, table[:, 6])

    def surroundings(self, forward: mne.Forward, count: int = _N_AROUND) -> Region:
        """Select the ``count`` sources nearest to each dipole."""
        ranks = range(1, min(count, forward["nsource"]) + 1)
        distance, near = KDTree(source_positions(forward)).query(self.positions, ranks)
        if (gap := distance[:, 0].max()) > _MAX_DISTANCE:
            raise ValueError(
                f"Dipole {distance[:, 0].argmax()} lies {1e3 * gap:.0f} mm from the "
                "forward's nearest source. Give positions in metres and in head "
                "coordinates, and a forward that covers them."
            )
        return Region(forward, np.unique(near), "the dipoles' surroundings")


def visible_fields(sources: Sources, places: Places) -> Array:
    """Get the ``(n_dims, n_dipoles)`` fields of unit moments; refuse a silent one."""
    gain = interpolate(sources, places.positions)[0]
    fields = np.einsum("pa,pad->dp", places.orientations, gain)
    typical = np.linalg.norm(sources.gain) / np.sqrt(len(sources))
    reference = np.maximum(np.linalg.norm(gain, axis=(1, 2)), _SILENT * typical)
    if (silent := np.linalg.norm(fields, axis=0) <= _SILENT * reference).any():
        raise ValueError(
            f"The sensors cannot see dipole {silent.argmax()}, as MEG cannot see a "
            "radial one in a sphere. Check its orientation, or leave it out."
        )
    return fields


@dataclass(frozen=True)
class Channels:
    """The channels to calibrate, scaled so that all types have equal lead fields.

    Attributes
    ----------
    space : Space
        The map to what is observed; orthonormal once the channels are scaled.
    units : ndarray, shape (n_channels,)
        The scale of each channel.
    background : ndarray, shape (n_dims, n_dims)
        The Gram matrix of the whole brain in ``space``.
    """

    space: Space
    units: Array
    background: Array

    @classmethod
    def of(cls, forward: mne.Forward, space: Space) -> "Channels":
        """Rescale a sensor space."""
        gram = Region.of(forward, None).background().gram(space.ch_names)
        power = {k: gram.diagonal()[space.kinds == k].mean() for k in set(space.kinds)}
        units = np.sqrt([power[kind] for kind in space.kinds])
        rows = np.linalg.qr((space.matrix * units).T)[0].T
        space = replace(space, matrix=rows / units)
        return cls(space, units, space.map(gram))

    def around(self, forward: mne.Forward, places: Places) -> Sensors:
        """Gather the lead fields around some dipoles."""
        scaled = replace(self.space, matrix=np.diag(1 / self.units))
        sources = places.surroundings(forward).sources(scaled)
        visible_fields(sources, places)
        return Sensors(self.space.matrix * self.units, self.background, sources)


def read_guides(
    guides: Sequence[mne.Evoked],
    forward: mne.Forward,
    tmin: float | None,
    tmax: float | None,
    rank: Rank,
) -> tuple[Channels, Topographies]:
    """Measure each guide's field, on the channels that are good in all of them."""
    names = list(guides[0].ch_names)
    for guide in guides:
        names = common_channels(guide.info, forward, within=names)
    recordings = [read_recording(guide, names, tmin, tmax) for guide in guides]
    live = set(names).intersection(*(r.ch_names for r in recordings))
    names = [name for name in names if name in live]
    data = [r.data[0, indices_of(names, r.ch_names)] for r in recordings]
    projs = {p["data"]["data"].tobytes(): p for g in guides for p in g.info["projs"]}
    space = make_sensor_space(
        guides[0].info,
        names,
        samples=np.hstack(data),
        projs=list(projs.values()),
        rank=rank,
    )
    channels = Channels.of(forward, space)
    data = [channels.space.matrix @ part for part in data]
    windows = [part[:, r.window] for part, r in zip(data, recordings)]
    if silent := [i for i, window in enumerate(windows) if not window.any()]:
        raise ValueError(
            f"Guide {silent[0]} is zero in the window. Set tmin and tmax around its "
            "response."
        )
    baselines = [part[:, r.baseline] for part, r in zip(data, recordings)]
    return channels, peak_topographies(windows, baselines, channels.background)
