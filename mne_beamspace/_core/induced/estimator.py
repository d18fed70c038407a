"""Summarize a change of power as the fields that change, with their noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mne_beamspace._core import Array
from mne_beamspace._core.induced.noise import BandNoise
from mne_beamspace._core.induced.search import Search, candidates
from mne_beamspace._core.induced.spectra import Segments
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.statistics import Estimator, Statistics

_MAX_CHANGES = 4  # as many sources as the other methods allow for inside a region
_CLEAR = 2.0  # log odds of a change, from which another is sought behind it
_EVEN = 1.0  # log odds at which a change gets half its weight; noise seldom has more


@dataclass(frozen=True)
class PowerStatistics(Statistics):
    """Statistics whose signal holds the fields of the sources whose power changes.

    Attributes
    ----------
    segments : ndarray, shape (n_segments, n_dims, n_freqs)
        The data in the band.
    shares : ndarray, shape (n_segments,)
        The signed weights that make their power the difference of the two sides'.
    n_changes : int
        The number of changes that are clear.
    """

    segments: Array
    shares: Array
    n_changes: int

    def count_components(self) -> int:
        """Count the changes that are clear."""
        return self.n_changes

    def over_time(self, courses: Array) -> Array:
        """Get one sample, since there is no time axis."""
        return np.linalg.norm(courses, axis=1, keepdims=True)

    def amplitude(self, course: Array, filters: Array) -> Array:
        """Get the root of the change in a dipole's power, with the change's sign."""
        change = self.shares @ np.sum((filters @ self.segments) ** 2, axis=(1, 2))
        return np.array([np.sign(change) * np.sqrt(abs(change))])


@dataclass(frozen=True)
class PowerEstimator(Estimator):
    """Per-segment powers, from which any resample of the epochs is summarized.

    Attributes
    ----------
    segments : Segments
        The data, with the same noise at each frequency.
    recorded : ndarray, shape (n_segments, n_dims, n_freqs)
        Their coefficients at their own sizes.
    searches : list of Search
        One for each change, with those before it nulled.
    """

    noise: BandNoise
    segments: Segments
    recorded: Array
    searches: list[Search]
    is_linear = False

    def __call__(self, counts: Array | None = None) -> Statistics:
        """Summarize the epochs, each counted ``counts`` times (by default once)."""
        counts = np.ones(len(self.windows)) if counts is None else counts
        weights = counts * self.precisions
        changes = [search(self.segments, weights) for search in self.searches]
        # A search finds its best filter in noise too, which a scan cannot know.
        trust = np.sqrt(expit([change.log_odds - _EVEN for change in changes]))
        relative = list(zip(trust / trust.max(), changes))
        patterns = np.hstack([share * change.patterns for share, change in relative])
        sizes = np.concatenate([share * change.weights for share, change in relative])
        clear = [c.patterns[:, 0] for c in changes if c.log_odds > _CLEAR]
        whitener = self.noise.sparing(np.reshape(clear, (-1, len(patterns))).T)
        shares = np.subtract(*self.segments.shares(weights))
        return PowerStatistics(
            whitener,
            trust.max() * whitener @ patterns,
            sizes,
            self.noise.n_samples,
            patterns,
            self.recorded,
            shares,
            len(clear),
        )

    def flipped(self, signs: Array) -> Estimator:
        """Exchange the sides in the epochs whose sign is negative."""
        sides = self.segments.sides * np.sign(signs)[self.segments.epochs]
        return replace(self, segments=replace(self.segments, sides=sides))


def power_estimator(
    segments: Segments,
    noise: BandNoise,
    sources: Sources,
    precisions: Array,
    most: int = _MAX_CHANGES,
) -> PowerEstimator:
    """Look for at most ``most`` changes of power among the sources, one by one."""
    recorded = segments.coefficients
    white = noise.whitener @ recorded
    weights = precisions[segments.epochs]
    levels = np.sqrt(np.average(np.mean(white**2, axis=1), 0, weights))
    levels = np.maximum(levels, 0.1 * np.median(levels))  # trust no stop band
    segments = replace(segments, coefficients=recorded / levels)
    fields, prior = candidates(sources)
    searches, rest = [], noise
    while True:
        searches.append(Search.of(segments, rest, fields, prior))
        if len(searches) >= min(most, len(noise.whitener)):
            break
        change = searches[-1](segments, precisions)
        if change.log_odds < _CLEAR and len(searches) > 1:
            break
        rest = rest.without(change.patterns[:, 0])
    nothing = np.zeros((len(precisions), sources.gain.shape[2], 0))  # to be averaged
    return PowerEstimator(
        nothing,
        nothing,
        np.zeros(0),
        noise,
        segments,
        recorded,
        searches,
        precisions=precisions,
    )
