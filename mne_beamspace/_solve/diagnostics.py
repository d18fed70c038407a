"""Warn where the data show that a result may be wrong."""

from mne_beamspace._core.moments import TimeCourse
from mne_beamspace._core.search import Fit
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._utils.logging import warn


def check_fit(
    problem: Problem, stats: Statistics, fit: Fit, courses: list[TimeCourse]
) -> None:
    """Warn of all that speaks against the dipoles."""
    region = problem.region
    for message in fit.warnings:
        warn(message)
    if not fit.converged:
        warn("The fit of the dipoles did not converge. Try fewer of them.")
    if region.on_rim(courses[0].dipole.index):
        warn(
            f"The best position is on the rim of the region {region.name}, so the "
            "source may lie outside. Check with a larger region."
        )
