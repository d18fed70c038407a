"""Search the whole brain, for those who have no region of interest."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

from ._docs import fill_docs
from ._logging import Verbose, logger, verbose
from ._results import Localization
from ._solve import count_dipoles, make_method, make_results, refined
from .core import Array, partition
from .core.kernel import Sources
from .core.method import Method, Scan
from .core.search import Fit, Found, locate
from .core.statistics import Statistics
from .prepare.checks import check_choice, check_count
from .prepare.inputs import Inputs, Instance, blueprint_of, read_inputs
from .prepare.lattice import HeadModel
from .prepare.lead_fields import Region
from .prepare.problem import Problem, check_data, make_problem
from .prepare.regions import OneRegion, select_sources
from .prepare.sensors import Space

_T = TypeVar("_T")

# Each step keeps a radius around every dipole, and a share of the map's best sources.
_WIDE, _NARROW = (0.05, 0.15), (0.03, 0.04)


@verbose
@fill_docs
def scan_brain(
    inst: Instance,
    forward: mne.Forward,
    *,
    method: str = "mldf",
    strategy: str = "tiles",
    labels: Sequence[OneRegion] | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Localization:
    """Localize with no region of interest.

    A first pass over all sources finds where to look. The dipoles are then fitted
    together, in beamspaces for ever smaller regions around those places.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data, of a kind that ``method`` takes.
    {forward}
    method : str
        The name of a localizer, such as ``"mldf"``, ``"music"`` or ``"mvb"``.
    strategy : "tiles" | "coarse_to_fine"
        The first pass: one beamspace for each of many small regions, or one for the
        whole brain, which is faster.
    labels : list | None
        The tiles, each a region as in :func:`mldf`; they may overlap. Sources in none
        of them are left out, with either strategy. ``None`` divides the source space
        into compact tiles.
    n_jobs : int | None
        The number of tiles to work on at once, as in joblib.
    %(verbose)s
    **options
        Keywords of the localizer, such as ``tmin``, ``tmax``, ``n_dipoles`` and
        ``bem``. ``beamspace`` may be ``"auto"``, an integer or ``None``.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is that of the first pass. Each tile reaches 15 mm into its neighbours, and
    their maps are blended there.
    """
    check_choice("strategy", strategy, ["tiles", "coarse_to_fine"])
    localizer, options = make_method(method, options)
    n_dipoles = options.pop("n_dipoles", 1)
    bem, trans = options.pop("bem", None), options.pop("trans", None)
    inputs = _read(localizer, inst, forward, labels, options)
    head = None if bem is None else HeadModel.of(inputs.info, forward, bem, trans)
    search = _Search(localizer, inputs)

    tiles = None
    if strategy == "tiles":
        count = search.count(n_dipoles)
        tiles = _Tiles.of(search, labels, n_jobs)
        first = tiles.locate(count)
    else:
        logger.info(f"Scanning all {len(inputs.region)} sources in one beamspace")
        first = search.fit(np.arange(len(inputs.region)), n_dipoles, final=False)[2]
    problem, stats, fit = search.zoom(first)
    if tiles is not None and len(fit.dipoles) > 1 and stats.kind == "response":
        fit = replace(fit, values=tiles.map_each(fit.dipoles))
    problem = replace(problem, region=inputs.region, head=head)
    return make_results(problem, stats, refined(problem, stats, fit))


def _read(
    method: Method,
    inst: Instance,
    forward: mne.Forward,
    labels: Sequence[OneRegion] | None,
    options: dict[str, Any],
) -> Inputs:
    check_data(method, inst)
    if labels is not None and type(labels) not in (list, tuple):
        raise TypeError(
            f"labels must be a list of regions or None, got {type(labels).__name__}. "
            f"To search one region, call {method.name}."
        )
    if blueprint_of(options.get("beamspace")) is not None:
        raise TypeError(
            "A Beamspace serves one region, and scan_brain designs one for each of "
            "many. Pass beamspace='auto' or a dimension."
        )
    return read_inputs(inst, forward, labels, **options)


@dataclass(frozen=True)
class _Search:
    """A method and its inputs. Sources are numbered as in ``inputs.region``."""

    method: Method
    inputs: Inputs

    def part(self, members: Array) -> Region:
        """Make a region of some of the sources."""
        whole = self.inputs.region
        return Region(whole.forward, whole.indices[members], "the search region")

    def problem(self, members: Array, n_dipoles: int | str = 1) -> Problem:
        """Design a beamspace for some of the sources."""
        inputs = replace(self.inputs, region=self.part(members))
        return make_problem(self.method, inputs, n_dipoles)

    def count(self, n_dipoles: int | str) -> int:
        """Check the number of dipoles, or count them over all sources."""
        if n_dipoles != "auto":
            return check_count("n_dipoles", n_dipoles)
        with _quiet():
            problem = self.problem(np.arange(len(self.inputs.region)), n_dipoles)
        return count_dipoles(problem, problem.summarize(None))

    def fit(
        self, members: Array, n_dipoles: int | str, final: bool
    ) -> tuple[Problem, Statistics, Fit]:
        """Localize among some of the sources. Only the final step logs and warns."""
        with _quiet(not final):
            problem = self.problem(members, n_dipoles)
        stats = problem.summarize(None)
        count = count_dipoles(problem, stats)
        with _quiet(not final):
            fit = locate(self.method, stats, problem.sources, count)
        dipoles = [replace(d, index=int(members[d.index])) for d in fit.dipoles]
        return problem, stats, replace(fit, dipoles=dipoles, scans=())

    def zoom(self, first: Fit) -> tuple[Problem, Statistics, Fit]:
        """Fit the dipoles again in shrinking regions, and keep the first map."""
        fit, positions = first, self.inputs.region.positions
        for step in (_WIDE, _NARROW):
            radius, share = step
            distances = cdist(positions, [dipole.position for dipole in fit.dipoles])
            keep = distances.min(axis=1) <= radius
            keep |= first.values > np.quantile(first.values, 1 - share)
            members = np.flatnonzero(keep)
            problem, stats, fit = self.fit(members, len(fit.dipoles), step is _NARROW)
        return problem, stats, replace(fit, values=first.values)


@dataclass(frozen=True)
class _Tiles:
    """Overlapping parts of a search, each with its own beamspace and noise estimate.

    Neither trials nor lead fields are kept for each, which bounds the memory.
    """

    search: _Search
    extents: list[tuple[Array, Array]]
    summaries: list[tuple[Space, Statistics]]
    n_jobs: int | None

    @classmethod
    def of(
        cls, search: _Search, labels: Sequence[OneRegion] | None, n_jobs: int | None
    ) -> "_Tiles":
        """Lay the tiles, and summarize the data in each."""
        whole = search.inputs.region
        if labels is None:
            cores = partition.split(whole.positions)
        else:
            selected = (select_sources(whole.forward, label) for label in labels)
            cores = [np.searchsorted(whole.indices, picks) for picks in selected]
        extents = [partition.widen(whole.positions, core) for core in cores]
        logger.info(f"Scanning {len(whole)} sources in {len(extents)} tiles")

        def summarize(members: Array) -> tuple[Space, Statistics]:
            problem = search.problem(members)
            return problem.space, problem.summarize(None)

        summaries = _in_parallel(summarize, ((m,) for m, _ in extents), n_jobs)
        return cls(search, extents, summaries, n_jobs)

    def locate(self, n_dipoles: int) -> Fit:
        """Find dipoles in turn. Each is nulled in all tiles, so it leaves no ghost."""
        maps, dipoles = [], list[Found]()
        for remaining in range(n_dipoles, 0, -1):
            scans = self._scan(dipoles, remaining)
            maps.append(partition.blend(self.extents, [s.values for s in scans]))
            dipoles.append(self._dipole_at(int(maps[-1].argmax()), scans))
        return Fit(np.max(maps, axis=0), dipoles)

    def map_each(self, dipoles: list[Found]) -> Array:
        """Join the maps that the dipoles have when the others are nulled."""
        others = (dipoles[:i] + dipoles[i + 1 :] for i in range(len(dipoles)))
        maps = ([scan.values for scan in self._scan(rest, 1)] for rest in others)
        return np.max([partition.blend(self.extents, m) for m in maps], axis=0)

    def _scan(self, nulled: list[Found], n_dipoles: int) -> list[Scan]:
        def scan(members: Array, space: Space, stats: Statistics) -> Scan:
            fields = np.array([self._field(dipole, space) for dipole in nulled])
            sources = self._sources(members, space)
            return self.search.method.scan(stats.without(fields), sources, n_dipoles)

        tasks = ((m, *rest) for (m, _), rest in zip(self.extents, self.summaries))
        return _in_parallel(scan, tasks, self.n_jobs)

    def _dipole_at(self, index: int, scans: list[Scan]) -> Found:
        """Take a source's orientation from the tile that has most say there."""
        home = np.argmax([w[members == index].sum() for members, w in self.extents])
        members, space = self.extents[home][0], self.summaries[home][0]
        pick = int(np.searchsorted(members, index))
        return Found.at(index, self._sources(members, space), scans[home], pick)

    def _sources(self, members: Array, space: Space) -> Sources:
        sources = self.search.part(members).sources(space)
        return sources.principal()[0] if self.search.inputs.published else sources

    def _field(self, dipole: Found, space: Space) -> Array:
        """Carry a dipole that was found in one beamspace into another."""
        source = self.search.part(np.array([dipole.index])).sources(space)
        orientation = dipole.moment @ dipole.source.axes[0]
        return source.axes[0] @ orientation @ source.gain[0]


def _in_parallel(
    function: Callable[..., _T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[_T]:
    """Run on threads, which share the forward and the data."""
    with _quiet():
        pool = Parallel(n_jobs, require="sharedmem")
        return list(pool(delayed(function)(*task) for task in tasks))


@contextmanager
def _quiet(active: bool = True) -> Iterator[None]:
    """Hold back what a preliminary step says, since the final one says it again."""
    with warnings.catch_warnings(), mne.use_log_level("error" if active else None):
        if active:
            warnings.simplefilter("ignore", RuntimeWarning)
        yield
