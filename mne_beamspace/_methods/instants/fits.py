"""Fit one dipole to each of many small pieces of data, with one preparation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import mne
import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.limits import excess_misfit
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.posterior import least_expected_distance, prepare_for
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Found
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.instants.maths.priors import presence
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.limits import Judge
from mne_beamspace._solve.results import make_dipole
from mne_beamspace._utils.logging import logger, progress, warn

_T = TypeVar("_T")

_LONG = 200  # fits, which take some seconds
_MAX_VALUES = 1e8  # of the maps; the several arrays of that size then take 4 GB
_SHARP = 0.008  # metres of expected error, beyond which the grid is not what limits
_TOLERANCE = 4e-4  # metres; far below the error of a fit to so little data
_SURE = 0.95  # probability of a source, from which its position is taken seriously


class SingleFit(Mldf):
    """The likelihood of one dipole, for one sample or one event."""

    def published(self) -> Method:
        """Refuse, since the papers fit only whole windows of many trials."""
        raise ValueError(
            "Fits to single samples or events have no published form. Use "
            "noise_cov=None, or a Covariance."
        )


@dataclass(frozen=True)
class Places:
    """Where the source of each piece of data is.

    Attributes
    ----------
    probabilities : ndarray, shape (n_pieces, n_sources)
        The posterior, given that there is a source.
    present : ndarray, shape (n_pieces,)
        The probability that there is one.
    picks : ndarray of int, shape (n_pieces,)
        The source points with the least expected error.
    """

    probabilities: Array
    present: Array
    picks: Array

    @classmethod
    def of(
        cls, positions: Array, priors: Array, evidence: Array, odds: Array
    ) -> "Places":
        """Join priors to the log likelihoods of a place and log odds of a dipole."""
        log_posterior = evidence + np.log(priors)
        picks = [least_expected_distance(positions, row) for row in log_posterior]
        return cls(
            softmax(log_posterior, axis=1), presence(odds, priors), np.array(picks)
        )

    @property
    def maps(self) -> Array:
        """The probability of a source at each point, ``(n_sources, n_pieces)``."""
        return self.probabilities.T * self.present


def scan_each(problem: Problem, pieces: Sequence[Statistics]) -> tuple[Array, Array]:
    """Get each piece's log odds of a dipole at each source, and its grid temperature.

    All pieces share a whitener. One that no dipole explains has its odds flattened.
    """
    if len(pieces) * len(problem.sources) > _MAX_VALUES:
        raise ValueError(
            f"{len(pieces)} maps of {len(problem.sources)} sources need too much "
            "memory. Fit fewer samples or events at a time, or use a label."
        )
    sources = prepare_for(problem.sources, pieces[0].whitener)
    odds, temperatures = np.empty((len(pieces), len(sources))), np.empty(len(pieces))
    for i, stats in enumerate(_with_progress(pieces, "Scanning")):
        scan = problem.method.scan(stats, sources, 1)
        excess = excess_misfit(stats, sources.gain[scan.values.argmax()])
        odds[i] = np.asarray(scan.evidence) / excess
        temperatures[i] = max(scan.temperature / excess, 1)
    return odds, temperatures[:, None]


def fit_each(
    problem: Problem,
    pieces: Sequence[Statistics],
    places: Places,
    times: Iterable[Array],
    variance: float,
) -> list[mne.Dipole]:
    """Make a dipole for each piece, off the grid where its place is sharp enough."""
    sources, judge = problem.sources, Judge.of(problem, variance)
    sharp, lattice = _sharp(sources.positions, places), None
    if problem.head is not None and sharp.any():
        lattice = problem.head.lattice(
            problem.region, problem.space, places.picks[sharp]
        )
    _report(problem, places)
    dipoles = []
    for i, (stats, when) in enumerate(zip(_with_progress(pieces, "Fitting"), times)):
        source = sources[places.picks[[i]]]
        found = Found.at(
            places.picks[i], source, problem.method.scan(stats, source, 1), 0
        )
        if lattice is not None and sharp[i]:
            found = refine(problem.method, stats, [found], lattice, _TOLERANCE)[0][0]
        course = fit_time_courses(stats, [found])[0]
        # If there is no source, the position says nothing.
        absent = (1 - places.present[i]) / len(sources)
        mass = places.present[i] * places.probabilities[i] + absent
        dipoles.append(make_dipole(course, when, judge(stats, course, mass)))
    return dipoles


def pool_neighbours(
    stats: Statistics, fields: Array, positions: Array, index: int, reach: int
) -> Statistics:
    """Give a sample the fields of those around it, as far as they share its place."""
    near = np.arange(max(index - reach, 0), min(index + reach + 1, len(positions)))
    distances = np.linalg.norm(positions[near] - positions[index], axis=1)
    weights = np.exp(-((distances / _SHARP) ** 2))
    signal = fields[:, near] * weights
    return replace(stats, signal=signal, weights=weights)


def _sharp(positions: Array, places: Places) -> Array:
    errors = [
        np.linalg.norm(positions - positions[pick], axis=1) @ probabilities
        for pick, probabilities in zip(places.picks, places.probabilities)
    ]
    return (np.array(errors) < _SHARP) & (places.present > 0.5)


def _report(problem: Problem, places: Places) -> None:
    sure = places.picks[places.present > _SURE]
    logger.info(f"{len(sure)} of {len(places.picks)} fits stand out from the noise")
    rim = [pick for pick in np.unique(sure) if problem.region.on_rim(pick)]
    if count := np.isin(sure, rim).sum():
        warn(
            f"{count} of {len(sure)} clear positions are on the rim of the region "
            f"{problem.region.name}, so their sources may lie outside. Check with a "
            "larger region."
        )


def _with_progress(items: Sequence[_T], message: str) -> Iterable[_T]:
    return progress(items, len(items), message) if len(items) >= _LONG else items
