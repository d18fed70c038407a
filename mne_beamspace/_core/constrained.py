"""Dipole fitting under a prior on the places: mirrored, or one in each region."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.pairs import (
    Mirror,
    PairFields,
    fit_pair,
    oriented,
    weigh_pairs,
)
from mne_beamspace._core.posterior import LOG_PRIOR_ODDS, log_odds
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import (
    MAX_SWEEPS,
    Fit,
    Found,
    allowing_for,
    without,
    without_others,
)
from mne_beamspace._core.statistics import Statistics

_N_SAMPLED = 60  # sources of a region, whose 3,600 pairs with another's are all tried
_EXCLUDED = 600.0  # log odds against a place outside; their exponential is still finite
_BESIDE = (
    "The response has a strong source without a mirrored partner. The pair was placed "
    "beside it, but its time courses may hold some of it. Check with find_sources."
)
_SINGLE = (
    "One source explains the response better than a mirrored pair, so one of the two "
    "dipoles may not be real. Check with find_sources."
)


@dataclass(frozen=True)
class MirroredMldf(Mldf):
    """Two dipoles at nearly mirrored places, the left one first."""

    keeps_order = True
    mirror: Mirror = field(kw_only=True)

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Find the pair, alone or beside a source that has no partner."""
        alone = self.mirror.weigh(stats, sources)
        single = super().locate(stats, sources, 1)
        rest = allowing_for(stats, sources, single.dipoles, self.turns)
        beside = self.mirror.weigh(rest, sources)
        one, two = log_odds(single.scans[0].evidence), logsumexp(alone[1])
        three = one + LOG_PRIOR_ODDS + logsumexp(beside[1])
        if three > max(one, two):
            return replace(fit_pair(self, rest, sources, *beside), warnings=[_BESIDE])
        fit = fit_pair(self, stats, sources, *alone)
        return replace(fit, warnings=[_SINGLE] if one > two else [])


@dataclass(frozen=True)
class RegionalMldf(Mldf):
    """One dipole in each region, in their order. A region lists its sources."""

    keeps_order = True
    regions: tuple[Array, ...] = field(kw_only=True)

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Place the dipoles two at a time, and then move each until none does."""
        dipoles: list[Found] = []
        for i in range(len(self.regions)):
            rest = without(stats, dipoles, self.turns)
            dipoles.append(self._best(rest, sources, i, dipoles))
        for pair in combinations(range(len(dipoles)), 2):
            dipoles = self._with_best_pair(stats, sources, dipoles, pair)
        # Free orientations first, so that a wrong one cannot hold another dipole back.
        self._settle(stats, sources, dipoles, free=True)
        converged = self._settle(stats, sources, dipoles, self.turns)
        scans = [self._own_scan(stats, sources, dipoles, i) for i in range(n_dipoles)]
        return Fit.of(dipoles, converged, scans)

    def _open(self, index: int, others: list[Found]) -> Array:
        """List the sources of a region that no other dipole occupies, if it has any."""
        free = np.setdiff1d(self.regions[index], [dipole.index for dipole in others])
        return free if len(free) else self.regions[index]

    def _best(
        self, stats: Statistics, sources: Sources, index: int, others: list[Found]
    ) -> Found:
        members = self._open(index, others)
        scan = self.place(stats, candidates := sources[members])
        pick = scan.choose(candidates.positions)
        return Found.at(int(members[pick]), candidates, scan, pick)

    def _with_best_pair(
        self,
        stats: Statistics,
        sources: Sources,
        dipoles: list[Found],
        pair: tuple[int, int],
    ) -> list[Found]:
        """Move two at once, as two simultaneous sources draw a dipole between them."""
        others = [dipole for i, dipole in enumerate(dipoles) if i not in pair]
        samples = []
        for i in pair:
            members = self._open(i, others)
            step = -(-len(members) // _N_SAMPLED)
            samples.append(np.union1d(members[::step], dipoles[i].index))
        pairs = np.stack(np.meshgrid(*samples), axis=2).reshape(-1, 2)
        rest, used = without(stats, others, self.turns), np.unique(pairs)
        fields = PairFields.of(sources[used], rest.whitener)
        logs = weigh_pairs(fields.project(np.searchsorted(used, pairs), rest), rest)
        picks = np.array([dipole.index for dipole in dipoles])
        picks[list(pair)] = pairs[logs.argmax()]
        return oriented(self, stats, sources, picks.tolist())

    def _settle(
        self, stats: Statistics, sources: Sources, dipoles: list[Found], free: bool
    ) -> bool:
        """Move the dipoles in turn, in place, and tell whether they came to rest."""
        visited = set()
        for _ in range(MAX_SWEEPS):
            if (state := tuple(dipole.index for dipole in dipoles)) in visited:
                return True
            visited.add(state)
            for i in range(len(dipoles)):
                rest = without_others(stats, dipoles, i, free)
                others = dipoles[:i] + dipoles[i + 1 :]
                dipoles[i] = self._best(rest, sources, i, others)
        return False

    def _own_scan(
        self, stats: Statistics, sources: Sources, dipoles: list[Found], index: int
    ) -> Scan:
        """Map one dipole beside the others, within its region."""
        others, members = dipoles[:index] + dipoles[index + 1 :], self.regions[index]
        rest = allowing_for(stats, sources, others, self.turns, dipoles[index])
        scan = self.place(rest, sources)
        inside = np.asarray(scan.evidence)[members] + np.log(
            len(sources) / len(members)
        )
        evidence = np.full(len(sources), inside.max() - _EXCLUDED)
        evidence[members] = inside
        return Scan(np.logaddexp(0, evidence), scan.moments, evidence)
