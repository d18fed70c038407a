"""The steps from prepared epochs to a dipole for each."""

from dataclasses import replace

import numpy as np

from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.noise.screening import without_artifacts
from mne_beamspace._core.statistics import Estimator, Statistics, Trials
from mne_beamspace._methods.instants.fits import (
    at_rest,
    place_each,
    scan_each,
    with_progress,
)
from mne_beamspace._methods.instants.maths.doubts import commonplace, noise_levels
from mne_beamspace._methods.instants.maths.places import Places
from mne_beamspace._methods.instants.maths.priors import gather
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.limits import (
    VAGUE,
    LimitEstimator,
    position_posterior,
    widest_limit,
)
from mne_beamspace._solve.results import (
    Localization,
    dipole_fields,
    make_dipole,
    make_record,
)
from mne_beamspace._utils.logging import doubt


def locate_events(problem: Problem) -> Localization:
    """Scan each event, let those that agree support each other, and fit the dipoles."""
    problem = at_rest(problem)
    trials, shared = problem.trials, problem.shared
    assert trials is not None and shared.spectrum is not None
    events, positions = _summarize_each(shared, trials), problem.sources.positions
    scans = scan_each(problem, events)
    bridged = without_artifacts(trials.data, trials)
    doubts = [
        commonplace(field @ event.whitener @ epoch, trials, shared.spectrum)
        for field, event, epoch in zip(scans.fields, events, bridged)
    ]
    odds = np.minimum(scans.evidence, scans.evidence / np.array(doubts)[:, None])
    priors = gather(scans.evidence, odds, positions)
    places = Places.of(positions, priors, scans.evidence, odds, events[0].presence)

    varying = shared.spectrum[1:] if len(shared.spectrum) > 1 else shared.spectrum
    estimate = LimitEstimator.of(problem, float(varying.mean()))
    found, courses, dipoles = place_each(problem, events, places), [], []
    for i, dipole in enumerate(with_progress(found, "Finding limits")):
        course = fit_time_courses(events[i], [dipole])[0]
        courses.append(course)
        limits = estimate(events[i], course, places.mass(i))
        dipoles.append(make_dipole(course, problem.times, limits))
    if (vague := sum(widest_limit(d).min() > VAGUE for d in dipoles)) > len(
        dipoles
    ) / 2:
        doubt(
            f"{vague} of {len(dipoles)} events are uncertain by more than "
            f"{1e3 * VAGUE:g} mm. Give a region, or localize their average."
        )
    return make_record(
        problem,
        places.maps.mean(axis=1),
        "Share of the events",
        fitted=dipole_fields(problem, courses),
        method="fit_events",
        dipoles=dipoles,
        of_events=True,
        posteriors=[
            position_posterior(problem, dipole, places.mass(i)).compact()
            for i, dipole in enumerate(found)
        ],
    ).localization()


def _summarize_each(shared: Estimator, trials: Trials) -> list[Statistics]:
    """Whiten each event by the noise of all, at the level that it has in its epoch."""
    stats = shared()
    whiteners = (stats.whitener / x**0.5 for x in noise_levels(trials, stats.whitener))
    return [
        replace(stats, whitener=whitener, signal=whitener @ response, average=window)
        for whitener, response, window in zip(
            whiteners, shared.responses, shared.windows
        )
    ]
