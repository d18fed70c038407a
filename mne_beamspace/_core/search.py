"""Find one or several dipoles with any method's scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import field_errors, with_field_errors
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.scan import Scan, Scanner
from mne_beamspace._core.statistics import CLEAR_LOG_ODDS, Statistics

_REACH = 0.02  # how far a dipole may move in one refit, in metres
_PAIR_REACH = 0.05  # a dipole that is drawn between two sources lies this near
_PAIR_CANDIDATES = 120  # some 7,000 pairs, which take a few milliseconds
MAX_SWEEPS = 20  # a repeated state ends the search far sooner


@dataclass(frozen=True)
class Found:
    """One dipole.

    Attributes
    ----------
    index : int
        The source that it sits on, or from which it was refined.
    source : Sources
        Its own position and lead field, as a stack of one.
    moment : ndarray, shape (n_orient,)
        Its orientation on that source's axes, of unit length.
    """

    index: int
    source: Sources
    moment: Array

    @classmethod
    def at(cls, index: int, sources: Sources, scan: Scan, pick: int) -> "Found":
        """Take the source ``pick`` of a scan, to be known as ``index``."""
        moment = scan.moments[pick]
        if not moment.any():  # a silent source has no best orientation
            moment = np.eye(len(moment))[-1]
        return cls(index, sources[[pick]], moment / np.linalg.norm(moment))

    @property
    def position(self) -> Array:
        """The position in head coordinates."""
        return self.source.positions[0]

    @property
    def field(self) -> Array:
        """The beamspace field of a unit moment."""
        return self.moment @ self.source.gain[0]


@dataclass(frozen=True)
class Fit:
    """The map, the dipoles, whether they settled, each one's scan, and any doubts."""

    values: Array
    dipoles: list[Found]
    converged: bool = True
    scans: Sequence[Scan] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, dipoles: list[Found], converged: bool, scans: list[Scan]) -> "Fit":
        """Join the scans that the dipoles have beside each other."""
        return cls(np.max([s.values for s in scans], axis=0), dipoles, converged, scans)


