"""The evidence for two dipoles at once, under a prior on their places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp, softmax

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import BLOCK, Projection, Sources
from mne_beamspace._core.posterior import (
    dipole_prior,
    least_expected_distance,
    root_shares,
    weigh_projection,
)
from mne_beamspace._core.scan import Scan, Scanner
from mne_beamspace._core.search import Fit, Found, without_others
from mne_beamspace._core.statistics import Statistics

ASYMMETRY = 0.004  # metres along each axis, between a source and its partner's image
MAX_ASYMMETRY = 0.02  # metres; a source with no point this near its image has no pair

_N_PARTNERS = 16  # points around a mirror image, which span twice the asymmetry
_N_LIKELY = 60  # sources whose partners are all tried; for the others, the nearest


@dataclass(frozen=True)
class PairFields:
    """Whitened lead fields, on axes along which the prior on moments is the same."""

    white: Array  # (n_sources, n_orient, n_white)

    @classmethod
    def of(cls, sources: Sources, whitener: Array) -> "PairFields":
        """Whiten the sources."""
        flat = sources.gain.reshape(-1, whitener.shape[1]) @ whitener.T
        return cls(dipole_prior(sources) @ flat.reshape(*sources.gain.shape[:2], -1))

    def project(self, pairs: Array, stats: Statistics) -> Projection:
        """Take each of ``(n_pairs, 2)`` for one source with the axes of both."""
        directions, energies = stats.components()
        cross = self.white @ (directions * root_shares(stats, energies))
        n_axes, grams = 2 * self.white.shape[1], []
        for start in range(0, len(pairs), BLOCK):
            both = self.white[pairs[start : start + BLOCK]]
            both = both.reshape(len(both), n_axes, -1)
            grams.append(both @ both.copy().swapaxes(1, 2))
        cross = cross[pairs].reshape(len(pairs), n_axes, -1)
        return Projection.of(np.concatenate(grams), cross, None)


def weigh_pairs(seen: Projection, stats: Statistics) -> Array:
    """Get each pair's log odds against no source. One waveform is as likely as two."""
    kinds = [False, True][: stats.signal.shape[1]]
    evidence = [weigh_projection(seen, stats, two)[0] for two in kinds]
    return logsumexp(evidence, axis=0) - np.log(len(kinds))


@dataclass(frozen=True)
class Mirror:
    """The prior that two sources lie at nearly mirrored places.

    Attributes
    ----------
    positions : ndarray, shape (n_sources, 3)
        The sources.
    point, normal : ndarray, shape (3,)
        A point of the midplane, and its unit normal, which points to the right.
    """

    positions: Array
    point: Array
    normal: Array

    @cached_property
    def lateral(self) -> Array:
        """How far each source lies to the right of the plane."""
        return (self.positions - self.point) @ self.normal

    @cached_property
    def partners(self) -> tuple[Array, Array]:
        """Pairs, left first, for each source that has any, and their log priors.

        The shapes are ``(n, n_partners, 2)`` and ``(n, n_partners)``, likeliest first.
        """
        images = self.positions - 2 * np.outer(self.lateral, self.normal)
        left, right = np.flatnonzero(self.lateral < 0), np.flatnonzero(self.lateral > 0)
        count = min(_N_PARTNERS, len(left), len(right))
        if count == 0:
            return np.zeros((0, 1, 2), dtype=int), np.zeros((0, 1))
        pairs, gaps = [], []
        for own, other, order in ((left, right, 1), (right, left, -1)):
            tree = KDTree(self.positions[other])
            gap, nearest = tree.query(images[own], range(1, count + 1))
            both = np.broadcast_arrays(own[:, None], other[nearest])
            pairs.append(np.stack(both[::order], axis=2))
            gaps.append(gap)
        near = (distances := np.vstack(gaps))[:, 0] <= MAX_ASYMMETRY
        logs = -((distances[near] / ASYMMETRY) ** 2) / 2
        return np.vstack(pairs)[near], logs - logsumexp(logs, axis=1, keepdims=True)

    def weigh(self, stats: Statistics, sources: Sources) -> tuple[Array, Array]:
        """List pairs, and the log of each one's prior times its odds against none."""
        fields, (pairs, priors) = PairFields.of(sources, stats.whitener), self.partners
        distinct, places = np.unique(pairs[:, 0], axis=0, return_inverse=True)
        first = fields.project(distinct, stats)
        order = np.argsort(-weigh_pairs(first, stats)[places.ravel()], kind="stable")
        likely, rest = np.split(order, [_N_LIKELY])
        tried = pairs[likely].reshape(-1, 2)
        parts = zip(vars(first).values(), vars(fields.project(tried, stats)).values())
        picks = places.ravel()[rest]
        seen = Projection(*(np.concatenate([old[picks], new]) for old, new in parts))
        logs = np.r_[np.zeros(len(rest)), priors[likely].ravel()] - np.log(len(pairs))
        return np.vstack([pairs[rest, 0], tried]), logs + weigh_pairs(seen, stats)


def fit_pair(
    method: Scanner, stats: Statistics, sources: Sources, pairs: Array, logs: Array
) -> Fit:
    """Place each dipole of a pair by its own posterior, whatever the other's place."""
    scans, picks, masses = [], [], softmax(logs)
    for members in pairs.T:
        mass = np.bincount(members, masses, len(sources))
        evidence = np.log(np.maximum(mass * len(sources), 1e-300)) + logsumexp(logs)
        unknown = np.zeros(sources.gain.shape[:2])
        scans.append(Scan(np.logaddexp(0, evidence), unknown, evidence))
        picks.append(least_expected_distance(sources.positions, evidence))
    dipoles = oriented(method, stats, sources, picks)
    return Fit.of(dipoles, True, scans)


def oriented(
    method: Scanner, stats: Statistics, sources: Sources, picks: list[int]
) -> list[Found]:
    """Put dipoles on some sources, and turn each with the others nulled."""
    unknown = Scan(np.zeros(len(sources)), np.zeros(sources.gain.shape[:2]))
    dipoles = [Found.at(pick, sources, unknown, pick) for pick in picks]
    for free in (True, method.turns):
        for i, dipole in enumerate(dipoles):
            scan = method.place(without_others(stats, dipoles, i, free), dipole.source)
            dipoles[i] = Found.at(dipole.index, dipole.source, scan, 0)
    return dipoles
