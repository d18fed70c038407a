"""The steps from a prepared average to a dipole that moves."""

from dataclasses import replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.posterior import SURE
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.instants.fits import (
    SHARP,
    at_rest,
    place_each,
    reoriented,
    scan_each,
    with_progress,
)
from mne_beamspace._methods.instants.maths.denoise import Fields, denoise
from mne_beamspace._methods.instants.maths.places import Places
from mne_beamspace._methods.instants.maths.priors import follow
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.limits import (
    VAGUE,
    LimitEstimator,
    noise_variance,
    position_posterior,
    widest_limit,
)
from mne_beamspace._solve.peaks import find_peaks
from mne_beamspace._solve.results import (
    SourceMap,
    dipole_fields,
    make_dipole,
    make_record,
)
from mne_beamspace._solve.steps import statistics
from mne_beamspace._utils.logging import doubt


def track(problem: Problem) -> tuple[SourceMap, mne.Dipole]:
    """Scan each sample, join the scans in time, and fit a dipole at each."""
    problem = at_rest(problem)
    trials, power, sources = problem.trials, problem.shared.spectrum, problem.sources
    assert trials is not None and power is not None
    stats = statistics(problem)
    gain = np.vstack(list(sources.sample().gain))
    fields = denoise(trials, stats.whitener, gain.T @ gain, power)
    samples = [
        replace(stats, signal=field[:, None], weights=np.ones(1), average=raw[:, None])
        for field, raw in zip(fields.values.T, stats.average.T)
    ]
    scans = scan_each(problem, samples)
    evidence = scans.evidence * fields.durations[:, None]
    priors = follow(evidence, sources.positions, fields.durations)
    places = Places.of(
        sources.positions, priors, evidence, scans.evidence, stats.presence
    )

    path = sources.positions[places.picks]
    pooled = [_pooled(sample, fields, path, i) for i, sample in enumerate(samples)]
    estimate = LimitEstimator.of(problem, noise_variance(problem, stats))
    dipoles, courses, rows = place_each(problem, pooled, places), [], []
    for i, dipole in enumerate(with_progress(dipoles, "Finding limits")):
        course = fit_time_courses(samples[i], [reoriented(dipole, samples[i])])[0]
        courses.append(course)
        limits = estimate(pooled[i], course, places.mass(i))
        rows.append(make_dipole(course, problem.times[[i]], limits))
    best = min(widest_limit(row)[0] for row in rows)
    if best > VAGUE and places.present.max() > SURE:
        doubt(
            f"Every position is uncertain by more than {1e3 * VAGUE:g} mm. Give a "
            "region, or localize the whole window with find_sources."
        )
    record = make_record(
        problem,
        places.maps,
        "Probability",
        fitted=dipole_fields(problem, courses)[..., 0].T,
        method="fit_moving",
        dipoles=[_concatenate(rows)],
    )
    peak = int(problem.times.searchsorted(find_peaks(record)[0].dipole.times[0]))
    posterior = position_posterior(problem, dipoles[peak], places.mass(peak)).compact()
    stc, (moving,) = replace(record, posteriors=[posterior]).localization()
    return stc, moving


def _pooled(stats: Statistics, fields: Fields, path: Array, index: int) -> Statistics:
    """Give a sample the fields of those around it, as far as they share its place."""
    reach = round(1 / fields.durations[index])
    near = np.arange(max(index - reach, 0), min(index + reach + 1, len(path)))
    distances = np.linalg.norm(path[near] - path[index], axis=1)
    weights = np.exp(-((distances / SHARP) ** 2)) * np.sqrt(fields.durations[near])
    return replace(stats, signal=fields.values[:, near] * weights, weights=weights)


def _concatenate(rows: list[mne.Dipole]) -> mne.Dipole:
    def column(name: str) -> Array:
        return np.concatenate([getattr(row, name) for row in rows])

    names = ("times", "pos", "amplitude", "ori", "gof", "khi2", "nfree")
    conf = {key: np.hstack([row.conf[key] for row in rows]) for key in rows[0].conf}
    return mne.Dipole(**{name: column(name) for name in names}, conf=conf)
