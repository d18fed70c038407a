"""The result of find_group_sources, and its file."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._solve.atlas import describe_parts
from mne_beamspace._solve.grid import SourceMap
from mne_beamspace._solve.record import Record
from mne_beamspace._solve.record_file import from_plain, to_plain
from mne_beamspace._utils.checks import check_level
from mne_beamspace._utils.html import html_table
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._utils.storage import FileFormat, PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MNI = ["mni_x", "mni_y", "mni_z"]
_CHANGES = {1: "a rise of power, ", -1: "a fall of power, ", 0: ""}
_FORMAT = FileFormat("mne_beamspace_group", 1, "group model", "GroupModel.save")


class Population(NamedTuple):
    """What a group has beside a record. A file keeps the fields under these names."""

    names: list[str]
    signs: Array
    spread: Array
    prevalence: Array
    members: Array


class GroupModel:
    """The sources that a population shares, strongest first. There may be none.

    Made by :func:`find_group_sources` or :func:`read_group_model`.

    Attributes
    ----------
    mni : ndarray, shape (n_sources, 3)
        Each source's mean place in the population, in MNI millimetres.
    probabilities : ndarray, shape (n_sources,)
        The probability that each is there.
    spread : ndarray, shape (n_sources,)
        The standard deviation of people's places along each axis, in metres. It
        includes the errors of their head models.
    prevalence : ndarray, shape (n_sources, 3)
        The share of people who have each source, and the two ends of its 95 % interval.
    signs : ndarray, shape (n_sources,)
        1 for a rise of power, -1 for a fall, and 0 for a phase-locked response.
    stc : mne.SourceEstimate | mne.VolSourceEstimate
        The probability of a mean place at each point of the template, negative for a
        fall. It is a volume unless everyone's sources lie on the cortex.
    """

    mni: Array
    probabilities: Array
    spread: Array
    prevalence: Array
    signs: Array
    stc: SourceMap

    _record: Record
    _population: Population

    @classmethod
    def _of(cls, record: Record, population: Population) -> "GroupModel":
        self = cls()
        self._record, self._population = record, population
        self.mni = 1e3 * self._means()
        self.probabilities = np.array(record.probabilities)
        self.spread = population.spread.copy()
        self.prevalence = population.prevalence.copy()
        self.signs = population.signs.copy()
        self.stc = record.stc()
        return self

    @cached_property
    def anatomy(self) -> list[list[tuple[str, float]]]:
        """For each mean place, the parts it may lie in, as ``(name, probability)``.

        The likeliest comes first. The parts are those of the AAL atlas.
        """
        return self._record.anatomy() or []

    @property
    def members(self) -> list[Any]:
        """For each source, a :class:`pandas.DataFrame` with a row for each person.

        It has the ``probability`` that they have the source, and its place if they do,
        as ``mni_x``, ``mni_y`` and ``mni_z`` in millimetres. Both draw on the group, so
        do not test them as if they were independent.
        """
        import pandas as pd

        people = pd.Index(self._population.names, name="person")
        return [
            pd.DataFrame(rows * [1e3, 1e3, 1e3, 1], people, [*_MNI, "probability"])
            for rows in self._population.members
        ]

    def radius(self, level: float = 0.95) -> Array:
        """Get the radius of a ball around each of ``mni`` that holds the mean place.

        Parameters
        ----------
        level : float
            The probability with which it does so, given that the source is there.

        Returns
        -------
        radii : ndarray, shape (n_sources,)
            In metres. They shrink as the group grows, which ``spread`` does not.
        """
        check_level(level)
        pairs = zip(self._record.posteriors, self._means())
        return np.array([posterior.radius(mean, level) for posterior, mean in pairs])

    def to_data_frame(self) -> Any:
        """List the sources in a table.

        Returns
        -------
        table : pandas.DataFrame
            One row for each source: ``mni_x``, ``mni_y`` and ``mni_z`` in millimetres,
            its ``probability``, its 95 % ``radius`` and ``spread`` in metres,
            ``prevalence``, ``prevalence_low``, ``prevalence_high``, ``sign``, and
            ``anatomy`` as text.
        """
        import pandas as pd

        table = pd.DataFrame(self.mni, columns=_MNI).rename_axis("source")
        return table.assign(
            probability=self.probabilities,
            radius=self.radius(),
            spread=self.spread,
            prevalence=self.prevalence[:, 0],
            prevalence_low=self.prevalence[:, 1],
            prevalence_high=self.prevalence[:, 2],
            sign=self.signs,
            anatomy=[describe_parts(parts) for parts in self.anatomy],
        )

    def plot(self, level: float = 0.95, *, show: bool = True) -> "Figure":
        """Plot the mean places, each person's own, and who has each source.

        Parameters
        ----------
        level : float
            The probability with which each circle holds its mean place.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. For a picture on the cortex, give ``stc`` and ``None`` to
            :func:`mne_beamspace.viz.plot_localization`.
        """
        import matplotlib.pyplot as plt

        from mne_beamspace._draw.curves import finish

        check_level(level)
        return finish(self._draw(plt.figure(layout="constrained"), level), show)

    @verbose
    def save(
        self, fname: PathLike, *, overwrite: bool = False, verbose: Verbose = None
    ) -> None:
        """Save the model as HDF5. An existing file survives a failed save.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-group.h5``.
        overwrite : bool
            Whether to replace an existing file.
        %(verbose)s
        """
        parts = {"record": to_plain(self._record), "people": self._population._asdict()}
        _FORMAT.write(fname, parts, overwrite)

    def __repr__(self) -> str:
        """List the sources."""
        lines = [f"\n  {name}: {text}" for name, text in self._summary().items()]
        return f"<GroupModel | {self._title()}{''.join(lines)}>"

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._summary())

    def _title(self) -> str:
        return f"{len(self.mni)} source(s) in {len(self._population.names)} people"

    def _summary(self) -> dict[str, str]:
        return {
            f"Source {row.Index + 1}": f"{_CHANGES[row.sign]}MNI ({row.mni_x:z.0f}, "
            f"{row.mni_y:z.0f}, {row.mni_z:z.0f}) ± {1e3 * row.radius:.0f} mm, "
            f"probability {row.probability:.2f}, spread {1e3 * row.spread:.0f} mm, in "
            f"{row.prevalence_low:.0%} to {row.prevalence_high:.0%} of people; "
            f"{row.anatomy}".replace("%", " %")
            for row in self.to_data_frame().itertuples()
        }

    def _means(self) -> Array:
        means = [p.probabilities @ p.positions for p in self._record.posteriors]
        return np.reshape(means, (-1, 3))

    def _draw(self, figure: "Figure", level: float) -> "Figure":
        from mne_beamspace._draw.group import draw_group

        names = [
            f"Source {number}: {_CHANGES[sign]}{parts[0][0]}"
            for number, (sign, parts) in enumerate(zip(self.signs, self.anatomy), 1)
        ]
        balls = np.column_stack([self._means(), self.radius(level)])
        members, points = self._population.members, self._record.grid.positions
        return draw_group(figure, points, balls, members, names)


@verbose
def read_group_model(fname: PathLike, verbose: Verbose = None) -> GroupModel:
    """Read a model that :meth:`GroupModel.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.
    %(verbose)s

    Returns
    -------
    group : GroupModel
        The model.
    """

    def build(file: dict[str, Any]) -> GroupModel:
        return GroupModel._of(from_plain(file["record"]), Population(**file["people"]))

    return _FORMAT.read(fname, build)
