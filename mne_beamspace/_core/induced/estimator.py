r"""Summarize a change of power as the fields that change, with their noise.

With :math:`D` the difference of the two sides' covariances, a source with the field
:math:`h` adds :math:`\gamma h h^T` to it. So for any filter :math:`f` that passes the
source, :math:`D f` is :math:`h` in noise, just as an evoked response is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from mne_beamspace._core import Array
from mne_beamspace._core.induced.changes import Comparison, compare
from mne_beamspace._core.induced.filters import (
    filter_bank,
    frequency_levels,
    log_power,
    rhythm_spectra,
)
from mne_beamspace._core.induced.spectra import Segments
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.noise.shrinkage import capping, scatter
from mne_beamspace._core.posterior import LOG_PRIOR_ODDS
from mne_beamspace._core.rank import complement, spectrum
from mne_beamspace._core.statistics import Estimator, Statistics

_MAX_CHANGES = 4  # as many sources as the other methods allow for inside a region
_N_LIKELY = 200  # filters that stand for the posterior


@dataclass(frozen=True)
class PowerStatistics(Statistics):
    """Statistics whose signal holds the fields of the sources whose power changes.

    Attributes
    ----------
    segments : ndarray, shape (n_segments, n_dims, n_freqs)
        The data in the band.
    shares : ndarray, shape (n_segments,)
        The signed weights that make their power the difference of the two sides'.
    odds : ndarray, shape (n_changes,)
        The log odds that the trials give each change, with those before it nulled.
    first : Comparison
        What all the filters show before that, with a row for each kind.
    """

    segments: Array
    shares: Array
    odds: Array
    first: Comparison

    def count_components(self) -> int:
        """Count the changes that are likelier there than not."""
        return int(np.sum(self.odds > -LOG_PRIOR_ODDS))

    def presence(self, log_odds: float, count: int = 1) -> float:
        """Grant a source no more than the trials grant so many changes."""
        return min(log_odds, self.odds[:count].min())

    def over_time(self, courses: Array) -> Array:
        """Get one sample, since there is no time axis."""
        return np.linalg.norm(courses, axis=1, keepdims=True)

    def amplitude(self, course: Array, filters: Array) -> Array:
        """Get the root of the change in a dipole's power, with the change's sign."""
        change = self.shares @ np.sum((filters @ self.segments) ** 2, axis=(1, 2))
        return np.array([np.sign(change) * np.sqrt(abs(change))])

    def evidence_map(self, evidence: Array) -> tuple[Array, Array | None]:
        """Get the evidence that the trials give each source, and the change's sign."""
        changes, odds = self.first
        signs = np.sign(np.take_along_axis(changes, odds.argmax(axis=0)[None], 0)[0])
        return logsumexp(odds, axis=0, b=1 / len(odds)), signs


class _Change(NamedTuple):
    """A field, with unit noise once it is whitened, and what speaks for it."""

    field: Array
    log_odds: float
    comparison: Comparison


@dataclass(frozen=True)
class _Search:
    """Filters, and their log power in each segment, ready to be compared."""

    filters: Array
    log_power: Array
    whitener: Array
    spectra: Array

    def __call__(self, segments: Segments, counts: Array, precisions: Array) -> _Change:
        """Get the field of the likeliest change."""
        scores, odds = comparison = compare(self.log_power, segments, counts)
        prior = np.full(scores.shape, 1 / max(len(scores) - 1, 1))
        prior[0] = 1  # the whole band is as likely as all its parts
        prior /= prior.sum()
        posterior = prior * softmax(scores**2 / 2)
        alike = scores * scores.flat[posterior.argmax()] >= 0
        posterior *= alike / np.sum(posterior * alike)
        rhythm = posterior.sum(axis=1) @ self.spectra
        coefficients = segments.coefficients
        outputs = self._principal(posterior.sum(axis=0)) @ coefficients
        shares = segments.shares(counts * precisions)
        fields = np.einsum("sdk,sk->sd", coefficients, outputs * rhythm)
        means, squares = shares @ fields, np.sum(shares**2, axis=0) / segments.worth
        white = (fields - (shares > 0).T @ means) @ self.whitener.T
        gaussian = outputs**2 @ rhythm**2
        variance = max(squares @ np.mean(white**2, axis=1), squares @ gaussian)
        field = (means[0] - means[1]) / np.sqrt(variance)
        return _Change(field, logsumexp(odds, b=prior * alike), comparison)

    def _principal(self, posterior: Array) -> Array:
        """Get the one filter that is most like the likely ones."""
        likely = np.argsort(posterior)[-_N_LIKELY:]
        rows = np.sqrt(posterior[likely, None]) * self.filters[likely]
        white = np.linalg.solve(self.whitener @ self.whitener.T, self.whitener @ rows.T)
        return spectrum(white @ white.T)[1][0] @ self.whitener


