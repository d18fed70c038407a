"""Gather what a picture shows, in MRI coordinates and millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._draw.shown import Dipoles, listed
from mne_beamspace._prepare.regions import halves
from mne_beamspace._solve.anatomy import Folder, subject_folder
from mne_beamspace._solve.grid import Grid
from mne_beamspace._solve.peaks import find_peaks
from mne_beamspace._solve.record import Record

if TYPE_CHECKING:
    from matplotlib.colors import Colormap


DIPOLE_COLORS = ("#0072b2", "#009e73", "#9440c8", "#8c564b", "#cc79a7")
OUTLINE_COLOR = "#222222"
PATCH_COLOR = "#00a5b5"
CLOUD_COLOR = "#1b3a6b"
ARROW_LENGTH = 26.0
LEVELS = {0.95: "#f59b14", 0.5: "#d7301f"}  # the colours of credible regions

_FLOOR = 0.3  # of the map's range, below which there is no colour
_LONE_SOURCE_REACH = 5.0


@dataclass(frozen=True)
class Scene:
    """A map and all that is drawn on it.

    Attributes
    ----------
    grid : Grid
        The source space.
    points : ndarray, shape (n_sources, 3)
        All its sources.
    values : ndarray, shape (n_sources,)
        The map, which is NaN where it was not computed.
    region : ndarray of bool, shape (n_sources,)
        The sources to outline.
    limits : tuple of float
        The ends of the colour scale. They are opposite if the map is signed.
    quantity : str
        What the colours show.
    credible : bool
        Whether the values count the credible regions that hold each source.
    positions, directions : ndarray, shape (n_dipoles, 3)
        The dipoles, each at the time of its field's peak.
    cloud : ndarray, shape (n_points, 3)
        The positions of resamples, of single events, or along a path.
    patches : list of mne.Label
        Further areas to outline.
    folder : Path | None
        The FreeSurfer subject, if there is one.
    """

    grid: Grid
    points: Array
    values: Array
    region: Array
    limits: tuple[float, float]
    quantity: str
    credible: bool
    positions: Array
    directions: Array
    cloud: Array
    patches: list[mne.Label]
    folder: Path | None

    @property
    def signed(self) -> bool:
        """Whether the colours diverge from zero."""
        return self.limits[0] == -self.limits[1]

    @property
    def blank(self) -> float:
        """The value that gets no colour."""
        return 0.0 if self.signed else self.limits[0]

    @property
    def has_colors(self) -> bool:
        """Whether there are colours to explain."""
        values = np.nan_to_num(self.values)
        return bool(np.any(values > self.blank if self.credible else values))

    @property
    def foci(self) -> Array:
        """The dipoles' positions, or else that of the map's peak."""
        if len(self.positions):
            return self.positions
        return self.points[[np.nanargmax(self.strength(self.values))]]

    def strength(self, values: Array) -> Array:
        """Measure how far values reach into the colour scale."""
        return np.abs(values) if self.signed else values - self.blank

    def colormap(self) -> "Colormap":
        """Make colours that fade out towards ``blank``."""
        from matplotlib import colormaps
        from matplotlib.colors import ListedColormap, to_rgba_array

        if self.credible:
            shades = np.repeat(to_rgba_array(list(LEVELS.values())), 128, axis=0)
            shades[0, 3] = 0
            return ListedColormap(shades)
        steps = np.linspace(0, 1, 256)
        if self.signed:
            steps = 2 * steps - 1
        colors = colormaps["inferno"](0.4 + 0.55 * np.abs(steps))
        colors[steps < 0] = colormaps["YlGnBu"](0.85 + 0.55 * steps[steps < 0])
        colors[:, 3] = np.clip(2.5 * (np.abs(steps) - 0.1 * self.signed), 0, 1)
        return ListedColormap(colors)


def make_scene(
    record: Record,
    subjects_dir: Folder,
    *,
    patches: mne.Label | Sequence[mne.Label] = (),
    resamples: Dipoles = None,
    clim: tuple[float, float] | None = None,
    credible: bool = False,
) -> Scene:
    """Move a record, and the user's other marks, into MRI coordinates.

    A posterior shows its credible regions. With ``credible``, so does any other map.
    """
    grid, moved = record.grid, record.grid.to_mri
    dipoles = [peak.dipole for peak in find_peaks(record)]
    values = np.full(len(grid.positions), np.nan)
    values[grid.scanned] = record.values[:, np.abs(record.values).max(axis=0).argmax()]
    resamples = listed("resamples", resamples, mne.Dipole)
    cloud = [point for dipole in resamples for point in dipole.pos]
    if record.of_events:
        cloud, dipoles = cloud + [d.pos[0] for d in dipoles], []
    flows = [np.copysign(1, d.amplitude[0]) * d.ori[0] for d in dipoles]
    credible |= clim is None and (record.maps_posterior or _is_probability(values))
    credible &= not record.of_events
    if credible:
        values, clim = _count_regions(values, record), (0.5, 2.5)
    labels = listed("patches", patches, mne.Label, mne.BiHemiLabel)
    points = 1e3 * moved(grid.positions)
    positions = 1e3 * moved([dipole.pos[0] for dipole in dipoles])
    region = ~np.isnan(values)
    at_dipoles = values[region][KDTree(points[region]).query(positions)[1]]
    return Scene(
        grid,
        points,
        values,
        region,
        _limits(values, clim, at_dipoles),
        "Credible region (probability)" if credible else record.quantity,
        credible,
        positions,
        moved(flows, move=False),
        1e3 * moved(cloud),
        [half for label in labels for half in halves(label)],
        subject_folder(grid.subject, subjects_dir),
    )


def dipole_color(index: int) -> str:
    """Get the colour that a dipole has in every picture."""
    return DIPOLE_COLORS[index % len(DIPOLE_COLORS)]


def spread(
    sources: Array, values: Array, region: Array, targets: Array
) -> tuple[Array, Array]:
    """Interpolate a map and its region. No value reaches past its source's cell."""
    tree = KDTree(sources)
    reach = tree.query(sources, k=[4])[0][:, 0]
    reach[np.isinf(reach)] = _LONE_SOURCE_REACH
    distance, nearest = tree.query(targets, k=list(range(1, min(len(sources), 8) + 1)))
    covered = distance[:, 0] <= reach[nearest[:, 0]]
    known = ~np.isnan(values[nearest])
    weights = known / np.maximum(distance, 1e-6) ** 3
    total = np.where(covered & known[:, 0], weights.sum(axis=1), np.nan)
    mean = np.sum(weights * np.nan_to_num(values[nearest]), axis=1) / total
    return mean, covered & region[nearest[:, 0]]


