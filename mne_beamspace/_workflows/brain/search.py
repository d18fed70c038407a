"""The steps of a search over many sources: tiles, and ever smaller regions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import Fit, Found
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.dimension import N_DESIGN
from mne_beamspace._prepare.inputs import Inputs
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.problem import Problem, make_problem
from mne_beamspace._prepare.regions import OneRegion, select_sources
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._solve.steps import count_dipoles, interferers
from mne_beamspace._utils.checks import check_count
from mne_beamspace._utils.logging import Log, current_log, logger, using_log
from mne_beamspace._workflows.brain.maths import partition

_T = TypeVar("_T")

# Each step keeps a radius around every dipole, and a share of the map's best sources.
_WIDE, _NARROW = (0.05, 0.15), (0.03, 0.04)


@dataclass(frozen=True)
class Search:
    """What all steps of a search share. Sources are numbered as in ``inputs.region``.

    Attributes
    ----------
    method : Method
        The localizer.
    inputs : Inputs
        Its inputs.
    n_dipoles : int
        The number of sources.
    gram : ndarray, shape (n_channels, n_channels)
        The sum of ``H @ H.T`` over a sample of all the sources.
    nulled : Region
        Evoked sources beyond those that are searched.
    """

    method: Method
    inputs: Inputs
    n_dipoles: int
    gram: Array
    nulled: Region

    @classmethod
    def of(cls, method: Method, inputs: Inputs, n_dipoles: int | str) -> "Search":
        """Count the sources and look beyond the labels, as far as there is need."""
        region = inputs.region
        gram = region.sample(N_DESIGN).gram(inputs.sensors.ch_names)
        if n_dipoles != "auto" and len(region.outside()) == 0:
            most = max(inputs.sensors.rank // region.n_orient, 1)
            count = check_count("n_dipoles", n_dipoles, maximum=most)
            return cls(method, inputs, count, gram, Region.at(region.forward, []))
        with _quiet():
            problem = make_problem(method, inputs, n_dipoles)
        stats = problem.summarize(None)
        nulled = interferers(problem, stats)
        count = count_dipoles(problem, stats.without(nulled.fields(problem.space)))
        return cls(method, inputs, count, gram, nulled)

    def part(self, members: Array) -> Region:
        """Make a region of some of the sources."""
        whole = self.inputs.region
        return Region(whole.forward, whole.indices[members], "the search region")

    def summarize(self, members: Array, n_dipoles: int) -> tuple[Problem, Statistics]:
        """Design a beamspace for some of the sources, and summarize the data in it."""
        inputs = replace(self.inputs, region=self.part(members))
        problem = make_problem(self.method, inputs, n_dipoles, whole=self.gram)
        nulls = self.nulled.fields(problem.space)
        return problem, problem.summarize(None).without(nulls)

    def fit(self, members: Array, final: bool) -> tuple[Problem, Statistics, Fit]:
        """Localize among some of the sources. Only the final step logs and warns."""
        with _quiet(not final):
            problem, stats = self.summarize(members, self.n_dipoles)
            fit = self.method.locate(stats, problem.sources, self.n_dipoles)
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
            problem, stats, fit = self.fit(members, final=step is _NARROW)
        return problem, stats, replace(fit, values=first.values)


@dataclass(frozen=True)
class Tiles:
    """Overlapping parts of a search, each with its own beamspace and noise estimate.

    Neither trials nor lead fields are kept for each, which bounds the memory.
    """

    search: Search
    extents: list[tuple[Array, Array]]
    summaries: list[tuple[Space, Statistics]]
    n_jobs: int | None

    @classmethod
    def of(
        cls, search: Search, labels: Sequence[OneRegion] | None, n_jobs: int | None
    ) -> "Tiles":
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
            problem, stats = search.summarize(members, 1)
            return problem.space, stats

        summaries = _in_parallel(summarize, ((m,) for m, _ in extents), n_jobs)
        return cls(search, extents, summaries, n_jobs)

    def locate(self) -> Fit:
        """Find dipoles in turn. Each is nulled in all tiles, so it leaves no ghost."""
        maps, dipoles = [], list[Found]()
        for remaining in range(self.search.n_dipoles, 0, -1):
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
        return self.search.method.candidates(self.search.part(members).sources(space))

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
    level, log = ("error", Log()) if active else (None, current_log())
    with mne.use_log_level(level), using_log(log):
        yield
