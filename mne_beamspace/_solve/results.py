"""From a solved problem to its record, and to MNE objects."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import mne
import numpy as np
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.refine import Refined
from mne_beamspace._core.search import Fit, Found
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.electrodes import stated_places
from mne_beamspace._prepare.lattice import HeadModel
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.diagnostics import check_evidence, check_fit
from mne_beamspace._solve.grid import Grid, SourceMap
from mne_beamspace._solve.limits import (
    Limits,
    find_limits,
    position_evidence,
    position_posterior,
)
from mne_beamspace._solve.record import Record, Traces
from mne_beamspace._utils.logging import current_log, decide, logger

Localization = tuple[SourceMap, list[mne.Dipole]]


def make_record(
    problem: Problem,
    values: Array,
    quantity: str | None = None,
    *,
    fitted: Array | None = None,
    method: str | None = None,
    **findings: Any,
) -> Record:
    """Record a map and what else was found, with the data and settings behind them.

    Values without a time axis are put at the middle of the window. ``fitted`` is the
    field at the channels in the window, with a first axis if there are many traces.
    """
    measurement, times = problem.measurement, problem.times
    method, has_traces = method or problem.method.name, problem.trials is not None
    own = [item.name for item in fields(problem.method) if not item.kw_only]
    keywords = {name: getattr(problem.method, name) for name in own}
    keywords |= {**vars(problem.options), "method": method}
    grid = Grid.of(problem.region)
    _describe_head(grid, problem.head)
    return Record(
        grid=grid,
        head_to_mni=grid.head_to_mri if grid.in_mni else None,
        values=np.reshape(values, (len(problem.region), -1)),
        tmin=float(times[0] if np.ndim(values) == 2 else times[len(times) // 2]),
        tstep=1 / measurement.info["sfreq"] if has_traces else 1.0,
        quantity=quantity or f"Score of {method} (no unit)",
        info=measurement.info.copy(),
        ch_names=problem.space.ch_names,
        sensors=_sensor_positions(problem),
        traces=_traces(problem, fitted) if has_traces else None,
        fingerprints=measurement.fingerprints() if has_traces else [],
        settings={name: _plain(value) for name, value in keywords.items()},
        log=current_log(),
        **findings,
    )


def channel_gains(problem: Problem, dipoles: Sequence[Found]) -> list[Array]:
    """Get each dipole's ``(3, n_channels)`` lead field, along the axes of the head."""
    region, space = problem.region, problem.space
    picks, places = np.unique([d.index for d in dipoles], return_inverse=True)
    points = Region(region.forward, region.indices[picks.astype(int)])
    if len(points) == 0:
        return []
    anchors = points.sources(replace(space, matrix=np.eye(len(space.ch_names))))
    return [
        problem.head.channel_gain(anchors[[place]], dipole.position)
        if problem.head and isinstance(dipole, Refined)
        else anchors.axes[place].T @ anchors.gain[place]
        for dipole, place in zip(dipoles, places)
    ]


def dipole_fields(problem: Problem, courses: Sequence[TimeCourse]) -> Array:
    """Get the ``(n_dipoles, n_channels, n_times)`` fields of dipoles."""
    gains = channel_gains(problem, [course.dipole for course in courses])
    return np.array(
        [g.T @ c.orientation.T * c.amplitude for g, c in zip(gains, courses)]
    )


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
    method = problem.method
    courses = fit_time_courses(stats, fit.dipoles, method.turns, method.keeps_order)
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
    values, quantity = fit.values, None
    if maps_posterior := bool(problem.method.maps_posterior and fit.scans):
        values = np.mean([scan.posterior() for scan in fit.scans], axis=0)
        quantity = "Probability"
    # The last step of a search has weighed only some of the sources.
    weighed_all = len(problem.sources) == len(problem.region)
    return make_record(
        problem,
        values,
        quantity,
        fitted=dipole_fields(problem, courses).sum(axis=0),
        maps_posterior=maps_posterior,
        evidence=np.max(evidence, axis=0) if weighed_all else None,
        dipoles=dipoles,
        posteriors=[
            position_posterior(problem, dipole, own).compact()
            for dipole, own in zip(ordered.dipoles, posteriors)
        ],
    ).localization()


def _traces(problem: Problem, fitted: Array | None) -> Traces:
    measurement, trials = problem.measurement, problem.trials
    assert trials is not None
    measured = measurement.traces(trials.precisions)
    if fitted is not None and measurement.is_field:
        fitted = measurement.sensors.project(fitted.reshape(-1, *fitted.shape[-2:]))
    return Traces(
        description=measurement.description,
        times=trials.times,
        window=trials.mask(trials.window),
        quiet=trials.quiet,
        measured=measured,
        fitted=fitted if measurement.is_field else None,
        nave=trials.nave * max(round(trials.precisions.sum() / len(measured)), 1),
    )


def _describe_head(grid: Grid, head: HeadModel | None) -> None:
    """Say what is known of it. A forward does not record its conductor."""
    parts = ["The brain is the template fsaverage, not the person's"] * grid.on_template
    if head is not None and head.bem["is_sphere"]:
        parts.append("The conductor is a sphere")
    elif head is not None:
        parts.append(f"The conductor is a BEM of {len(head.bem['surfs'])} layer(s)")
    if parts:
        decide("Head model", ". ".join(parts))


def _sensor_positions(problem: Problem) -> Array:
    info, space = problem.region.forward["info"], problem.space
    places, meg = stated_places(info, space.ch_names), space.kinds != "eeg"
    if meg.any():
        places[meg] = mne.transforms.apply_trans(info["dev_head_t"], places[meg])
    return places


def _plain(value: Any) -> Any:
    """Reduce a keyword's value to what JSON can hold."""
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        value if isinstance(value, str | int | float | None) else type(value).__name__
    )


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
