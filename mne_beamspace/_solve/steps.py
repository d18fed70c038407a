"""The steps that every localizer takes, from a prepared problem to MNE objects."""

from dataclasses import replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import with_channel_error
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.refine import refine
from mne_beamspace._core.search import Fit, allowing_for, most_dipoles
from mne_beamspace._core.statistics import CLEAR_LOG_ODDS, Statistics
from mne_beamspace._prepare.inputs import Instance
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem, prepare
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._solve.results import (
    Localization,
    make_results,
)
from mne_beamspace._utils.logging import decide, doubt


def localize(
    method: Method,
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike,
    options: Options,
) -> Localization:
    """Run a method with the arguments that all localizers share."""
    problem = prepare(method, inst, forward, label, options)
    stats = statistics(problem)
    allowing = for_search(problem, stats)
    fit = problem.method.locate(
        allowing, problem.sources, count_dipoles(problem, allowing)
    )
    return make_results(problem, stats, refined(problem, stats, fit))


def statistics(problem: Problem) -> Statistics:
    """Summarize the data, and null what is evoked outside the region."""
    stats = problem.summarize(None)
    return stats.without(interference(problem, stats))


def for_search(problem: Problem, stats: Statistics) -> Statistics:
    """Allow for model error. Moments and their limits do not, as in MNE."""
    return with_channel_error(stats) if problem.method.maps_posterior else stats


def interference(problem: Problem, stats: Statistics) -> Array:
    """Get the fields of the evoked sources outside the region, to be nulled."""
    return interferers(problem, stats).fields(problem.space)


def interferers(problem: Problem, stats: Statistics) -> Region:
    """Find the evoked sources outside the region, and warn if they rule the data."""
    region, space = problem.region, problem.space
    nowhere, method = Region.at(region.forward, []), Mldf()
    if not problem.can_weigh or len(outside := region.outside()) == 0:
        return nowhere
    inner = method.locate(stats, problem.sources, problem.n_dipoles or 1).dipoles
    rest = allowing_for(stats, problem.sources, inner)
    if method.scan(rest, outside.sources(space), 1).values.max() < CLEAR_LOG_ODDS:
        return nowhere
    brain = Region.of(region.forward, None).sources(space)
    found = method.weigh_counts(with_channel_error(stats), brain).fit.dipoles
    positions = np.reshape([dipole.position for dipole in found], (-1, 3))
    if not (beyond := region.is_beyond(positions)).any():
        return nowhere
    others = Region.at(region.forward, list(positions[beyond]))
    left = method.scan(stats.without(others.fields(space)), problem.sources, 1).values
    if beyond.all() and left.max() < CLEAR_LOG_ODDS:
        doubt(
            f"The response comes mostly from beyond the rim of {region.name}, so "
            "its source may lie outside. Check with a larger region."
        )
    if left.max() < np.log(2):  # no odds above even: show where it leaks in
        return nowhere
    decide("Other sources", "Nulling evoked activity from outside the region")
    return others


def count_dipoles(problem: Problem, stats: Statistics) -> int:
    """Get the number of dipoles that was asked for, or else count them."""
    if problem.n_dipoles is not None:
        return problem.n_dipoles
    count = problem.method.count(stats, problem.sources)
    decide("Number of sources", f"Counted {count} source(s)")
    if count == 0:
        doubt("No source stands out from the noise. Returning the best single dipole.")
    return int(np.clip(count, 1, most_dipoles(problem.sources)))


def refined(problem: Problem, stats: Statistics, fit: Fit) -> Fit:
    """Move the dipoles off the grid, if there is a head model."""
    if problem.head is None:
        return fit
    picks = np.array([dipole.index for dipole in fit.dipoles])
    lattice = problem.head.lattice(problem.region, problem.space, picks)
    dipoles, converged = refine(problem.method, stats, fit.dipoles, lattice)
    return replace(fit, dipoles=dipoles, converged=fit.converged and converged)
