"""Gather what a picture shows, in MRI coordinates and millimetres."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import halves, source_positions, subject_of
from mne_beamspace._solve.results import SourceMap, region_vertices
from mne_beamspace._utils.checks import check_type

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

Dipoles: TypeAlias = mne.Dipole | Sequence[mne.Dipole] | None
Folder = str | os.PathLike[str] | None

DIPOLE_COLORS = ("#0072b2", "#009e73", "#9440c8", "#56b4e9", "#cc79a7")
OUTLINE_COLOR = "#222222"
PATCH_COLOR = "#00a5b5"
CLOUD_COLOR = "#1b3a6b"
ARROW_LENGTH = 26.0

_FLOOR = 0.3  # of the map's range, below which there is no colour
_DECADES = (3.0, 12.0)  # of a probability that are coloured, at least and at most
_N_COLOURED = 25  # sources, as far as those decades allow
_LONE_SOURCE_REACH = 5.0
_NEVER = 1e-30  # stands for a probability of zero
_VECTORS = (
    mne.VectorSourceEstimate,
    mne.VolVectorSourceEstimate,
    mne.MixedVectorSourceEstimate,
)


@dataclass(frozen=True)
class Scene:
    """A map and all that is drawn on it.

    Attributes
    ----------
    src : mne.SourceSpaces
        The forward's source space.
    points : ndarray, shape (n_sources, 3)
        All its sources.
    values : ndarray, shape (n_sources,)
        The map, which is NaN where it was not computed.
    region : ndarray of bool, shape (n_sources,)
        The sources to outline.
    limits : tuple of float
        The ends of the colour scale. They are opposite if the map is signed.
    quantity : str
        What the colours show, if that is not just the map's values.
    positions, directions : ndarray, shape (n_dipoles, 3)
        The dipoles, each at the time of its largest moment.
    cloud : ndarray, shape (n_points, 3)
        The positions of bootstrap resamples.
    patches : list of mne.Label
        Further areas to outline.
    folder : Path | None
        The FreeSurfer subject, if there is one.
    """

    src: mne.SourceSpaces
    points: Array
    values: Array
    region: Array
    limits: tuple[float, float]
    quantity: str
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
        from matplotlib.colors import ListedColormap

        steps = np.linspace(0, 1, 256)
        if self.signed:
            steps = 2 * steps - 1
        colors = colormaps["inferno"](0.4 + 0.55 * np.abs(steps))
        colors[steps < 0] = colormaps["YlGnBu"](0.85 + 0.55 * steps[steps < 0])
        colors[:, 3] = np.clip(2.5 * (np.abs(steps) - 0.1 * self.signed), 0, 1)
        return ListedColormap(colors)


def make_scene(
    stc: SourceMap,
    dipoles: Dipoles,
    forward: mne.Forward,
    subjects_dir: Folder,
    *,
    patches: mne.Label | Sequence[mne.Label] = (),
    resamples: Dipoles = None,
    clim: tuple[float, float] | None = None,
) -> Scene:
    """Check the user's arguments and move them into MRI coordinates."""
    if isinstance(stc, _VECTORS):
        stc = stc.magnitude()
    check_type("stc", stc, *SourceMap.__args__)
    check_type("forward", forward, mne.Forward)
    dipoles = listed("dipoles", dipoles, mne.Dipole)
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])

    def moved(points: Sequence[Array] | Array, move: bool = True) -> Array:
        return mne.transforms.apply_trans(to_mri, np.reshape(points, (-1, 3)), move)

    rows = [(dipole, peak_row(dipole)) for dipole in dipoles]
    flows = [np.copysign(1, d.amplitude[row]) * d.ori[row] for d, row in rows]
    values, quantity = _on_all_sources(stc, forward), ""
    if clim is None and _is_probability(values):
        values, quantity = np.log10(values.clip(_NEVER)), "log10 probability"
        clim = _decades(values)
        values = values.clip(clim[0])  # or far lower neighbours would eat into a peak
    labels = listed("patches", patches, mne.Label, mne.BiHemiLabel)
    resamples = listed("resamples", resamples, mne.Dipole)
    points = 1e3 * moved(source_positions(forward))
    positions = 1e3 * moved([dipole.pos[row] for dipole, row in rows])
    region = ~np.isnan(values)
    at_dipoles = values[region][KDTree(points[region]).query(positions)[1]]
    return Scene(
        forward["src"],
        points,
        values,
        region,
        _limits(values, clim, at_dipoles),
        quantity,
        positions,
        moved(flows, move=False),
        1e3 * moved([dipole.pos for dipole in resamples]),
        [half for label in labels for half in halves(label)],
        _subject_folder(subject_of(forward["src"]) or stc.subject, subjects_dir),
    )


def listed(name: str, items: Any, *kinds: type) -> list:
    """Take None, one item or several as a list."""
    if not isinstance(items, list | tuple):
        items = [] if items is None else [items]
    for item in items:
        check_type(name, item, *kinds)
    return list(items)


def peak_row(dipole: mne.Dipole) -> int:
    """Find the sample at which a dipole is strongest."""
    return int(np.abs(dipole.amplitude).argmax())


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


def _on_all_sources(stc: SourceMap, forward: mne.Forward) -> Array:
    """Take the map at the time of its peak, with NaN for the sources that it lacks."""
    subject = subject_of(forward["src"])
    vertices = region_vertices(Region.of(forward, None))
    masks = [np.isin(all_, own) for all_, own in zip(vertices, stc.vertices)]
    if (
        len(vertices) != len(stc.vertices)
        or sum(mask.sum() for mask in masks) != len(stc.data)
        or (subject and stc.subject and subject != stc.subject)
    ):
        raise ValueError(
            "stc has sources that are not the forward's. Pass the forward from which "
            "the map was computed."
        )
    if np.iscomplexobj(stc.data) or not np.isfinite(stc.data).all():
        raise ValueError("stc must hold real, finite values to be drawn.")
    values = np.full(forward["nsource"], np.nan)
    values[np.concatenate(masks)] = stc.data[:, np.abs(stc.data).max(axis=0).argmax()]
    return values


def _is_probability(values: Array) -> bool:
    """Tell a posterior, which is too sharp to be seen on a linear scale."""
    return bool(np.nanmin(values) >= 0 and abs(np.nansum(values) - 1) < 1e-5)


def _decades(logs: Array) -> tuple[float, float]:
    """Reach far enough down for a sharp peak to show, but not over a whole region."""
    ordered = np.sort(logs[logs > np.log10(_NEVER)])[::-1][:_N_COLOURED]
    top = np.ceil(ordered[0])
    return top - np.ceil(np.clip(top - ordered[-1], *_DECADES)), top + 0.0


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


def _subject_folder(subject: str | None, subjects_dir: Folder) -> Path | None:
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if not (root and subject):
        return None
    folder = Path(root).expanduser() / subject
    if not folder.is_dir() and subjects_dir:
        raise FileNotFoundError(
            f"subjects_dir={str(root)!r} has no folder for the subject {subject!r}."
        )
    return folder if folder.is_dir() else None
