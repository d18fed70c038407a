r"""The posterior of a population's sources, from each person's evidence.

A share :math:`\pi` of people have a source, each at a place :math:`x` drawn from a
Gaussian :math:`K` about the mean place :math:`\mu`. With :math:`L_s(x)` the likelihood
ratio of a source at :math:`x` in person :math:`s`, that of the population's source is

.. math:: \prod_s \Big[1 - \pi + \pi \sum_x K(x \mid \mu) L_s(x)\Big].

Each :math:`L_s` allows for whatever else that person has, and so the product has a
separate peak for each of the population's sources.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, logsumexp, softmax
from scipy.stats import chi2

from mne_beamspace._core import Array
from mne_beamspace._methods.group.maths.lattice import STEP, Lattice

# The values that are weighed, each as likely as the next before the data.
SPREADS = np.geomspace(STEP, 5 * STEP, 6)
PREVALENCES = (np.arange(20) + 0.5) / 20
PRIOR_ODDS = 0.05  # chance overcomes them in at most this share of groups, by Markov

_DEPTH = chi2.isf(0.01, 3) / 2  # below its top, a Gaussian peak has 1 % of its mass
_BLANK = 0.01  # a point's worth of no evidence, which prevails far from all points


class Evidence(NamedTuple):
    """One person's ``(n_points, 3)`` places, and the likelihood ratio at each."""

    places: Array
    ratios: Array


@dataclass(frozen=True)
class SharedSource:
    """The posterior of one source of the population.

    Attributes
    ----------
    log_odds : float
        The log odds that it is there.
    centers : ndarray, shape (n_centers, 3)
        Where its mean place may be.
    weights : ndarray, shape (n_spreads, n_prevalences, n_centers)
        The joint posterior, given that it is there.
    members : ndarray, shape (n_people, 4)
        Each person's place if they have it, and the probability that they do.
    """

    log_odds: float
    centers: Array
    weights: Array
    members: Array

    @property
    def probability(self) -> float:
        """The probability that it is there."""
        return float(expit(self.log_odds))

    @property
    def masses(self) -> Array:
        """The probability of each of the centres."""
        return self.weights.sum(axis=(0, 1))

    @property
    def spread(self) -> float:
        """The mean of the spread."""
        return float(self.weights.sum(axis=(1, 2)) @ SPREADS)

    @property
    def prevalence(self) -> Array:
        """The median of the prevalence, and the ends of its shortest 95 % interval."""
        held = np.append(0, np.cumsum(self.weights.sum(axis=(0, 2))))
        edges, tails = np.linspace(0, 1, len(held)), np.linspace(0, 0.05, 51)
        ends = np.interp([tails, tails + 0.95], held, edges)
        return np.append(np.interp(0.5, held, edges), ends[:, np.diff(ends.T).argmin()])


def find_shared(people: Sequence[Evidence]) -> list[SharedSource]:
    """Find the sources that are more likely there than not.

    Whether one is there is judged against a group that has just as many sources, but in
    unrelated places. So it takes agreement on a place, which no one person can supply.
    """
    lattice = Lattice.around([person.places for person in people])
    cells = _brain(lattice, people)
    anywhere = np.array([person.ratios.mean() for person in people])
    by_chance = np.minimum(anywhere, anywhere.mean()).clip(min=1)
    logs, agreed = np.zeros((2, len(SPREADS), len(PREVALENCES), len(cells)))
    for person, chance in zip(people, by_chance):
        expected = _expected(lattice, person, cells)[0]
        logs += np.log(_mixture(expected))
        agreed += np.log(_mixture(expected / chance))
    heights = logsumexp(agreed, axis=(0, 1), b=len(cells) / agreed.size)
    sources = []
    for peak in _peaks(lattice, cells, heights):
        log_odds = logsumexp(heights[peak], b=PRIOR_ODDS / len(cells))
        if log_odds > 0:
            weights, own = softmax(logs[..., peak]), cells[peak]
            members = np.array([_member(lattice, p, own, weights) for p in people])
            sources.append(
                SharedSource(log_odds, lattice.centers(own), weights, members)
            )
    return sources


def _brain(lattice: Lattice, people: Sequence[Evidence]) -> Array:
    """List the cells beside or between the places of which anything is known."""
    inside = np.zeros(lattice.shape, bool)
    for places, ratios in people:
        inside.flat[lattice.cells(places[ratios != 1])] = True
    return np.flatnonzero(ndimage.binary_fill_holes(ndimage.binary_dilation(inside)))


def _expected(lattice: Lattice, person: Evidence, cells: Array) -> tuple[Array, Array]:
    """Average the ratios for each spread and centre; also give the kernels' sums."""
    own = lattice.cells(person.places)
    sums, counts = (
        _BLANK + np.array([lattice.blur(total, spread)[cells] for spread in SPREADS])
        for total in (lattice.total(own, person.ratios), lattice.total(own))
    )
    return sums / counts, counts


def _mixture(expected: Array) -> Array:
    """Get a person's factor for each spread, prevalence and centre."""
    shares = PREVALENCES[:, None].astype(np.float32)
    return 1 - shares + shares * expected[:, None].astype(np.float32)


def _peaks(lattice: Lattice, cells: Array, heights: Array) -> Iterator[Array]:
    """Mask the cells of each peak that a deep valley parts from all higher ones."""
    volume = np.full(lattice.shape, -np.inf)
    volume.flat[cells] = heights
    is_top = heights == ndimage.maximum_filter(volume, 3).flat[cells]
    for top in np.flatnonzero(is_top & (heights > -np.log(PRIOR_ODDS))):
        above = volume > heights[top] - _DEPTH
        parts = ndimage.label(above, np.ones((3, 3, 3)))[0].flat[cells]
        peak = parts == parts[top]
        if np.where(peak, heights, -np.inf).argmax() == top:
            yield peak


def _member(lattice: Lattice, person: Evidence, cells: Array, weights: Array) -> Array:
    """Get a person's mean place given the source, and the chance that they have it."""
    expected, counts = _expected(lattice, person, cells)
    pulls = np.sum(weights * PREVALENCES[:, None] / _mixture(expected), axis=1)
    prior = sum(
        lattice.blur(lattice.total(cells, pull), spread)
        for pull, spread in zip(pulls / counts, SPREADS)
    )
    masses = person.ratios * np.take(prior, lattice.cells(person.places))
    place = np.average(person.places, axis=0, weights=masses)
    return np.append(place, min(np.sum(pulls * expected), 1))
