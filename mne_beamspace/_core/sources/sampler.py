"""Draw sets of sources from their posterior, by collapsed Gibbs sampling."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mne_beamspace._core import Array
from mne_beamspace._core.sources.model import Model

N_CHAINS = 4  # enough to show a second mode of the posterior

_COUNT_RATIO = 0.5  # prior odds of each further source
_WARM_UP = (0.2, 0.35, 0.6, 1.0)  # powers of the likelihood, so that chains part ways
_N_ROUNDS = 4  # each of one sweep over all points, and then some over a few
_N_SWEEPS = 12  # in a round; all the draws give a probability within about 0.05
_N_LIKELY = 350  # points around the sources; fewer would save little but NumPy's calls
_N_ANYWHERE = 250  # points elsewhere, at which a faint source can appear


@dataclass(frozen=True)
class Chain:
    """The draws of one chain.

    Attributes
    ----------
    draws : ndarray of int, shape (n_draws, max_sources)
        The point of each source, or -1 for none.
    intensity : ndarray, shape (n_points,)
        The expected number of sources at each point.
    overflow : float
        The probability of a further source, if the last draw has no room for it.
    """

    draws: Array
    intensity: Array
    overflow: float


@dataclass
class State:
    """Places for sources, each with a point (-1 if empty) and a size; and the noise."""

    points: Array
    sizes: Array
    noise: int


def run_chain(model: Model, max_sources: int, rng: np.random.Generator) -> Chain:
    """Warm a chain up from no source, and draw from it."""
    state = State(np.full(max_sources, -1), np.zeros(max_sources, dtype=int), 0)
    interest, intensity = np.zeros((2, len(model.log_prior)))
    for power in _WARM_UP[:-1]:
        interest += sweep(model, state, rng, power)[1] / len(_WARM_UP)
    draws = []
    for round_ in range(_N_ROUNDS + 1):
        interest = interest / 2 + sweep(model, state, rng)[1]
        points, chances = _thin(interest, state, rng)
        few, used = model.thinned(points, chances), state.points >= 0
        state.points[used] = np.searchsorted(points, state.points[used])
        for _ in range(_N_SWEEPS):
            expected, wanted = sweep(few, state, rng)
            interest[points] += wanted * chances / _N_SWEEPS
            if round_:  # the first is still part of the warm-up
                intensity[points] += expected
                draws.append(np.where(state.points < 0, -1, points[state.points]))
        state.points = np.where(state.points < 0, -1, points[state.points])
    return Chain(np.array(draws), intensity / len(draws), _overflow(model, state))


def sweep(
    model: Model, state: State, rng: np.random.Generator, power: float = 1.0
) -> tuple[Array, Array]:
    """Draw each source given the others, and then the noise.

    Returns
    -------
    expected : ndarray, shape (n_points,)
        The expected number of sources at each point.
    wanted : ndarray, shape (n_points,)
        Where each source, and one more, would lie if it were there.
    """
    n_places, n_points = len(state.points), len(model.log_prior)
    expected, wanted, seen = np.zeros(n_points), np.zeros(n_points), None
    for place in np.arange(n_places):
        state.points[place] = -1
        used = state.points >= 0
        points, sizes = state.points[used], state.sizes[used]
        if seen != (others := (*points, *sizes)):  # empty places share one scan
            evidence = model.evidence(model.fields(points, sizes), state.noise)
            weights, log_odds = _normalized(power * evidence + model.log_prior)
            marginal, seen = weights.sum(axis=0), others
            wanted += marginal
        ways = (len(points) + 1) / (n_places - len(points))
        chance = expit(log_odds + np.log(_COUNT_RATIO * ways / len(weights)))
        expected += chance * marginal
        if rng.random() < chance:
            state.points[place] = point = _draw(marginal, rng)
            state.sizes[place] = _draw(weights[:, point], rng)
    used = state.points >= 0
    fields = model.fields(state.points[used], state.sizes[used])
    state.noise = _draw(_normalized(model.noise_evidence(fields))[0], rng)
    return expected, wanted


def _overflow(model: Model, state: State) -> float:
    if (state.points < 0).any():
        return 0.0
    evidence = model.evidence(model.fields(state.points, state.sizes), state.noise)
    log_odds = _normalized(evidence + model.log_prior)[1]
    return float(expit(log_odds + np.log(_COUNT_RATIO / len(evidence))))


def _thin(
    interest: Array, state: State, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Keep the points that matter and a sample of the rest, with each one's chance."""
    share = np.sqrt(interest)  # which reaches into the tails
    n_likely = _N_LIKELY * (1 + np.sum(state.points >= 0) / 2)
    chances = n_likely * share / share.sum() + _N_ANYWHERE / len(share)
    keep = rng.random(len(chances)) < chances
    keep[state.points[state.points >= 0]] = True
    return np.flatnonzero(keep), chances[keep].clip(max=1)


def _normalized(logs: Array) -> tuple[Array, float]:
    """Get probabilities from log weights, and the log of their sum."""
    peak = logs.max()
    weights = np.exp(np.maximum(logs - peak, -60))  # underflow is slow
    total = weights.sum()
    return weights / total, peak + np.log(total)


def _draw(weights: Array, rng: np.random.Generator) -> int:
    cumulative = np.cumsum(weights)
    return int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
