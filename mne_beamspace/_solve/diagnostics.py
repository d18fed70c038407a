"""Warn where the data show that a result may be wrong.

``python -m benchmarks.assumptions`` counts how often each warning comes with good and
with bad results.
"""

from collections.abc import Sequence

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.doubts import (
    chance_outside,
    expected_error,
    shift_by_one_more,
)
from mne_beamspace._core.posterior import SURE
from mne_beamspace._core.search import Fit, most_dipoles, without_others
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._utils.logging import doubt, warn

_DOUBTFUL = 0.015  # metres; at 0.01, twice as many good results are warned of


def check_fit(problem: Problem, stats: Statistics, fit: Fit) -> None:
    """Warn of a search that failed, or that the region held back."""
    for message in fit.warnings:
        warn(message)
    if not fit.converged:
        warn("The fit of the dipoles did not converge. Try fewer of them.")
    if any(points_outside(problem, stats, fit, i) for i in range(len(fit.dipoles))):
        doubt(
            f"A dipole is on the rim of the region {problem.region.name}, and its "
            "source may lie outside. Check with a larger region."
        )


def check_evidence(
    problem: Problem, stats: Statistics, fit: Fit, evidence: Sequence[Array]
) -> None:
    """Warn if the data do not settle the positions, or hold more sources."""
    if not problem.can_weigh:
        return
    sources, dipoles = problem.sources, fit.dipoles
    error = max(
        expected_error(sources.positions, own, dipole)
        for own, dipole in zip(evidence, dipoles)
    )
    if error > _DOUBTFUL:
        doubt(
            "The data do not settle the position of a dipole, which hardly stands out "
            "from the noise. Check the window and the region, and use more epochs or "
            "fewer dipoles. find_sources tells how many sources the data show."
        )
        return
    if len(dipoles) >= most_dipoles(sources):
        return
    shift = shift_by_one_more(stats, sources, dipoles, problem.method.turns)
    if shift > _DOUBTFUL:
        doubt(
            f"The response has more than {len(dipoles)} source(s), and with one more a "
            f"dipole moves by {1e3 * shift:.0f} mm. Raise n_dipoles, or use "
            "find_sources."
        )


def points_outside(problem: Problem, stats: Statistics, fit: Fit, index: int) -> bool:
    """Tell whether a dipole's source is likely to lie beyond the region's rim."""
    region, dipole, turns = problem.region, fit.dipoles[index], problem.method.turns
    if not problem.can_weigh:
        return index == 0 and region.on_rim(dipole.index)
    around = region.around(dipole.position)
    outside = ~np.isin(around.indices, region.indices)
    if len(region) == 1 or not outside.any():
        return False
    rest = without_others(stats, fit.dipoles, index, turns)
    sources = around.sources(problem.space)
    return chance_outside(rest, sources, outside, dipole, turns) > SURE
