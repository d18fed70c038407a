"""From the posterior to dipoles, their fields and a SourceModel."""

from dataclasses import replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Fit, Found, without_others
from mne_beamspace._core.sources.summary import Candidate, Posterior
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.sources.maths.credible import Whereabouts
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._methods.sources.sensors import Filters, split_response
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._solve.diagnostics import check_fit
from mne_beamspace._solve.limits import find_limits, grid_spacing
from mne_beamspace._solve.results import make_dipole, make_map
from mne_beamspace._utils.logging import logger

_CELL = 0.35  # standard deviation of a source about its grid point, in grid spacings
_EEG_ERROR = 2.0  # a skull that is off by a factor of two doubles the error


def make_source_model(
    inst: mne.BaseEpochs | mne.Evoked,
    problem: Problem,
    stats: Statistics,
    posterior: Posterior,
    head_error: float,
) -> SourceModel:
    """Fit a dipole to each likely source, and gather all that describes them."""
    sensors = _scaled_sensors(problem.space)
    courses, candidates, fields = _fit(problem, stats, posterior.likely, sensors)
    logger.info(f"Found {len(courses)} source(s)")
    posteriors = [candidate.posterior for candidate in candidates]
    limits = find_limits(problem, stats, courses, posteriors) if courses else []
    dipoles = [
        make_dipole(course, problem.times, own, f"Source {number}")
        for number, (course, own) in enumerate(zip(courses, limits), 1)
    ]
    whereabouts = [
        Whereabouts(problem.sources.positions, own, _blur(problem, course, head_error))
        for course, own in zip(courses, posteriors)
    ]
    amplitudes = np.reshape([c.amplitude for c in courses], (-1, len(problem.times)))
    whitener = stats.whitener @ problem.space.matrix
    return SourceModel._of(
        dipoles,
        np.array([candidate.probability for candidate in candidates]),
        posterior.counts,
        make_map(problem, posterior.intensity),
        *split_response(inst, sensors, problem.times, fields.T @ amplitudes),
        region=problem.region,
        whereabouts=whereabouts,
        filters=Filters.of(inst.info, sensors.ch_names, whitener, fields),
    )


def _fit(
    problem: Problem, stats: Statistics, likely: list[Candidate], sensors: Space
) -> tuple[list[TimeCourse], list[Candidate], Array]:
    """Get the time courses, strongest first, with their candidates and fields."""
    if not likely:
        return [], [], np.zeros((0, len(sensors.ch_names)))
    picks = np.array([candidate.index for candidate in likely])
    dipoles, converged = _oriented(problem, stats, picks), True
    region = problem.region
    seen = replace(region, indices=region.indices[picks])
    sources = [
        replace(seen, indices=seen.indices[[i]]).sources(sensors)
        for i in range(len(picks))
    ]
    if problem.head is not None:
        lattice = problem.head.lattice(region, sensors, picks)
        to_beamspace = problem.space.matrix / sensors.matrix.diagonal()
        mapped = replace(lattice, gain=lattice.gain @ to_beamspace.T, _polynomials={})
        dipoles, converged = refine(problem.method, stats, dipoles, mapped)
        sources = [
            lattice.sources(anchor, dipole.position[None])
            for anchor, dipole in zip(sources, dipoles)
        ]
    courses = fit_time_courses(stats, dipoles)
    check_fit(problem, stats, Fit(np.zeros(0), dipoles, converged))
    places = {id(dipole): i for i, dipole in enumerate(dipoles)}
    order = [places[id(course.dipole)] for course in courses]
    fields = [
        sources[i].axes[0] @ course.orientation[0] @ sources[i].gain[0]
        for i, course in zip(order, courses)
    ]
    return courses, [likely[i] for i in order], fields / sensors.matrix.diagonal()


def _oriented(problem: Problem, stats: Statistics, picks: Array) -> list[Found]:
    """Orient a dipole at each point, with the others nulled: wholly, then as fitted."""
    points = [problem.sources[[pick]] for pick in picks]
    dipoles = [Found(pick, at, np.zeros(0)) for pick, at in zip(picks, points)]
    for free in (True, False):
        for i, (pick, at) in enumerate(zip(picks, points)):
            scan = problem.method.scan(without_others(stats, dipoles, i, free), at, 1)
            dipoles[i] = Found.at(pick, at, scan, 0)
    return dipoles


def _scaled_sensors(space: Space) -> Space:
    """Get a space that keeps every channel, in comparable units."""
    sizes = np.linalg.norm(space.matrix, axis=0)
    scale = [sizes[space.kinds == kind].mean() for kind in space.kinds]
    return replace(space, matrix=np.diag(scale), rank=len(scale))


def _blur(problem: Problem, course: TimeCourse, head_error: float) -> float:
    """Get the error along each axis that is left however clear the data are."""
    if "eeg" in problem.space.kinds:
        head_error *= _EEG_ERROR
    cell = _CELL * grid_spacing(problem, course.dipole)
    return float(np.hypot(cell, head_error / np.sqrt(3)))
