"""What neighbouring samples, or the other events, say of where a source is."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp, softmax

from mne_beamspace._core import Array

_N_NEIGHBOURS = 19  # a point of a cubic grid, with those across its faces and edges
_STEP_RATE = 6.0  # per independent sample; at 1, real sources were held back
_JUMP_RATE = 0.2  # likewise; a peak of a response lasts for a few such samples
_FOCUS = 0.008  # metres; the events of one focus are allowed this standard deviation
_N_POINTS = 24  # that stand for one event's posterior
_NEW_FOCUS = (0.1, 0.3, 0.6, 1.0)  # chances that an event is unlike all the others


def follow(evidence: Array, positions: Array, durations: Array) -> Array:
    """Get the prior of each sample's position, given all the other samples.

    The position is a Markov chain that stays, steps to a neighbour or jumps anywhere.

    Parameters
    ----------
    evidence : ndarray, shape (n_times, n_sources)
        Log likelihoods, as of independent samples.
    positions : ndarray, shape (n_sources, 3)
        The source points.
    durations : ndarray, shape (n_times,)
        The share of one independent sample that each is.

    Returns
    -------
    priors : ndarray, shape (n_times, n_sources)
        Probabilities.
    """
    likelihood, steps = softmax(evidence, axis=1), _steps(positions)

    def predict(order: int) -> Iterator[Array]:
        """Yield the distribution of each position, given the samples before it."""
        prior = np.full(len(positions), 1 / len(positions))
        for seen, duration in zip(likelihood[::order], durations[::order]):
            yield prior
            step, jump = -np.expm1(-duration * np.array([_STEP_RATE, _JUMP_RATE]))
            known = prior * seen / (prior @ seen)
            moved = (1 - step) * known + step * (steps @ known)
            prior = (1 - jump) * moved + jump / len(positions)

    priors = np.array(list(predict(1)))
    for prior, later in zip(priors[::-1], predict(-1)):
        prior *= later / (prior @ later)
    return priors


def gather(evidence: Array, odds: Array, positions: Array) -> Array:
    """Get the prior of each event's position, given all the other events.

    An event comes from near another one, or from anywhere. The chance of the latter is
    the one under which each event is best predicted by the rest, and may be 1.

    Parameters
    ----------
    evidence, odds : ndarray, shape (n_events, n_sources)
        The log likelihood of each place, and the log odds of a dipole there.
    positions : ndarray, shape (n_sources, 3)
        The source points.

    Returns
    -------
    priors : ndarray, shape (n_events, n_sources)
        Probabilities.
    """
    likelihood, even = softmax(evidence, axis=1), 1 / len(positions)
    present = expit(logsumexp(odds, axis=1, keepdims=True) + np.log(even))
    votes = present * [_blur(row, positions) for row in likelihood]
    others = (votes.sum(axis=0) - votes).clip(0) + 1e-3 * even
    others /= others.sum(axis=1, keepdims=True)
    foreseen = np.sum(others * likelihood, axis=1)
    new = max(_NEW_FOCUS, key=lambda x: np.log(x * even + (1 - x) * foreseen).sum())
    new = max(new, 1 / len(evidence))
    return new * even + (1 - new) * others


def _steps(positions: Array) -> sparse.csr_matrix:
    """Get the symmetric chances of a step to each neighbour, which favour no place."""
    n_sources, count = len(positions), min(_N_NEIGHBOURS, len(positions))
    near = KDTree(positions).query(positions, range(1, count + 1))[1]
    starts = count * np.arange(n_sources + 1)
    links = sparse.csr_matrix((np.full(near.size, 1 / count), near.ravel(), starts))
    links.resize(n_sources, n_sources)
    links = links.minimum(links.T)
    return links + sparse.diags(1 - links @ np.ones(n_sources))


def _blur(probabilities: Array, positions: Array) -> Array:
    """Spread a posterior by the size of a focus."""
    levels = (np.arange(_N_POINTS) + 0.5) / _N_POINTS
    picks, counts = np.unique(
        np.searchsorted(np.cumsum(probabilities), levels), return_counts=True
    )
    squares = cdist(positions[picks], positions, "sqeuclidean")
    kernels = np.exp(-np.minimum(squares / (2 * _FOCUS**2), 30))
    return (counts / _N_POINTS / kernels.sum(axis=1)) @ kernels
