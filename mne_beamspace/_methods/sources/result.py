"""The result of find_sources, and its file."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._methods.sources.labels import make_label
from mne_beamspace._methods.sources.moments import Data, time_courses
from mne_beamspace._solve.atlas import describe_parts
from mne_beamspace._solve.grid import SourceMap
from mne_beamspace._solve.record import Record
from mne_beamspace._solve.record_file import from_plain, to_plain
from mne_beamspace._utils.checks import check_count, check_level
from mne_beamspace._utils.html import html_table
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._utils.storage import FileFormat, PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["x", "y", "z", "probability", "radius", "time", "amplitude", "gof"]
_FORMAT = FileFormat("mne_beamspace_sources", 1, "source model", "SourceModel.save")


class SourceModel:
    """The sources of a response, and how sure each one is.

    Made by :func:`find_sources` or :func:`read_source_model`.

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

    _record: Record

    @classmethod
    def _of(cls, record: Record) -> "SourceModel":
        self, parts = cls(), record.split()
        self._record = record
        self.stc, self.dipoles = record.localization()
        self.probabilities = np.array(record.probabilities)
        self.count_probabilities = np.array(record.count_probabilities)
        self.fitted, self.residual = parts.get("Fitted"), parts.get("Residual")
        return self

    @property
    def mni(self) -> Array | None:
        """The ``(n_dipoles, 3)`` positions in MNI space, in millimetres.

        They are ``None`` unless the head is the template, or ``subjects_dir`` had the
        subject's MRI and its Talairach transform.
        """
        return self._record.to_mni([dipole.pos[0] for dipole in self.dipoles])

    @cached_property
    def anatomy(self) -> list[list[tuple[str, float]]] | None:
        """For each source, the parts it may lie in, as ``(name, probability)``.

        The likeliest comes first. The parts are those of the subject's ``aparc``, or
        else of the AAL atlas. Without ``aparc`` and :attr:`mni`, this is ``None``.
        """
        return self._record.anatomy()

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
        check_level(level)
        return self._record.radii(level)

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
        check_level(level)
        record, inside = self._record, self._record.credible_set(index, level)
        grid, sources = record.grid, record.grid.scanned[inside]
        if not all(grid.hemispheres[part] for part in grid.parts[sources]):
            return grid.stc(inside.astype(float), record.tmin, record.tstep)
        return make_label(grid, record.surfaces, sources, self.dipoles[index].name)

    def time_courses(self, inst: Data) -> Data:
        """Get the sources' moments in any data from the same channels.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            The data, such as another condition or the single trials. They are
            checked as in a fit, and projectors that the fit lacked are allowed for.

        Returns
        -------
        moments : mne.Evoked | mne.Epochs | mne.io.Raw
            One channel of the type ``"dipole"`` for each source, in A·m. MNE does not
            pick that type by default, so give ``picks="all"`` to average or filter it.
            Times, events, annotations and metadata are those of ``inst``.
        """
        self._check_not_empty()
        return time_courses(self._record, inst)

    def to_data_frame(self) -> Any:
        """List the sources in a table. This needs pandas.

        Returns
        -------
        table : pandas.DataFrame
            One row for each source, in SI units: its position ``x``, ``y`` and ``z``,
            its ``probability``, its 95 % ``radius``, and the ``time``, ``amplitude``
            and ``gof`` at which it is strongest. Where they are known, ``mni_x``,
            ``mni_y`` and ``mni_z`` follow in millimetres, and ``anatomy`` as text.
        """
        import pandas as pd

        table = pd.DataFrame(self._rows(), columns=_COLUMNS).rename_axis("source")
        if self.mni is not None:
            table[["mni_x", "mni_y", "mni_z"]] = self.mni
        if self.anatomy is not None:
            table["anatomy"] = [describe_parts(parts) for parts in self.anatomy]
        return table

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

        check_level(level)
        return plot_sources(self._record, level, show)

    @verbose
    def save(
        self, fname: PathLike, *, overwrite: bool = False, verbose: Verbose = None
    ) -> None:
        """Save the model as HDF5. An existing file survives a failed save.

        The file holds all that a report needs, with the average and the recording's
        ``info``, but neither the epochs nor the forward.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-sources.h5``.
        overwrite : bool
            Whether to replace an existing file.
        %(verbose)s
        """
        _FORMAT.write(fname, {"record": to_plain(self._record)}, overwrite)

    def __repr__(self) -> str:
        """List the sources."""
        lines = [f"\n  {name}: {text}" for name, text in self._summary().items()]
        return f"<SourceModel | {len(self.dipoles)} source(s){''.join(lines)}>"

    def _repr_html_(self) -> str:
        return html_table(f"{len(self.dipoles)} source(s)", self._summary())

    def _summary(self) -> dict[str, str]:
        rows = {}
        for dipole, row in zip(self.dipoles, self._rows()):
            *place, probability, radius, time, amplitude, _ = row
            size = f"{1e9 * amplitude:.3g} nAm at {1e3 * time:z.0f} ms"
            if self._record.signs is not None:
                change = "rise" if amplitude > 0 else "fall"
                size = f"a {change} of power of {1e9 * abs(amplitude):.3g} nAm"
            rows[dipole.name] = (
                "head ({:z.0f}, {:z.0f}, {:z.0f})".format(*1e3 * np.array(place))
                + f" ± {1e3 * radius:.0f} mm, {size}, probability {probability:.2f}"
            )
        for name, point in zip(rows, [] if self.mni is None else self.mni):
            rows[name] += "; MNI ({:z.0f}, {:z.0f}, {:z.0f})".format(*point)
        for name, parts in zip(rows, self.anatomy or []):
            rows[name] += f"; {describe_parts(parts)}"
        if self._record.reason:
            return {"No source": self._record.reason}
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


@verbose
def read_source_model(fname: PathLike, verbose: Verbose = None) -> SourceModel:
    """Read a model that :meth:`SourceModel.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.
    %(verbose)s

    Returns
    -------
    model : SourceModel
        The model.
    """
    return _FORMAT.read(fname, lambda file: SourceModel._of(from_plain(file["record"])))
