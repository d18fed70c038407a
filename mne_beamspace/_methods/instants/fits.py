"""Fit one dipole to each of many small pieces of data, with one preparation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.posterior import SURE
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Fit, Found
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.instants.maths.places import Places
from mne_beamspace._methods.instants.maths.scans import Scans, scan_all
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.diagnostics import points_outside
from mne_beamspace._utils.logging import doubt, logger, progress

_T = TypeVar("_T")

SHARP = 0.008  # metres of expected error, beyond which the grid is not what limits

_LONG = 200  # fits, which take some seconds
_MAX_VALUES = 5e7  # of the maps; the several arrays of that size then take 3 GB
_TOLERANCE = 0.02  # metres over the root of the energy: a third of a fit's error
_FINEST = 1e-4  # metres; no head model is as good


class SingleFit(Mldf):
    """The likelihood of one dipole, for one sample or one event."""

    def published(self) -> Method:
        """Refuse, since the papers fit only whole windows of many trials."""
        raise ValueError(
            "Fits to single samples or events have no published form. Use "
            "noise_cov=None, or a Covariance."
        )

    def found(self, stats: Statistics, source: Sources, index: int) -> Found:
        """Orient a dipole at a known place."""
        return Found.at(index, source, self.scan(stats, source, 1), 0)


def at_rest(problem: Problem) -> Problem:
    """Subtract each epoch's level of rest, since an offset would spoil every gof."""
    trials, shared = problem.trials, problem.shared
    if trials is None or not trials.quiet.any():
        return problem
    baseline = trials.quiet & trials.mask(trials.baseline)
    rest = baseline if baseline.any() else trials.quiet
    level = trials.data[..., rest].mean(axis=2, keepdims=True)
    trials = replace(trials, data=trials.data - level)
    shared = replace(shared, windows=shared.windows - level)
    measurement = replace(problem.measurement, rest=rest)
    return replace(problem, trials=trials, shared=shared, measurement=measurement)


def scan_each(problem: Problem, pieces: Sequence[Statistics]) -> Scans:
    """Scan pieces of data that share a whitener, up to a factor."""
    count, n_sources = len(pieces), len(problem.sources)
    if count * n_sources > _MAX_VALUES:
        raise ValueError(
            f"{count} maps of {n_sources} sources need too much memory. Fit at most "
            f"{int(_MAX_VALUES / n_sources)} samples or events at once, or use a label."
        )
    scans = scan_all(problem.sources, pieces)
    rows = [next(scans) for _ in with_progress(pieces, "Scanning")]
    return Scans(*map(np.array, zip(*rows)))


def place_each(
    problem: Problem, pieces: Sequence[Statistics], places: Places
) -> list[Found]:
    """Put a dipole at each place, and refine those that are sharp enough."""
    dipoles = [
        SingleFit().found(stats, problem.sources[[pick]], pick)
        for stats, pick in zip(pieces, places.picks)
    ]
    _report(problem, pieces, dipoles, places)
    sharp = np.flatnonzero((places.errors < SHARP) & (places.present > 0.5))
    if problem.head is None or len(sharp) == 0:
        return dipoles
    lattice = problem.head.lattice(problem.region, problem.space, places.picks[sharp])
    for i in with_progress(sharp.tolist(), "Refining"):
        stats = pieces[i]
        tolerance = max(_TOLERANCE / float(np.linalg.norm(stats.signal)), _FINEST)
        (dipoles[i],), _ = refine(
            problem.method, stats, [dipoles[i]], lattice, tolerance
        )
    return dipoles


def reoriented(dipole: Found, stats: Statistics) -> Found:
    """Keep a dipole's place, and take its orientation from other data."""
    moment = SingleFit().found(stats, dipole.source, dipole.index).moment
    return replace(dipole, moment=moment)


def with_progress(items: Sequence[_T], message: str) -> Iterable[_T]:
    """Show a progress bar, if the work is long."""
    return progress(items, len(items), message) if len(items) >= _LONG else items


def _report(
    problem: Problem, pieces: Sequence[Statistics], dipoles: list[Found], places: Places
) -> None:
    sure, region = np.flatnonzero(places.present > SURE), problem.region
    logger.info(f"A dipole stands out in {len(sure)} of {len(pieces)} fits")
    if len(sure) == 0:
        doubt(
            "No dipole stands out from the noise, so the positions say little. The "
            "source may be too faint for single fits, or may lie outside the window or "
            "the region."
        )
    count = sum(
        region.on_rim(dipoles[i].index)
        and points_outside(problem, pieces[i], Fit(np.zeros(0), [dipoles[i]]), 0)
        for i in sure.tolist()
    )
    if count:
        doubt(
            f"{count} of {len(sure)} clear dipoles are on the rim of the region "
            f"{region.name}, and their sources may lie outside. Check with a larger "
            "region."
        )
