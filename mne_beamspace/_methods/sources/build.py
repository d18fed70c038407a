"""From the posterior to dipoles, their fields and a SourceModel."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Fit
from mne_beamspace._core.sources.places import place_dipoles
from mne_beamspace._core.sources.summary import Candidate, Posterior
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._methods.sources.sensors import Filters
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._solve.diagnostics import check_fit
from mne_beamspace._solve.limits import (
    find_limits,
    find_whereabouts,
    position_evidence,
)
from mne_beamspace._solve.responses import split_response
from mne_beamspace._solve.results import make_dipole, make_map
from mne_beamspace._utils.logging import logger


class _Fitted(NamedTuple):
    """A source, its dipole, and the field of a unit moment at each channel."""

    candidate: Candidate
    course: TimeCourse
    field: Array


def make_source_model(
    info: mne.Info,
    average: mne.Evoked | None,
    problem: Problem,
    stats: Statistics,
    posterior: Posterior,
    head_error: float,
) -> SourceModel:
    """Fit a dipole to each likely source, and gather all that describes them."""
    fitted = _fit(problem, stats, posterior.likely) if posterior.likely else []
    logger.info(f"Found {len(fitted)} source(s)")
    courses, names = [source.course for source in fitted], problem.space.ch_names
    fields = np.reshape([source.field for source in fitted], (-1, len(names)))
    amplitudes = np.reshape([c.amplitude for c in courses], (-1, len(problem.times)))
    field = fields.T @ amplitudes
    parts = (None, None) if average is None else split_response(average, field)
    whitener = stats.whitener @ problem.space.matrix
    whereabouts = [
        find_whereabouts(problem, course.dipole, candidate.posterior, head_error)
        for candidate, course, _ in fitted
    ]
    return SourceModel._of(
        _make_dipoles(problem, stats, courses) if fitted else [],
        np.array([source.candidate.probability for source in fitted]),
        posterior.counts,
        make_map(
            problem,
            posterior.intensity,
            "Expected number of sources",
            whereabouts,
            posterior=True,
        ),
        *parts,
        region=problem.region,
        whereabouts=whereabouts,
        filters=Filters.of(info, names, whitener, fields),
    )


def _fit(problem: Problem, stats: Statistics, likely: list[Candidate]) -> list[_Fitted]:
    """Fit the sources' time courses together, and put the strongest first."""
    dipoles, likely = place_dipoles(problem.method, stats, problem.sources, likely)
    picks, converged = np.array([dipole.index for dipole in dipoles]), True
    # The lead fields are needed at every channel too, for the fitted response.
    sensors, region = _scaled_sensors(problem.space), problem.region
    scale = sensors.matrix.diagonal()
    points = [
        replace(region, indices=region.indices[[i]]).sources(sensors) for i in picks
    ]
    if problem.head is not None:
        lattice = problem.head.lattice(region, sensors, picks)
        gain = lattice.gain @ (problem.space.matrix / scale).T
        mapped = replace(lattice, gain=gain, _polynomials={})
        dipoles, converged = refine(problem.method, stats, dipoles, mapped)
        points = [lattice.sources(p, d.position[None]) for p, d in zip(points, dipoles)]
    check_fit(problem, stats, Fit(np.zeros(0), dipoles, converged))
    origins = {id(d): (own, point) for d, own, point in zip(dipoles, likely, points)}
    fitted = []
    for course in fit_time_courses(stats, dipoles):
        candidate, point = origins[id(course.dipole)]
        field = point.axes[0] @ course.orientation[0] @ point.gain[0]
        fitted.append(_Fitted(candidate, course, field / scale))
    return fitted


def _make_dipoles(
    problem: Problem, stats: Statistics, courses: list[TimeCourse]
) -> list[mne.Dipole]:
    """Give the dipoles the limits that a localizer would, which are those of MNE."""
    dipoles = [course.dipole for course in courses]
    masses = [
        softmax(position_evidence(problem, stats, dipoles, i))
        for i in range(len(dipoles))
    ]
    limits = find_limits(problem, stats, courses, masses)
    return [
        make_dipole(course, problem.times, own, f"Source {number}")
        for number, (course, own) in enumerate(zip(courses, limits), 1)
    ]


def _scaled_sensors(space: Space) -> Space:
    """Get a space that keeps every channel, in comparable units."""
    sizes = np.linalg.norm(space.matrix, axis=0)
    scale = [sizes[space.kinds == kind].mean() for kind in space.kinds]
    return replace(space, matrix=np.diag(scale), rank=len(scale))
