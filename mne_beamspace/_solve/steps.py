"""The steps that every localizer takes, from a prepared problem to MNE objects."""

from dataclasses import fields, replace
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.interference import find_interference
from mne_beamspace._core.method import Method
from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Fit, locate
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.inputs import Instance
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.problem import Problem, most_dipoles, prepare
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._solve.results import Localization, make_dipole, make_map
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.logging import listing, logger, warn

_MAX_INSIDE = 4
_SHARED = (
    "tmin",
    "tmax",
    "beamspace",
    "noise_cov",
    "n_dipoles",
    "bem",
    "trans",
    "rank",
    "info",
)


def localize(
    method: Method,
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike,
    **options: Any,
) -> Localization:
    """Run a method with the arguments that all localizers share."""
    problem = prepare(method, inst, forward, label, **options)
    stats = statistics(problem)
    fit = locate(method, stats, problem.sources, count_dipoles(problem, stats))
    return make_results(problem, stats, refined(problem, stats, fit))


def shared_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Pick, from a localizer's arguments, the keywords that all localizers have."""
    return {name: arguments[name] for name in _SHARED if name in arguments}


def make_method(
    name: str, options: dict[str, Any], *also: str
) -> tuple[Method, dict[str, Any]]:
    """Build a method from the name of its function, and return the other options.

    The caller handles the names in ``also`` itself, so an error lists them too.
    """
    methods: dict[str, Any] = {cls.name: cls for cls in _subclasses(Method) if cls.name}
    check_choice("method", name, sorted([*methods, *also]))
    own = {field.name for field in fields(methods[name])}
    if unknown := sorted(set(options) - own - set(_SHARED)):
        raise TypeError(f"{name} has no option {listing(unknown)}.")
    method = methods[name](**{key: options[key] for key in own & set(options)})
    return method, shared_options(options)


def statistics(problem: Problem) -> Statistics:
    """Summarize the data, and null what is evoked outside the region."""
    stats = problem.summarize(None)
    return stats.without(interference(problem, stats))


def interference(problem: Problem, stats: Statistics) -> Array:
    """Get the fields of the evoked sources outside the region, to be nulled."""
    return interferers(problem, stats).fields(problem.space)


def interferers(problem: Problem, stats: Statistics) -> Region:
    """Find the evoked sources outside the region, and warn if they rule the data."""
    region, space = problem.region, problem.space
    if stats.kind != "response" or len(region.outside()) == 0:
        return Region.at(region.forward, [])
    # Correlated sources make one component, so that a count allows for two at least.
    n_inside = problem.n_dipoles or min(
        max(stats.count_components(), 2), _MAX_INSIDE, most_dipoles(problem.sources)
    )
    positions, dominant = find_interference(
        stats,
        problem.sources,
        lambda near: region.outside(near).sources(space),
        n_inside,
    )
    if dominant:
        warn(
            f"The response comes mostly from beyond the rim of {region.name}, so "
            "its source may lie outside. Check with a larger region."
        )
    elif positions:
        logger.info("Nulling evoked activity from outside the region")
    return Region.at(region.forward, positions)


def count_dipoles(problem: Problem, stats: Statistics) -> int:
    """Get the number of dipoles that was asked for, or else count them."""
    if problem.n_dipoles is not None:
        return problem.n_dipoles
    count = problem.method.count(stats, problem.sources)
    logger.info(f"Counted {count} source(s)")
    if count == 0:
        warn("No source stands out from the noise. Returning the best single dipole.")
    return int(np.clip(count, 1, most_dipoles(problem.sources)))


def refined(problem: Problem, stats: Statistics, fit: Fit) -> Fit:
    """Move the dipoles off the grid, if there is a head model."""
    if problem.head is None:
        return fit
    picks = np.array([dipole.index for dipole in fit.dipoles])
    lattice = problem.head.lattice(problem.region, problem.space, picks)
    dipoles, converged = refine(problem.method, stats, fit.dipoles, lattice)
    return replace(fit, dipoles=dipoles, converged=fit.converged and converged)


def make_results(problem: Problem, stats: Statistics, fit: Fit) -> Localization:
    """Fit the time courses, warn of what may be wrong, and build the MNE objects."""
    region = problem.region
    courses = fit_time_courses(stats, fit.dipoles, problem.method.rotating)
    if not fit.converged:
        warn("The fit of the dipoles did not converge. Try fewer of them.")
    for course in courses:
        x, y, z = 1e3 * course.dipole.position
        logger.info(f"Dipole at ({x:.1f}, {y:.1f}, {z:.1f}) mm in head coordinates")
    if region.on_rim(courses[0].dipole.index):
        warn(
            f"The best position is on the rim of the region {region.name}, so the "
            "source may lie outside. Check with a larger region."
        )
    values = fit.values
    if problem.method.maps_posterior and stats.kind == "response" and fit.scans:
        values = np.mean([scan.posterior() for scan in fit.scans], axis=0)
    n_dims = problem.space.n_dims
    name = (
        f"{problem.method.name}, dimension {n_dims}, "
        f"{problem.n_independent / n_dims:.1f} samples per dimension"
    )
    dipoles = [make_dipole(course, problem.times, name) for course in courses]
    return make_map(problem, values), dipoles


def _subclasses(cls: Any) -> list[Any]:
    return [cls] + [sub for child in cls.__subclasses__() for sub in _subclasses(child)]
