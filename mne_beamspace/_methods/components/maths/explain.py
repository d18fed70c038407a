"""Weigh what a map may be: an artifact, one dipole, a mirrored pair, or none of them.

A map has no trials, so its noise is known only from what the best fit leaves of it.
That misfit is smooth, and counts as a few independent errors, however many the sensors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from mne_beamspace._core import Array
from mne_beamspace._core.count import SourcePosterior
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.pairs import Mirror, fit_pair, oriented
from mne_beamspace._core.posterior import (
    LOG_PRIOR_ODDS,
    log_odds,
    prepare_for,
    project_with_prior,
)
from mne_beamspace._core.search import Fit, locate, misfit
from mne_beamspace._core.statistics import Statistics

MAX_MISFIT = 0.2  # of a map's variance; if dipoles leave more, it is not theirs
EYES = "the eyes"

_EYES_ODDS = (
    3.0  # log prior odds against a dipole; with less, some blinks pass for pairs
)
_N_ERRORS = 10.0  # with 4, planted pairs are missed; with 30, single sources split
_DEGREES = 30.0  # as which that level counts: less than one that trials have measured
_GRID_MISFIT = 0.005  # what the grid alone leaves, and the least that is assumed
_EXACT = 1e-6  # a misfit at which no prior counts, so that fits are least squares


@dataclass(frozen=True)
class Explainer:
    """The candidates for any map, in a space where all sensors count alike.

    Attributes
    ----------
    sources : Sources
        The brain.
    loose : Sources
        The same, with no preferred orientation, as a component spans several folds.
    identity : ndarray, shape (n_dims, n_dims)
        The whitener that all maps share.
    artifacts : dict of Sources
        The places outside the brain, by their kind.
    mirror : Mirror | None
        The prior on pairs, if they are allowed.
    single : bool
        Whether one dipole is allowed.
    """

    sources: Sources
    loose: Sources
    identity: Array
    artifacts: dict[str, Sources]
    mirror: Mirror | None
    single: bool

    @classmethod
    def of(
        cls,
        sources: Sources,
        artifacts: dict[str, Sources],
        mirror: Mirror | None,
        single: bool,
    ) -> "Explainer":
        """Do once what is the same for every map."""
        identity = np.eye(sources.gain.shape[2])
        loose = prepare_for(replace(sources, normals=0 * sources.normals), identity)
        artifacts = {k: prepare_for(own, identity) for k, own in artifacts.items()}
        return cls(sources, loose, identity, artifacts, mirror, single)

    def __call__(self, field: Array) -> tuple[SourcePosterior, float, str | None]:
        """Get a map's posterior, the share that is left, and why it has no source."""
        stats = self._statistics(field, left := self._least_misfit(field, self.loose))
        fits = {1: locate(Mldf(), stats, self.loose, 1)}
        odds = {k: _odds_among(own, stats) for k, own in self.artifacts.items()}
        odds[EYES] += _EYES_ODDS
        logs = np.array([logsumexp([0, *odds.values()]), -np.inf, -np.inf])
        if self.single:
            logs[1] = log_odds(fits[1].scans[0].evidence)
        if self.mirror is not None:
            fits[2], logs[2] = self._pair(stats)
            logs[2] += LOG_PRIOR_ODDS * self.single
        counts = softmax(logs)
        if counts[0] > 0.5:
            kind = max(odds, key=odds.__getitem__)
            clear = self._least_misfit(field, self.artifacts[kind]) < 0.5
            reason = f"The map is most like that of {kind}."
            reason = reason if clear else _unexplained(left)
            return _posterior(fits, counts, 0), left, reason
        count = 2 if counts[2] > 0.5 or not self.single else 1
        fits[count], left = self._finished(field, fits[count])
        if count == 2:  # the noise is less than one dipole made it seem
            closer = self._pair(self._statistics(field, left))[0]
            fits[2], left = self._finished(field, closer)
        if left > MAX_MISFIT:
            return self.nothing(), left, _unexplained(left)
        return _posterior(fits, counts, count), left, None

    def nothing(self) -> SourcePosterior:
        """Get the posterior of a map that is known to have no source."""
        fit, nowhere = Fit(np.zeros(0), []), np.zeros(len(self.sources))
        return SourcePosterior(fit, np.zeros(0), np.eye(3)[0], nowhere, False)

    def _statistics(self, field: Array, left: float) -> Statistics:
        """Scale a map to the noise that a fit shows, which leaves this share of it."""
        signal = field[:, None] * noise_scale(field, left)
        parts = self.identity, signal, np.ones(1), np.inf, signal
        return Statistics(*parts, degrees=_DEGREES)

    def _least_misfit(self, field: Array, sources: Sources) -> float:
        unit = field[:, None] / np.linalg.norm(field)
        seen = project_with_prior(sources, self.identity, unit)
        return float(1 - np.sum(seen.coordinates**2, axis=(1, 2)).max())

    def _pair(self, stats: Statistics) -> tuple[Fit, float]:
        assert self.mirror is not None
        pairs, logs = self.mirror.weigh(stats, self.loose)
        return fit_pair(Mldf(), stats, self.loose, pairs, logs), float(logsumexp(logs))

    def _finished(self, field: Array, fit: Fit) -> tuple[Fit, float]:
        """Turn the dipoles by least squares, and get the share that they leave."""
        signal = field[:, None] / np.linalg.norm(field) / _EXACT**0.5
        exact = replace(self._statistics(field, 1), signal=signal)
        dipoles = oriented(Mldf(), exact, self.sources, [d.index for d in fit.dipoles])
        return replace(fit, dipoles=dipoles), _EXACT * misfit(exact, dipoles, False)


def noise_scale(field: Array, left: float) -> float:
    """Get the factor that whitens a map, of which a fit leaves some share."""
    return float(np.sqrt(_N_ERRORS / (left + _GRID_MISFIT)) / np.linalg.norm(field))


def _unexplained(left: float) -> str:
    return (
        f"The best fit leaves {100 * left:.0f} % of the map's variance, so it is "
        "noise, muscle or a mixture of sources."
    )


def _odds_among(sources: Sources, stats: Statistics) -> float:
    return log_odds(Mldf().scan(stats, sources, 1).evidence)


def _posterior(fits: dict[int, Fit], counts: Array, count: int) -> SourcePosterior:
    intensity = sum(
        counts[n] * softmax(scan.evidence) for n in fits for scan in fits[n].scans
    )
    at_least = np.cumsum(counts[::-1])[::-1].clip(max=1)[1:]
    fit = fits.get(count, Fit(np.zeros(0), []))
    chances = np.full(count, at_least[count - 1])
    return SourcePosterior(fit, chances, counts, np.asarray(intensity), False)
