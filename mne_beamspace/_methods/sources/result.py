"""The result of find_sources."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.credible import Whereabouts
from mne_beamspace._methods.sources.sensors import Data, Filters
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import HEMISPHERES, subject_of
from mne_beamspace._solve.results import SourceMap, make_stc
from mne_beamspace._utils.checks import check_count
from mne_beamspace._utils.html import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["x", "y", "z", "probability", "radius", "time", "amplitude", "gof"]


class SourceModel:
    """The sources of a response, and how sure each one is.

    Made by :func:`find_sources`.

    Attributes
    ----------
    dipoles : list of mne.Dipole
        The sources that are more likely there than not, strongest first, each with one
        row for each sample of the window. There may be none. As in MNE, their ``conf``
        allows for noise alone; :meth:`radius` allows for the head model too.
    probabilities : ndarray, shape (n_dipoles,)
        The probability that each is there.
    count_probabilities : ndarray, shape (max_sources + 1,)
        The probability of each number of sources, from zero up. It also counts sources
        that are too faint to be placed.
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The expected number of sources at each point.
    fitted, residual : mne.Evoked | None
        The field of the dipoles, and what they leave of the average, in the window and
        on the channels that were used. Projectors are applied, and EEG has the average
        reference. Both are ``None`` with ``induced``, which has no average.
    """

    dipoles: list[mne.Dipole]
    probabilities: Array
    count_probabilities: Array
    stc: SourceMap
    fitted: mne.Evoked | None
    residual: mne.Evoked | None

    _region: Region
    _whereabouts: list[Whereabouts]
    _filters: Filters

    @classmethod
    def _of(
        cls,
        dipoles: list[mne.Dipole],
        probabilities: Array,
        count_probabilities: Array,
        stc: SourceMap,
        fitted: mne.Evoked | None,
        residual: mne.Evoked | None,
        *,
        region: Region,
        whereabouts: list[Whereabouts],
        filters: Filters,
    ) -> "SourceModel":
        self = cls()
        self.dipoles, self.probabilities = dipoles, probabilities
        self.count_probabilities, self.stc = count_probabilities, stc
        self.fitted, self.residual = fitted, residual
        self._region, self._whereabouts, self._filters = region, whereabouts, filters
        return self

    def radius(self, level: float = 0.95) -> Array:
        """Get the radius of a ball around each dipole that holds its source.

        Parameters
        ----------
        level : float
            The probability with which it does so, given that the source is there.

        Returns
        -------
        radii : ndarray, shape (n_dipoles,)
            In metres. They allow for the noise, the grid and ``head_error``.
        """
        _check_level(level)
        pairs = zip(self._whereabouts, self.dipoles)
        return np.array([own.radius(dipole.pos[0], level) for own, dipole in pairs])

    def region(
        self, index: int, level: float = 0.95
    ) -> mne.Label | mne.BiHemiLabel | SourceMap:
        """Get the smallest part of the source space that holds one source.

        Parameters
        ----------
        index : int
            The source's place in ``dipoles``.
        level : float
            The probability with which the region holds it, given that it is there.

        Returns
        -------
        region : mne.Label | mne.BiHemiLabel | mne.VolSourceEstimate
            On the cortex a label, which has two halves if it crosses the midline. If
            it has points off the cortex, a source estimate of the same class as
            ``stc``, which is 1 inside and 0 outside.
        """
        self._check_not_empty()
        check_count("index", index, -len(self.dipoles), len(self.dipoles) - 1)
        _check_level(level)
        inside = self._whereabouts[index].credible_set(level)
        if not self._region.normals[inside].any(axis=1).all():
            values = inside.astype(float)
            return make_stc(self._region, values, self.stc.tmin, self.stc.tstep)
        sources = self._region.indices[inside]
        return _make_label(self._region.forward, sources, self.dipoles[index].name)

    def time_courses(self, inst: Data) -> Data:
        """Get the sources' moments in any data from the same channels.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            The data, such as another condition or the single trials.

        Returns
        -------
        moments : mne.Evoked | mne.Epochs | mne.io.Raw
            One channel of the type ``"dipole"`` for each source, in A·m. MNE does not
            pick that type by default, so give ``picks="all"`` to average or filter it.
        """
        self._check_not_empty()
        return self._filters.apply(inst, [dipole.name for dipole in self.dipoles])

    def to_data_frame(self) -> Any:
        """List the sources in a table. This needs pandas.

        Returns
        -------
        table : pandas.DataFrame
            One row for each source, in SI units: its position ``x``, ``y`` and ``z``,
            its ``probability``, its 95 % ``radius``, and the ``time``, ``amplitude``
            and ``gof`` at which it is strongest.
        """
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=_COLUMNS).rename_axis("source")

    def plot(self, level: float = 0.95, *, show: bool = True) -> "Figure":
        """Plot where the sources are, their time courses, and their number.

        Parameters
        ----------
        level : float
            The probability with which each circle holds its source.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. For a picture on the cortex, give ``stc`` and ``dipoles`` to
            :func:`mne_beamspace.viz.plot_localization`.
        """
        from mne_beamspace._draw.sources import plot_sources

        return plot_sources(
            self.dipoles,
            self.probabilities,
            self.radius(level),
            level,
            self.count_probabilities,
            self._region.positions,
            self.stc.data[:, 0],
            show,
        )

    def __repr__(self) -> str:
        """List the sources."""
        lines = [f"\n  {name}: {text}" for name, text in self._summary().items()]
        return f"<SourceModel | {len(self.dipoles)} source(s){''.join(lines)}>"

    def _repr_html_(self) -> str:
        return html_table(f"{len(self.dipoles)} source(s)", self._summary())

    def _summary(self) -> dict[str, str]:
        rows = {
            dipole.name: f"({1e3 * x:.0f}, {1e3 * y:.0f}, {1e3 * z:.0f}) ± "
            f"{1e3 * radius:.0f} mm, {1e9 * amplitude:.3g} nAm at {1e3 * time:.0f} ms, "
            f"probability {probability:.2f}"
            for dipole, (x, y, z, probability, radius, time, amplitude, _) in zip(
                self.dipoles, self._rows()
            )
        }
        faint = 1 - self.count_probabilities[0]
        return rows or {"Probability of a source too faint to place": f"{faint:.2f}"}

    def _rows(self) -> Array:
        rows = np.empty((len(self.dipoles), len(_COLUMNS)))
        rows[:, 3], rows[:, 4] = self.probabilities, self.radius()
        for row, dipole in zip(rows, self.dipoles):
            peak = np.abs(dipole.amplitude).argmax()
            row[:3] = dipole.pos[peak]
            row[5:] = dipole.times[peak], dipole.amplitude[peak], dipole.gof[peak]
        return rows

    def _check_not_empty(self) -> None:
        if not self.dipoles:
            raise ValueError("The model has no source: model.dipoles is empty.")


def _check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level!r}.")


def _make_label(
    forward: mne.Forward, sources: Array, name: str
) -> mne.Label | mne.BiHemiLabel:
    """Take all the vertices of the cortex whose nearest source is one of these."""
    src, hemis = forward["src"], {number: hemi for hemi, number in HEMISPHERES.items()}
    inside = np.isin(np.arange(forward["nsource"]), sources)
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    labels = []
    for part, own in zip(src, np.split(inside, np.cumsum([s["nuse"] for s in src]))):
        if own.any():
            nearest = KDTree(part["rr"][part["vertno"]]).query(part["rr"])[1]
            vertices, hemi = np.flatnonzero(own[nearest]), hemis[part["id"]]
            pos = mne.transforms.apply_trans(to_mri, part["rr"][vertices])
            labels.append(
                mne.Label(
                    vertices,
                    pos,
                    hemi=hemi,
                    name=f"{name}-{hemi}",
                    subject=subject_of(src),
                )
            )
    return labels[0] if len(labels) == 1 else mne.BiHemiLabel(*labels, name=name)
