"""From arrays back to MNE objects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import mne
import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.credible import Whereabouts
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.search import Fit
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._prepare.regions import HEMISPHERES, subject_of
from mne_beamspace._solve.analysis import described
from mne_beamspace._solve.diagnostics import check_evidence, check_fit
from mne_beamspace._solve.limits import (
    Limits,
    find_limits,
    find_whereabouts,
    position_evidence,
)
from mne_beamspace._utils.logging import logger

SourceMap: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
Localization = tuple[SourceMap, list[mne.Dipole]]


def region_vertices(region: Region) -> list[Array]:
    """List the region's vertices in each part of the source space."""
    src = region.forward["src"]
    inside = np.zeros(region.forward["nsource"], dtype=bool)
    inside[region.indices] = True
    masks = np.split(inside, np.cumsum([s["nuse"] for s in src])[:-1])
    vertices = [s["vertno"][mask] for s, mask in zip(src, masks)]
    if src.kind == "surface" and len(src) == 1:
        vertices.insert(int(src[0]["id"] == HEMISPHERES["lh"]), np.zeros(0, dtype=int))
    return vertices


def make_stc(
    region: Region, values: Array, tmin: float = 0.0, tstep: float = 1.0
) -> SourceMap:
    """Put ``(n_sources,)`` or ``(n_sources, n_times)`` values on a region."""
    src = region.forward["src"]
    classes = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
    return classes.get(src.kind, mne.VolSourceEstimate)(
        np.reshape(values, (len(region), -1)),
        region_vertices(region),
        tmin=tmin,
        tstep=tstep,
        subject=subject_of(src),
    )


def make_map(
    problem: Problem,
    values: Array,
    quantity: str | None = None,
    whereabouts: Sequence[Whereabouts] = (),
    posterior: bool = False,
) -> SourceMap:
    """Put one value on each source, at the middle of the window."""
    tstep = 1 / problem.trials.sfreq if problem.trials else 1.0
    middle = problem.times[len(problem.times) // 2]
    stc = make_stc(problem.region, values, middle, tstep)
    quantity = quantity or f"Score of {problem.method.name} (no unit)"
    return described(stc, problem, quantity, whereabouts, posterior)


def make_dipole(
    course: TimeCourse, times: Array, limits: Limits, name: str | None = None
) -> mne.Dipole:
    """Make a dipole with one row for each time."""
    positions = np.tile(course.dipole.position, (len(times), 1))
    return mne.Dipole(
        times,
        positions,
        course.amplitude,
        course.orientation,
        course.gof,
        name,
        limits.conf,
        limits.khi2,
        limits.nfree,
    )


def make_results(problem: Problem, stats: Statistics, fit: Fit) -> Localization:
    """Fit the time courses, warn of what may be wrong, and build the MNE objects."""
    courses = fit_time_courses(stats, fit.dipoles, problem.method.turns)
    evidence = _evidence(problem, stats, fit, courses)
    ordered = replace(fit, dipoles=[course.dipole for course in courses])
    check_fit(problem, stats, ordered)
    check_evidence(problem, stats, ordered, evidence)
    posteriors = [softmax(own) for own in evidence]
    for course in courses:
        x, y, z = 1e3 * course.dipole.position
        logger.info(f"Dipole at ({x:.1f}, {y:.1f}, {z:.1f}) mm in head coordinates")
    n_dims = problem.space.n_dims
    name = (
        f"{problem.method.name}, dimension {n_dims}, "
        f"{problem.n_independent / n_dims:.1f} samples per dimension"
    )
    limits = find_limits(problem, stats, courses, posteriors)
    dipoles = [
        make_dipole(course, problem.times, own, name)
        for course, own in zip(courses, limits)
    ]
    whereabouts = [
        find_whereabouts(problem, dipole, own)
        for own, dipole in zip(posteriors, ordered.dipoles)
    ]
    if problem.method.maps_posterior and fit.scans:
        values = np.mean([scan.posterior() for scan in fit.scans], axis=0)
        return make_map(problem, values, "Probability", whereabouts, True), dipoles
    return make_map(problem, fit.values, whereabouts=whereabouts), dipoles


def _evidence(
    problem: Problem, stats: Statistics, fit: Fit, courses: list[TimeCourse]
) -> list[Array]:
    """Get each dipole's log odds over the sources, in the order of the courses."""
    scans = {id(dipole): scan for dipole, scan in zip(fit.dipoles, fit.scans)}
    dipoles = [course.dipole for course in courses]
    return [
        position_evidence(problem, stats, dipoles, i, scans.get(id(dipole)))
        for i, dipole in enumerate(dipoles)
    ]