def _is_probability(values: Array) -> bool:
    """Tell a posterior, which is too sharp to be seen on a linear scale."""
    return bool(np.nanmin(values) >= 0 and abs(np.nansum(values) - 1) < 1e-5)


def _count_regions(values: Array, record: Record) -> Array:
    """Count the credible regions, of one source at a time, that hold each point."""
    counts, mass = 0 * values, np.nan_to_num(values)
    if not record.posteriors and not record.maps_posterior:
        ordered = np.sort(mass)[::-1]
        held = np.searchsorted(ordered.cumsum(), np.array([*LEVELS]) * mass.sum())
        counts += np.sum(mass >= ordered[held, None], axis=0)
    scanned = record.grid.scanned
    for index in range(len(record.posteriors)):
        inside = np.sum([record.credible_set(index, level) for level in LEVELS], axis=0)
        counts[scanned] = np.maximum(counts[scanned], inside)
    return counts + 0.01 * mass / (mass.max() or 1)  # so that the peak stays the peak


def _limits(
    values: Array, clim: tuple[float, float] | None, at_dipoles: Array
) -> tuple[float, float]:
    if clim is not None:
        if np.shape(clim) != (2,) or not clim[0] < clim[1]:
            raise ValueError(f"clim must be (low, high) with low < high, got {clim!r}.")
        return float(clim[0]), float(clim[1])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    # A likelihood may dip below zero, but not where its dipoles are.
    if low < 0 and (len(at_dipoles) == 0 or at_dipoles.min() < 0 or -low > high):
        return -max(-low, high), max(-low, high)
    if low == high:
        return (0.0, high) if high > 0 else (high, high + 1)
    weakest = at_dipoles.min(initial=high)
    return low + min(_FLOOR * (high - low), (weakest - low) / 2), high
