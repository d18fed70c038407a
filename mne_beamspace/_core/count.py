"""The posterior of the number of dipoles, from the best fit of each number."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import smoothing
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.posterior import (
    LOG_PRIOR_ODDS,
    log_likelihood,
    log_odds,
    weigh_sources,
)
from mne_beamspace._core.search import Fit, Found, allowing_for, without
from mne_beamspace._core.statistics import Statistics


@dataclass(frozen=True)
class SourcePosterior:
    """What the data say of the number and the places of their sources.

    Attributes
    ----------
    fit : Fit
        The sources that are more likely there than not, which may be none.
    probabilities : ndarray, shape (n_dipoles,)
        The probability that each is there.
    counts : ndarray, shape (most + 1,)
        The probability of each number of sources.
    intensity : ndarray, shape (n_points,)
        The expected number of sources at each point.
    overflows : bool
        Whether there are likely to be more than were allowed.
    """

    fit: Fit
    probabilities: Array
    counts: Array
    intensity: Array
    overflows: bool

    @property
    def evidence(self) -> Array:
        """The log likelihood ratio of a source at each point, beside any others."""
        ratio = self.intensity * len(self.intensity)
        return np.log(np.maximum(ratio, 1e-300)) - LOG_PRIOR_ODDS


def weigh_counts(
    stats: Statistics, sources: Sources, growing: Iterable[Fit], most: int
) -> SourcePosterior:
    """Compare the fits of one, two, ... dipoles, for as long as more may be needed."""
    fits, odds, logs = [Fit(np.zeros(0), [])], [np.zeros(0)], [0.0]
    for count, fit in zip(range(1, most + 2), growing):
        odds.append(_odds_of_each(stats, sources, fit, fits[-1].dipoles))
        fits.append(fit)
        logs.append(logs[-1] + stats.presence(odds[-1].min(), count) + LOG_PRIOR_ODDS)
        # Sources that share a waveform hide each other, until all are fitted.
        more = without(stats, fit.dipoles, free=True).count_components() > 0
        if count > np.argmax(logs) + more:
            break
    counts = softmax([*logs, *[-np.inf] * most][: most + 1])
    at_least = np.cumsum(counts[::-1])[::-1].clip(max=1)[1:]
    count, intensity = int(np.sum(at_least > 0.5)), np.zeros(len(sources))
    for chance, fit in zip(counts, fits):
        intensity += chance * sum(softmax(scan.evidence) for scan in fit.scans)
    probabilities = at_least[np.argsort(np.argsort(-odds[count]))]
    overflows = bool(np.argmax(logs) > most)
    return SourcePosterior(fits[count], probabilities, counts, intensity, overflows)


def _odds_of_each(
    stats: Statistics, sources: Sources, fit: Fit, fewer: list[Found]
) -> Array:
    """Get the log odds of each dipole of a fit, given the best fit of one fewer.

    A scan holds the others, which flatters the weakest dipole: without it they would
    move. But then their allowance would pass for free. The odds lie midway.
    """
    if not fewer:  # smoother fields would misplace a source, but may show it is there
        some = sources.sample()
        smooth = replace(some, gain=some.gain @ smoothing(stats.whitener))
        odds = log_odds(weigh_sources(smooth, stats)[0]) + LOG_PRIOR_ODDS
        return np.array([max(log_odds(fit.scans[0].evidence), odds)])
    beside = np.array([log_odds(scan.evidence) for scan in fit.scans])
    others = [d for i, d in enumerate(fit.dipoles) if i != beside.argmin()]
    best, held = (
        log_likelihood(allowing_for(stats, sources, d)) for d in (fewer, others)
    )
    beside[beside.argmin()] -= max(best - held, 0) / 2
    return beside