def locate(method: Scanner, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
    """Find dipoles one by one, nulling those before, and then refit them jointly."""
    first = method.scan(stats, sources, n_dipoles)
    dipoles = [_best_new(first, sources, [])]
    if n_dipoles == 1:
        return Fit(first.values, dipoles, scans=[first])
    for remaining in range(n_dipoles - 1, 0, -1):
        scan = method.scan(without(stats, dipoles, method.turns), sources, remaining)
        dipoles.append(_best_new(scan, sources, dipoles))
    dipoles, converged = refit_jointly(method, stats, sources, dipoles)
    if not method.maps_each_dipole:
        return Fit(first.values, dipoles, converged)
    # The first map may peak between two sources. Each gets a map without the others.
    rests = (without_others(stats, dipoles, i, method.turns) for i in range(n_dipoles))
    return Fit.of(dipoles, converged, [method.scan(rest, sources, 1) for rest in rests])


def grow(method: Scanner, stats: Statistics, sources: Sources) -> Iterator[Fit]:
    """Yield the best fit of one, two, ... dipoles, each from the one before."""
    yield (fit := locate(method, stats, sources, 1))
    while len(fit.dipoles) < len(sources):
        rest = allowing_for(stats, sources, fit.dipoles, method.turns)
        scan = method.scan(rest, sources, 1)
        more = [*fit.dipoles, _best_new(scan, sources, fit.dipoles)]
        refitted = refit_jointly(method, stats, sources, more, len(fit.dipoles))
        yield (fit := _with_scans(method, stats, sources, *refitted))


def allowing_for(
    stats: Statistics,
    sources: Sources,
    known: Sequence[Found],
    free: bool = False,
    own: Found | None = None,
) -> Statistics:
    """Null known dipoles, and count as noise what their fields may be wrong by.

    A further dipole must explain more than that. If it has been fitted already, as
    ``own``, their errors hinder it only as far as they share its waveform. ``free``
    nulls all their orientations.
    """
    if not known:
        return stats
    fields = stats.whitener @ fields_of([*known, *filter(None, [own])], free=False).T
    courses = np.linalg.pinv(fields, 1e-6) @ stats.signal
    waveform = courses[-1] if own else None
    errors = [field_errors(sources, dipole.source, dipole.moment) for dipole in known]
    rest = without(stats, known, free)
    return with_field_errors(rest, errors, courses[: len(known)], waveform)


def _best_new(scan: Scan, sources: Sources, dipoles: Sequence[Found]) -> Found:
    """Choose among the sources that no dipole occupies."""
    free = np.delete(np.arange(len(sources)), [dipole.index for dipole in dipoles])
    pick = int(free[_subset(scan, free).choose(sources.positions[free])])
    return Found.at(pick, sources, scan, pick)


def _with_scans(
    method: Scanner,
    stats: Statistics,
    sources: Sources,
    dipoles: list[Found],
    converged: bool,
) -> Fit:
    """Give each dipole a map beside the others, with an allowance for their errors.

    Two dipoles that cancel fit well only while their fields are taken as exact. So one
    that its own map rules out is moved to where that puts it.
    """
    dipoles, scans = list(dipoles), dict[int, Scan]()
    for sweep, i in product(range(2), reversed(range(len(dipoles)))):
        if i in scans:
            continue
        own, others = dipoles[i], dipoles[:i] + dipoles[i + 1 :]
        rest = allowing_for(stats, sources, others, method.turns, own)
        scan = scans[i] = method.scan(rest, sources, 1)
        evidence = np.asarray(scan.evidence)
        if sweep == 0 and evidence.max() - evidence[own.index] > CLEAR_LOG_ODDS:
            dipoles[i], scans = _best_new(scan, sources, others), {i: scan}
    return Fit.of(dipoles, converged, [scans[i] for i in range(len(dipoles))])


def refit_jointly(
    method: Scanner,
    stats: Statistics,
    sources: Sources,
    dipoles: list[Found],
    n_settled: int = 0,
) -> tuple[list[Found], bool]:
    """Move each dipole in turn, and then pairs at once, while the fit improves.

    Two simultaneous sources draw the first dipole between them, from where no single
    move leads out. A search over pairs does.
    """
    everyone = range(len(dipoles))
    # Free orientations first, so that a wrong one cannot hold another dipole back.
    freely = _Refit(method, stats, sources, free=True)
    best, converged = freely.settle(dipoles, everyone)
    pairs = [pair for pair in combinations(everyone, 2) if pair[1] >= n_settled]
    pairs = pairs if method.refits_pairs else []
    for pair, reach in product(pairs, (_PAIR_REACH, _REACH)):  # coarsely, then finely
        if cdist(*([best[i].position] for i in pair)) > 4 * reach:
            continue
        trial = list(best)
        trial[pair[0]], trial[pair[1]] = _best_pair(stats, sources, best, pair, reach)
        trial, _ = freely.settle(trial, pair)
        before, after = (misfit(stats, fit, free=True) for fit in (best, trial))
        if after < (1 - 1e-9) * before:
            best, converged = freely.settle(trial, everyone)
    if method.turns:
        return best, converged
    return _Refit(method, stats, sources, free=False).settle(best, everyone)


def most_dipoles(sources: Sources) -> int:
    """Count the dipoles that can be told apart among these sources."""
    n_sources, n_orient, n_dims = sources.gain.shape
    return min(n_sources, max(n_dims // n_orient, 1))


def fields_of(dipoles: Sequence[Found], free: bool) -> Array:
    """Stack the dipoles' fields or, if ``free``, those of all their orientations."""
    return np.vstack([d.source.gain[0] if free else d.field for d in dipoles])


def without(stats: Statistics, dipoles: Sequence[Found], free: bool) -> Statistics:
    """Null some dipoles, if there are any."""
    return stats.without(fields_of(dipoles, free)) if dipoles else stats


def without_others(
    stats: Statistics, dipoles: Sequence[Found], index: int, free: bool
) -> Statistics:
    """Null every dipole but one."""
    others = [d for i, d in enumerate(dipoles) if i != index]
    return without(stats, others, free)


def misfit(stats: Statistics, dipoles: Sequence[Found], free: bool) -> float:
    """Get the energy that the dipoles leave unexplained."""
    return float(np.sum(without(stats, dipoles, free).signal ** 2))


@dataclass(frozen=True)
class _Refit:
    """Moves dipoles with the others nulled: as fitted or, if ``free``, wholly."""

    method: Scanner
    stats: Statistics
    sources: Sources
    free: bool
    _moves: dict[tuple[int, ...], Found] = field(default_factory=dict)

    def settle(
        self, dipoles: list[Found], movers: Sequence[int]
    ) -> tuple[list[Found], bool]:
        """Refit some dipoles in turn, until nothing new comes up."""
        dipoles, visited = list(dipoles), set()
        for i in list(movers) * MAX_SWEEPS:
            indices = [dipole.index for dipole in dipoles]
            if (state := (i, *indices)) in visited:
                return dipoles, True
            visited.add(state)
            # With free orientations, the places alone decide where a dipole goes.
            places = (indices[i], *sorted(indices))
            if not self.free or places not in self._moves:
                self._moves[places] = self._moved(dipoles, i)
            dipoles[i] = self._moves[places]
        return dipoles, False

    def _moved(self, dipoles: list[Found], index: int) -> Found:
        near = _near(self.sources, dipoles, [index], _REACH)
        candidates = self.sources[near]
        rest = without_others(self.stats, dipoles, index, self.free)
        scan = self.method.place(rest, candidates)
        pick = scan.choose(candidates.positions)
        return Found.at(near[pick], candidates, scan, pick)


def _near(
    sources: Sources, dipoles: Sequence[Found], movers: Sequence[int], reach: float
) -> Array:
    """List the sources within reach of some dipoles that the others do not occupy."""
    centers = [dipoles[i].position for i in movers]
    near = cdist(centers, sources.positions).min(axis=0) <= reach
    near[[d.index for i, d in enumerate(dipoles) if i not in movers]] = False
    return np.flatnonzero(near)


def _best_pair(
    stats: Statistics,
    sources: Sources,
    dipoles: list[Found],
    pair: tuple[int, int],
    reach: float,
) -> tuple[Found, Found]:
    """Try all pairs from a sample of the sources around two dipoles."""
    near = _near(sources, dipoles, pair, reach)
    near = near[:: -(-len(near) // _PAIR_CANDIDATES)]
    others = [d for i, d in enumerate(dipoles) if i not in pair]
    stats = without(stats, others, free=False)
    candidates = sources[near]
    bases = candidates.white_bases(stats.whitener)
    directions, energies = stats.components()
    seen = bases @ (directions * np.sqrt(energies))[:, :2]

    count, rank, _ = bases.shape
    flat = bases.reshape(count * rank, -1)
    first, second = np.triu_indices(count, 1)
    # Pairs go last, since NumPy is slow on stacks of small matrices.
    overlap = (flat @ flat.T).reshape(count, rank, count, rank)[second, :, first]
    overlap, seen = overlap.transpose(1, 2, 0).copy(), seen.transpose(1, 2, 0)
    new = seen[..., second] - np.einsum("opn,pkn->okn", overlap, seen[..., first])
    room = 1.001 * np.eye(rank)[..., None] - np.einsum("oqn,pqn->opn", overlap, overlap)
    energy = np.sum(seen**2, axis=(0, 1))[first]
    for axis in range(rank):  # each adds what is new in it, which the later ones lose
        energy += np.sum(new[axis] ** 2, axis=0) / room[axis, axis]
        shares = room[:, axis, None] / room[axis, axis]
        new, room = new - shares * new[axis], room - shares * room[axis]
    best = energy.argmax()
    unknown = Scan(np.zeros(count), np.zeros(candidates.gain.shape[:2]))
    one, two = (
        Found.at(near[k], candidates, unknown, k) for k in (first[best], second[best])
    )
    return one, two


def _subset(scan: Scan, picks: Array) -> Scan:
    evidence = None if scan.evidence is None else scan.evidence[picks]
    return Scan(scan.values[picks], scan.moments[picks], evidence)
