"""The one record in which an analysis ends. Results and pictures are views of it."""

from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, TypeVar

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.credible import PositionPosterior
from mne_beamspace._prepare.channels import indices_of
from mne_beamspace._solve.atlas import atlas_names, name_probabilities
from mne_beamspace._solve.grid import Grid, SourceMap
from mne_beamspace._utils.logging import Log

_T = TypeVar("_T")

_VERSION = version("mne-beamspace")


@dataclass(frozen=True, kw_only=True, eq=False)
class Traces:
    """The response at the channels, with projectors and the average reference applied.

    Attributes
    ----------
    description : str
        What the response is.
    times : ndarray, shape (n_times,)
        The times of an epoch.
    window, quiet : ndarray of bool, shape (n_times,)
        The samples that were localized, and those that were taken for noise alone.
    measured : ndarray, shape (n_traces, n_channels, n_times)
        The response. There is one trace, or one for each event.
    fitted : ndarray, shape (n_traces, n_channels, n_window) | None
        The part of it that the result explains, if that predicts a field.
    nave : int
        The number of trials that a trace is worth.
    """

    description: str
    times: Array
    window: Array
    quiet: Array
    measured: Array
    fitted: Array | None = None
    nave: int = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """All that is known of an analysis, as plain values. Positions are in the head.

    A field that is added needs a default, so that earlier files stay readable.

    Attributes
    ----------
    grid : Grid
        The source points.
    values : ndarray, shape (n_sources, n_times)
        The map, on the points that were scanned.
    tmin, tstep : float
        Its times.
    quantity : str
        What its values are, with their unit.
    maps_posterior : bool
        Whether they are the probabilities behind ``posteriors``.
    evidence : ndarray, shape (n_sources,) | None
        The log odds of a source at each point against none, not normalized.
    signs : ndarray, shape (n_sources,) | None
        For a change of power, 1 where it would be a rise and -1 where a fall.
    dipoles : list of mne.Dipole
        The dipoles.
    of_events : bool
        Whether each belongs to one trace, or else all to the same.
    posteriors : list of PositionPosterior
        Where the source of each may be, at the peak of its field; empty if unknown.
    probabilities, count_probabilities : ndarray | None
        As in :class:`~mne_beamspace.SourceModel`.
    reason : str | None
        Why there is no dipole, if more can be said than that none stands out.
    topographies : ndarray, shape (n_dipoles, n_channels) | None
        The field of each dipole's unit moment.
    whitener : ndarray, shape (n_white, n_channels) | None
        The metric in which the moments were fitted.
    surfaces : list of ndarray of int16, shape (n_vertices, 3)
        Each part's full mesh in MRI coordinates, in steps of 0.01 mm, for labels.
    head_to_mni : ndarray, shape (4, 4) | None
        The transform from head to MNI coordinates, both in metres.
    parcels : ndarray of int, shape (n_sources,) | None
        The part of the subject's own parcellation in which each scanned point lies.
    parcel_names : list of str
        The names of those parts.
    info : mne.Info | None
        The recording's channels, projectors and filters.
    ch_names : list of str
        The channels that were used.
    sensors : ndarray, shape (n_channels, 3) | None
        Where the forward has them.
    traces : Traces | None
        The response at those, unless the data were a covariance.
    fingerprints : list of str
        A hash of each epoch. Analyses that share one share data.
    settings : dict
        The method and its keywords. An object is given by the name of its class.
    log : Log | None
        What was decided for the user, and the warnings.
    version : str
        The release that made the analysis.
    """

    grid: Grid
    values: Array
    tmin: float = 0.0
    tstep: float = 1.0
    quantity: str = "Value of the map (arbitrary units)"
    maps_posterior: bool = False
    evidence: Array | None = None
    signs: Array | None = None
    dipoles: list[mne.Dipole] = field(default_factory=list)
    of_events: bool = False
    posteriors: list[PositionPosterior] = field(default_factory=list)
    probabilities: Array | None = None
    count_probabilities: Array | None = None
    reason: str | None = None
    topographies: Array | None = None
    whitener: Array | None = None
    surfaces: list[Array] = field(default_factory=list)
    head_to_mni: Array | None = None
    parcels: Array | None = None
    parcel_names: list[str] = field(default_factory=list)
    info: mne.Info | None = None
    ch_names: list[str] = field(default_factory=list)
    sensors: Array | None = None
    traces: Traces | None = None
    fingerprints: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    log: Log | None = None
    version: str = _VERSION

    def __deepcopy__(self, memo: dict) -> "Record":
        """Let the copies of a view share the record, which never changes."""
        return self

    def stc(self) -> SourceMap:
        """Get the map."""
        return self.behind(self.grid.stc(self.values, self.tmin, self.tstep))

    def localization(self) -> tuple[SourceMap, list[mne.Dipole]]:
        """Get the map and the dipoles."""
        return self.stc(), [self.behind(dipole.copy()) for dipole in self.dipoles]

    def behind(self, view: _T) -> _T:
        """Let an MNE object lead back to this record."""
        vars(view)["_record"] = self
        return view

    def radii(self, level: float, dipoles: Any = None) -> Array:
        """Get the radius of the ball that holds each source, around these rows."""
        pairs = zip(self.posteriors, dipoles or self.dipoles)
        return np.array([own.radius(dipole.pos[0], level) for own, dipole in pairs])

    def credible_set(self, index: int, level: float) -> Array:
        """Mask the fewest scanned points that hold one source."""
        points = self.grid.positions[self.grid.scanned]
        return self.posteriors[index].credible_set(points, level)

    def to_mni(self, points: Any) -> Array | None:
        """Convert head positions to MNI millimetres, if the anatomy is known."""
        if self.head_to_mni is None:
            return None
        points = np.reshape(points, (-1, 3))
        return 1e3 * mne.transforms.apply_trans(self.head_to_mni, points)

    def anatomy(self) -> list[list[tuple[str, float]]] | None:
        """Get the parts of the brain in which each source may lie, likeliest first."""
        points = self.grid.positions[self.grid.scanned]
        if self.parcels is not None:
            names = np.array(self.parcel_names)[self.parcels]
        elif (mni := self.to_mni(points)) is None:
            return None
        elif self.posteriors:
            names = atlas_names(mni)
        return [name_probabilities(names, p.density(points)) for p in self.posteriors]

    def measured(self, index: int = 0) -> mne.Evoked:
        """Get one trace, over the whole epoch."""
        assert self.traces is not None
        return self._evoked(self.traces.measured[index], slice(None), "Measured")

    def split(self, index: int = 0) -> dict[str, mne.Evoked]:
        """Get a trace in the window, its fit and the residual; nothing if no fit."""
        if (traces := self.traces) is None or traces.fitted is None:
            return {}
        data, fit = traces.measured[index][:, traces.window], traces.fitted[index]
        parts = {"Measured": data, "Fitted": fit, "Residual": data - fit}
        return {name: self._evoked(x, traces.window, name) for name, x in parts.items()}

    def _evoked(self, data: Array, samples: Array | slice, comment: str) -> mne.Evoked:
        assert self.traces is not None and self.info is not None
        picks = indices_of(self.ch_names, self.info.ch_names)
        info = mne.pick_info(self.info, picks, verbose="error")
        for proj in info["projs"]:
            proj["active"] = True
        evoked = mne.EvokedArray(data.copy(), info, 0, comment, self.traces.nave)
        # The constructor would round the times to multiples of the sampling interval.
        return evoked.shift_time(self.traces.times[samples][0], relative=False)


def record_behind(view: Any) -> Record | None:
    """Get the record of a map or a dipole, unless that was changed or reloaded."""
    record = getattr(view, "_record", None)
    if record is None:
        return None
    if isinstance(view, mne.Dipole):
        return record if any(same_dipole(view, d) for d in record.dipoles) else None
    # An expanded map has zeros around the record's values.
    ours, theirs = (values[values != 0] for values in (record.values, view.data))
    return record if np.array_equal(ours, theirs) else None


def same_dipole(one: mne.Dipole, other: mne.Dipole) -> bool:
    """Tell whether two dipoles have the same places and moments."""
    names = ("pos", "ori", "amplitude")
    return all(np.array_equal(getattr(one, n), getattr(other, n)) for n in names)
