"""Sign flips and exchanges of epochs, and p-values corrected by the maximum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import smoothing
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.contrast import regressor
from mne_beamspace._core.noise.shrinkage import MAX_WEIGHT
from mne_beamspace._core.posterior import prepare_for
from mne_beamspace._core.statistics import Estimator, Statistics, Trials

_TIE = 1e-10  # relative difference below which two statistics count as equal


@dataclass(frozen=True)
class Flips:
    """At most ``limit`` numbered patterns of signs, of which the first flips nothing.

    No statistic changes when all epochs are flipped, so the last epoch never is.
    """

    n_epochs: int
    limit: int
    seed: int
    name = "patterns of signs"

    @property
    def n_distinct(self) -> int:
        """The number of patterns that there are."""
        return 2 ** (self.n_epochs - 1)

    @property
    def least_p_value(self) -> float:
        """The p-value of data that stand out from all other patterns."""
        return 1 / len(self)

    @property
    def exhaustive(self) -> bool:
        """Whether every pattern comes up exactly once."""
        return self.n_distinct <= self.limit

    def __len__(self) -> int:
        """Count the patterns."""
        return min(self.n_distinct, self.limit)

    def __getitem__(self, index: int) -> Array:
        """Get the signs of one pattern."""
        if self.exhaustive or index == 0:
            bits = (index >> np.arange(self.n_epochs - 1).clip(max=62)) & 1
        else:
            rng = np.random.default_rng([self.seed, index])
            bits = rng.integers(2, size=self.n_epochs - 1)
        return np.append(1.0 - 2 * bits, 1.0)


@dataclass(frozen=True)
class Exchanges(Flips):
    """Numbered ways to assign the epochs to two conditions; the first is the true one.

    A pattern's signs tell the conditions apart. Their sizes make the weighted sum of
    the epochs the difference of the two averages, with the noise of one epoch.
    """

    first: Array
    precisions: Array
    name = "ways to assign the conditions"

    @property
    def n_distinct(self) -> int:
        """The number of patterns that there are."""
        return math.comb(self.n_epochs, int(self.first.sum()))

    @property
    def least_p_value(self) -> float:
        """With equal counts, the true assignment ties with its opposite."""
        ties = 2 if 2 * self.first.sum() == self.n_epochs else 1
        return max(ties / self.n_distinct, 1 / len(self))

    def __getitem__(self, index: int) -> Array:
        """Get the factor on each epoch."""
        if self.exhaustive or index == 0:
            first = np.zeros_like(self.first)
            order = np.argsort(~self.first, kind="stable")
            first[order[_combination(index, int(self.first.sum()))]] = True
        else:
            first = np.random.default_rng([self.seed, index]).permutation(self.first)
        sizes = regressor(first, self.precisions)
        return sizes / np.sqrt(np.average(sizes**2, weights=self.precisions))


def patterns_for(trials: Trials, limit: int, seed: int) -> Flips:
    """Exchange the conditions if there are two, and else flip signs."""
    if trials.first is None:
        return Flips(len(trials.data), limit, seed)
    return Exchanges(len(trials.data), limit, seed, trials.first, trials.precisions)


def _combination(index: int, size: int) -> list[int]:
    """Get the set of ``size`` whole numbers that has this place among all such sets."""
    members = []
    for count in range(size, 0, -1):
        member = count - 1
        while math.comb(member + 1, count) <= index:
            member += 1
        members.append(member)
        index -= math.comb(member, count)
    return members


@dataclass(frozen=True)
class Flipper:
    """Summarizes the epochs with some of their signs flipped.

    Attributes
    ----------
    method : Method
        The localizer. Whatever it estimates for itself is estimated anew each time.
    estimator : Estimator
        The shared summary.
    trials : Trials
        The epochs.
    """

    method: Method
    estimator: Estimator
    trials: Trials

    def __call__(self, signs: Array) -> Statistics:
        """Summarize the epochs, each multiplied by its sign."""
        flipped = self.estimator.flipped(signs)
        if not self.method.has_own_estimator:
            return flipped(None)
        trials = replace(self.trials, data=signs[:, None, None] * self.trials.data)
        return self.method.estimator(trials, flipped)(None)


@dataclass(frozen=True)
class Scores:
    """Gives a method's map, the highest under each version of the lead fields."""

    method: Method
    versions: list[Sources]
    n_dipoles: int

    def __call__(self, stats: Statistics) -> Array:
        """Rate every source."""
        # The patterns show what noise can do, so the statistic takes it as known.
        stats = replace(stats, degrees=MAX_WEIGHT)
        return np.max([self._map(stats, sources) for sources in self.versions], axis=0)

    def _map(self, stats: Statistics, sources: Sources) -> Array:
        if self.n_dipoles == 1 and self.method.picks_from_scan:
            return self.method.scan(stats, sources, 1).values
        return self.method.locate(stats, sources, self.n_dipoles).values


def with_smooth_fields(sources: Sources, whitener: Array) -> list[Sources]:
    """Get the sources as they are, and as a widespread response would show."""
    smooth = replace(sources, gain=sources.gain @ smoothing(whitener))
    return [prepare_for(version, whitener) for version in (sources, smooth)]


@dataclass(frozen=True)
class MaximumTask:
    """Finds the highest score under each pattern of signs."""

    flips: Flips
    flipper: Flipper
    scores: Scores

    def map(self, index: int) -> Array:
        """Get all the scores under one pattern."""
        return self.scores(self.flipper(self.flips[index]))

    def __call__(self, indices: range) -> Array:
        """Get the highest score under each of some patterns."""
        return np.array([self.map(index).max() for index in indices])


def corrected_p_values(observed: Array, maxima: Array) -> Array:
    """Get the share of the maxima, the unflipped one first, that reach each score."""
    below = np.searchsorted(np.sort(maxima[1:]), observed - _TIE * np.abs(observed))
    return (len(maxima) - below) / len(maxima)
