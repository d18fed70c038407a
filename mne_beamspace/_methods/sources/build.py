"""From the posterior to dipoles and a SourceModel."""

import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.search import Fit
from mne_beamspace._core.sources.places import place_dipoles
from mne_beamspace._core.sources.summary import Candidate, Posterior
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.sources.labels import pack_surfaces
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.anatomy import subject_folder, with_anatomy
from mne_beamspace._solve.diagnostics import check_fit
from mne_beamspace._solve.limits import (
    find_limits,
    position_evidence,
    position_posterior,
)
from mne_beamspace._solve.results import channel_gains, make_dipole, make_record
from mne_beamspace._solve.steps import refined
from mne_beamspace._utils.logging import logger


def make_source_model(
    problem: Problem,
    stats: Statistics,
    posterior: Posterior,
    evidence: Array | None,
    signs: Array | None = None,
) -> SourceModel:
    """Fit a dipole to each likely source, and record all that describes them."""
    likely, courses = _fit(problem, stats, posterior.likely)
    logger.info(f"Found {len(courses)} source(s)")
    found = [course.dipole for course in courses]
    # The limits are those that a localizer would give, which are those of MNE.
    masses = [
        softmax(position_evidence(problem, stats, found, i)) for i in range(len(found))
    ]
    limits = find_limits(problem, stats, courses, masses)
    n_channels, gains = len(problem.space.ch_names), channel_gains(problem, found)
    fields = [course.orientation[0] @ gain for course, gain in zip(courses, gains)]
    topographies = np.reshape(fields, (-1, n_channels))
    amplitudes = np.reshape([c.amplitude for c in courses], (-1, len(problem.times)))
    record = make_record(
        problem,
        posterior.intensity,
        "Expected number of sources",
        fitted=topographies.T @ amplitudes,
        method="find_sources",
        maps_posterior=True,
        evidence=evidence,
        signs=signs,
        dipoles=[
            make_dipole(course, problem.times, own, f"Source {number}")
            for number, (course, own) in enumerate(zip(courses, limits), 1)
        ],
        posteriors=[
            position_posterior(problem, dipole, own.posterior).compact()
            for dipole, own in zip(found, likely)
        ],
        probabilities=np.array([own.probability for own in likely]),
        count_probabilities=posterior.counts,
        topographies=topographies,
        whitener=stats.whitener @ problem.space.matrix,
        surfaces=pack_surfaces(problem.region.forward) if found else [],
    )
    folder = subject_folder(record.grid.subject, problem.options.subjects_dir)
    return SourceModel._of(with_anatomy(record, folder))


def _fit(
    problem: Problem, stats: Statistics, likely: list[Candidate]
) -> tuple[list[Candidate], list[TimeCourse]]:
    """Fit the sources' time courses together, and put the strongest first."""
    if not likely:
        return [], []
    dipoles, likely = place_dipoles(problem.method, stats, problem.sources, likely)
    fit = refined(problem, stats, Fit(np.zeros(0), dipoles))
    check_fit(problem, stats, fit)
    origins = {id(dipole): own for dipole, own in zip(fit.dipoles, likely)}
    courses = fit_time_courses(stats, fit.dipoles)
    return [origins[id(course.dipole)] for course in courses], courses
