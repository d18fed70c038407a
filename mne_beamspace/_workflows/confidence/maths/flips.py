"""Sign flips of whole epochs, and p-values corrected by the maximum statistic."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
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

    @property
    def exhaustive(self) -> bool:
        """Whether every pattern comes up exactly once."""
        return 2 ** (self.n_epochs - 1) <= self.limit

    def __len__(self) -> int:
        """Count the patterns."""
        return min(2 ** (self.n_epochs - 1), self.limit)

    def __getitem__(self, index: int) -> Array:
        """Get the signs of one pattern."""
        if self.exhaustive or index == 0:
            bits = (index >> np.arange(self.n_epochs - 1).clip(max=62)) & 1
        else:
            rng = np.random.default_rng([self.seed, index])
            bits = rng.integers(2, size=self.n_epochs - 1)
        return np.append(1.0 - 2 * bits, 1.0)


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
    """Gives a method's map, and skips the search for dipoles where it can."""

    method: Method
    sources: Sources
    n_dipoles: int

    def __call__(self, stats: Statistics) -> Array:
        """Rate every source."""
        if self.n_dipoles == 1 and self.method.picks_from_scan:
            return self.method.scan(stats, self.sources, 1).values
        return self.method.locate(stats, self.sources, self.n_dipoles).values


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
