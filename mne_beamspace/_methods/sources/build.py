"""From the posterior to dipoles and a SourceModel."""

import numpy as np
from scipy.special import softmax

from mne_beamspace._core.count import SourcePosterior
from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.search import without
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.sources.labels import pack_surfaces
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.anatomy import subject_folder, with_anatomy
from mne_beamspace._solve.diagnostics import check_fit
from mne_beamspace._solve.limits import (
    find_limits,
    position_posterior,
)
from mne_beamspace._solve.results import channel_gains, make_dipole, make_record
from mne_beamspace._solve.steps import refined
from mne_beamspace._utils.logging import logger, warn


def make_source_model(
    problem: Problem,
    stats: Statistics,
    posterior: SourcePosterior,
    method: str = "find_sources",
    reason: str | None = None,
) -> SourceModel:
    """Fit the likely sources' time courses, and record all that describes them."""
    fit, courses = posterior.fit, []
    if fit.dipoles:
        fit = refined(problem, stats, fit)
        check_fit(problem, stats, fit)
        courses = fit_time_courses(stats, fit.dipoles)
    logger.info(f"Found {len(courses)} source(s)")
    unexplained = reason or _check_posterior(stats, posterior)
    found, numbers = [c.dipole for c in courses], [id(d) for d in fit.dipoles]
    order = [numbers.index(id(dipole)) for dipole in found]  # the strongest first
    masses = [softmax(fit.scans[i].evidence) for i in order]
    limits = find_limits(problem, stats, courses, masses)
    n_channels, gains = len(problem.space.ch_names), channel_gains(problem, found)
    fields = [course.orientation[0] @ gain for course, gain in zip(courses, gains)]
    topographies = np.reshape(fields, (-1, n_channels))
    amplitudes = np.reshape([c.amplitude for c in courses], (-1, len(problem.times)))
    evidence, signs = stats.evidence_map(posterior.evidence)
    record = make_record(
        problem,
        posterior.intensity,
        "Expected number of sources",
        fitted=topographies.T @ amplitudes,
        method=method,
        maps_posterior=True,
        evidence=evidence,
        signs=signs,
        reason=None if found else unexplained,
        dipoles=[
            make_dipole(course, problem.times, own, f"Source {number}")
            for number, (course, own) in enumerate(zip(courses, limits), 1)
        ],
        posteriors=[
            position_posterior(problem, dipole, mass).compact()
            for dipole, mass in zip(found, masses)
        ],
        probabilities=posterior.probabilities[order],
        count_probabilities=posterior.counts,
        topographies=topographies,
        whitener=stats.whitener @ problem.space.matrix,
        surfaces=pack_surfaces(problem.region.forward) if found else [],
    )
    folder = subject_folder(record.grid.subject, problem.options.subjects_dir)
    return SourceModel._of(with_anatomy(record, folder))


def _check_posterior(stats: Statistics, posterior: SourcePosterior) -> str | None:
    """Warn if the dipoles leave much of a clear response, and return what was said."""
    if posterior.overflows:
        warn(
            f"The response has more than max_sources={len(posterior.counts) - 1} "
            "source(s), and the others may displace these. Raise max_sources, or use a "
            "shorter window."
        )
        return None
    rest = without(stats, posterior.fit.dipoles, free=False)
    left, whole = rest.components()[1][0], stats.components()[1][0]
    clear = whole > 2 * stats.noise_edge and rest.count_components()
    if not clear or left < whole / 4:
        return None
    part = (
        "Much of the response is" if posterior.fit.dipoles else "There is a response,"
    )
    message = (
        f"{part} of a kind that no few dipoles explain: widespread activity, or an "
        "artifact. Map it with make_lcmv, scan_rhythms or a minimum norm."
    )
    warn(message)
    return message
