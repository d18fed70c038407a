"""Sort the draws, in which sources have no names, into separate sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.posterior import least_expected_distance
from mne_beamspace._core.sources.model import make_model
from mne_beamspace._core.sources.sampler import N_CHAINS, Chain, run_chain
from mne_beamspace._core.statistics import Statistics

_REACH = 0.02  # metres, within which draws are first taken for one source
_MIN_SPREAD = 0.005  # metres along each axis; neighbours on a grid are one source
_MAX_SPREAD = 0.015  # a wider cloud is no longer a source at some place
_RARE = 0.1  # share of the draws, below which a cloud is left as strays
_STRAYS = 0.3 / 1.5e-3  # in a cubic metre: about 0.3 in a brain
_T_PEAK = 0.0746  # the density at the centre of Student's t, at unit scale
_N_PASSES = 3  # the assignment hardly changes after the second


@dataclass(frozen=True)
class Candidate:
    """One source of the posterior.

    Attributes
    ----------
    index : int
        The point with the least expected distance to it.
    posterior : ndarray, shape (n_points,)
        The probability of each point, given that the source is there.
    shares : ndarray, shape (n_chains,)
        The share of each chain's draws that hold it.
    """

    index: int
    posterior: Array
    shares: Array

    @property
    def probability(self) -> float:
        """The probability that the source is there."""
        return float(self.shares.mean())


@dataclass(frozen=True)
class Posterior:
    """What the chains say together.

    Attributes
    ----------
    candidates : list of Candidate
        The sources, down to unlikely ones.
    counts : ndarray, shape (max_sources + 1,)
        The probability of each number of sources.
    intensity : ndarray, shape (n_points,)
        The expected number of sources at each point.
    overflow : float
        The probability that there are more sources than were allowed.
    """

    candidates: list[Candidate]
    counts: Array
    intensity: Array
    overflow: float

    @property
    def likely(self) -> list[Candidate]:
        """The sources that are more likely there than not."""
        return [found for found in self.candidates if found.probability > 0.5]

    @property
    def disagreement(self) -> float:
        """The widest gap between two chains in the probability of a source."""
        return max((np.ptp(found.shares) for found in self.candidates), default=0.0)


def count_sources(
    stats: Statistics, sources: Sources, background: Sources, max_sources: int = 8
) -> int:
    """Count the sources that are more likely there than not, always alike."""
    model, rng = make_model(stats, sources, background), np.random.default_rng(0)
    chains = [run_chain(model, max_sources, rng) for _ in range(N_CHAINS)]
    return len(summarize(chains, sources.positions, max_sources).likely)


def summarize(chains: Sequence[Chain], positions: Array, max_sources: int) -> Posterior:
    """Match each draw's sources to clouds of points, at most one to each."""
    draws = np.vstack([chain.draws for chain in chains])
    counts = np.bincount(np.sum(draws >= 0, axis=1), minlength=max_sources + 1)
    intensity = np.mean([chain.intensity for chain in chains], axis=0)
    members = _first_clouds(draws, positions)
    for _ in range(_N_PASSES):
        members = _assign(draws, _log_densities(members, positions, odds=True))
        members = members[np.mean(members >= 0, axis=1) >= _RARE]
    densities = np.exp(_log_densities(members, positions, odds=False))
    posteriors = intensity * densities / (1 + densities.sum(axis=0)) + 1e-300
    candidates = [
        Candidate(
            least_expected_distance(positions, np.log(posterior)),
            posterior / posterior.sum(),
            np.mean(own.reshape(len(chains), -1) >= 0, axis=1),
        )
        for own, posterior in zip(members, posteriors)
    ]
    overflow = float(np.mean([chain.overflow for chain in chains]))
    return Posterior(candidates, counts / len(draws), intensity, overflow)


def _first_clouds(draws: Array, positions: Array) -> Array:
    """Take, again and again, each draw's nearest source to where most of them lie.

    The result is ``(n_clouds, n_draws)`` points, with -1 where a draw has none.
    """
    points, inverse = np.unique(draws, return_inverse=True)
    distances = cdist(positions[points], positions[points])
    distances = distances[:, inverse.reshape(draws.shape)]
    distances[:, draws < 0] = np.inf
    rows = np.arange(len(draws))
    clouds: list[Array] = []
    while True:
        nearest = distances.min(axis=2)
        center = np.exp(-2 * (nearest / _REACH) ** 2).sum(axis=1).argmax()
        near, places = nearest[center] < _REACH, distances[center].argmin(axis=1)
        if near.mean() < _RARE:
            return np.array(clouds, dtype=int).reshape(-1, len(draws))
        clouds.append(np.where(near, draws[rows, places], -1))
        distances[:, rows[near], places[near]] = np.inf


def _log_densities(members: Array, positions: Array, odds: bool) -> Array:
    """Get each cloud's density over that of strays, times its probability or odds.

    A cloud is Student's t with four degrees of freedom, as posteriors have long tails.
    """
    logs = np.empty((len(members), len(positions)))
    for row, own in zip(logs, members):
        points, share = positions[own[own >= 0]], np.mean(own >= 0)
        center = np.median(points, axis=0)
        spread = np.median(np.linalg.norm(points - center, axis=1)) / 1.7
        spread = np.clip(spread, _MIN_SPREAD, _MAX_SPREAD)
        squares = np.sum((positions - center) ** 2, axis=1) / spread**2
        weight = share / (1.02 - share) if odds else share
        peak = _T_PEAK / spread**3
        row[:] = np.log(weight * peak / _STRAYS) - 3.5 * np.log1p(squares / 4)
    return logs


def _assign(draws: Array, gains: Array) -> Array:
    """Give each draw's sources to the clouds that they suit best, or to none."""
    members = np.full((len(gains), len(draws)), -1)
    for own, draw in zip(members.T, draws):
        points = draw[draw >= 0]
        clouds, picks = linear_sum_assignment(gains[:, points].clip(0), maximize=True)
        suited = gains[clouds, points[picks]] > 0
        own[clouds[suited]] = points[picks[suited]]
    return members