@dataclass(frozen=True)
class PowerEstimator(Estimator):
    """Per-segment powers, from which any resample of the epochs is summarized.

    Attributes
    ----------
    segments : Segments
        The data, with the same noise at each frequency.
    recorded : ndarray, shape (n_segments, n_dims, n_freqs)
        Their coefficients at their own sizes.
    searches : list
        One for each change, with those before it nulled.
    n_sources : int
        The number of sources, each of which has several filters.
    """

    noise: FixedNoise
    segments: Segments
    recorded: Array
    searches: list[_Search]
    n_sources: int
    is_linear = False

    def __call__(self, counts: Array | None = None) -> Statistics:
        """Summarize the epochs, each counted ``counts`` times (by default once)."""
        counts = np.ones(len(self.windows)) if counts is None else counts
        precisions = np.broadcast_to(self.precisions, len(counts))
        found = [search(self.segments, counts, precisions) for search in self.searches]
        odds = np.array([change.log_odds for change in found])
        # A search finds its best filter in noise too, which a scan cannot know.
        weights = np.sqrt(expit(np.minimum.accumulate(odds) + LOG_PRIOR_ODDS))
        weights /= weights[0]
        fields = np.transpose([change.field for change in found]) * weights
        return PowerStatistics(
            self.noise.whitener,
            self.noise.whitener @ fields,
            weights,
            self.noise.n_samples,
            fields,
            self.recorded,
            np.subtract(*self.segments.shares(counts * precisions)),
            odds,
            Comparison(*np.reshape(found[0].comparison, (2, -1, self.n_sources))),
        )

    def flipped(self, signs: Array) -> Estimator:
        """Exchange the sides in the epochs whose sign is negative."""
        sides = self.segments.sides * np.sign(signs)[self.segments.epochs]
        return replace(self, segments=replace(self.segments, sides=sides))


def power_estimator(
    segments: Segments,
    noise: FixedNoise,
    sources: Sources,
    background: Array,
    precisions: Array,
    for_test: bool,
) -> PowerEstimator:
    """Look for changes of power among the sources, one by one.

    For a test there is one search, and nothing depends on the sides of the segments.
    """
    recorded, weights = segments.coefficients, precisions[segments.epochs]
    levels = frequency_levels(recorded, noise.whitener, weights)
    segments = replace(segments, coefficients=recorded / levels)
    pooled = scatter(segments.coefficients, weights)
    spectra = rhythm_spectra(recorded.shape[2])
    searches, clear, rest = [], [], noise.whitener
    for _ in range(min(_MAX_CHANGES, len(rest))):
        filters = np.vstack(list(filter_bank(sources, rest, pooled)))
        searches.append(
            _Search(
                filters,
                log_power(filters, segments.coefficients, spectra),
                rest,
                spectra,
            )
        )
        if for_test:
            break
        change = searches[-1](segments, np.ones(len(precisions)), precisions)
        if change.log_odds + LOG_PRIOR_ODDS < 0:
            break
        clear.append(change.field)
        rest = complement((rest @ change.field)[None]) @ rest
    if clear:  # the rhythm is part of its own noise, which has no bearing on its place
        colour = np.linalg.inv(noise.whitener)
        capped = capping(np.transpose(clear), colour @ colour.T, background, 1) @ colour
        noise = replace(noise, whitener=np.linalg.inv(capped))
    nothing = np.zeros((len(precisions), sources.gain.shape[2], 0))  # to be averaged
    parts = noise, segments, recorded, searches, len(sources)
    return PowerEstimator(nothing, nothing, np.zeros(0), *parts, precisions=precisions)
