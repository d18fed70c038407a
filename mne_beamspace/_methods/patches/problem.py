"""Prepare a choice among patches, for detection and for resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.patches.labels import find_members, merged
from mne_beamspace._methods.patches.maths.patterns import (
    PatchModel,
    central_sources,
    patch_bases,
)
from mne_beamspace._prepare.forwards import forward_for
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem, prepare
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import OneRegion
from mne_beamspace._solve.results import SourceMap, make_record
from mne_beamspace._utils.checks import check_type


@dataclass(frozen=True)
class PatchProblem:
    """A choice among patches that is ready to be made.

    Attributes
    ----------
    problem : Problem
        The data and the sources, over the union of the patches.
    patches : list
        The patches, as they were given.
    members : list of ndarray of int
        The sources of each, as indices into ``problem.sources``.
    centers : ndarray of int, shape (n_patches,)
        The central source of each, likewise.
    bases : Sources
        The field patterns of each.
    """

    problem: Problem
    patches: list[OneRegion]
    members: list[Array]
    centers: Array
    bases: Sources

    def scores(self, stats: Statistics) -> Array:
        """Get the statistic of every patch; larger is more likely."""
        return self.problem.method.scan(stats, self.bases, 1).values

    def to_stc(self, values: Array, reduce: np.ufunc = np.maximum) -> SourceMap:
        """Give each source the reduction of the values of the patches that hold it."""
        sources = np.concatenate(self.members)
        order = np.argsort(sources, kind="stable")
        spread = np.repeat(values, [len(indices) for indices in self.members])[order]
        starts = np.searchsorted(sources[order], np.arange(len(self.problem.region)))
        return make_record(self.problem, reduce.reduceat(spread, starts)).stc()


def prepare_patches(
    epochs: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None,
    patches: Sequence[OneRegion],
    model: PatchModel,
    alpha: float,
    options: Options,
    null: bool = False,
) -> PatchProblem:
    """Check the arguments of :func:`patch_glrt`, and find each patch's patterns.

    With ``null``, nothing that is estimated depends on the signs of the epochs.
    """
    check_instance(epochs, mne.BaseEpochs, mne.Evoked)
    check_alpha(alpha)
    if type(patches) not in (list, tuple):
        raise TypeError(
            f"patches must be a list of labels, got {type(patches).__name__}. Make one "
            "with make_patches, or read an atlas."
        )
    if len(patches) == 0:
        raise ValueError("The list of patches is empty. Make one with make_patches.")
    forward = forward_for(epochs.info, forward)
    members = find_members(forward, patches)
    problem = prepare(model, epochs, forward, merged(patches), options, null)
    members = [np.searchsorted(problem.region.indices, found) for found in members]
    bases = patch_bases(
        model_of(problem), problem.sources, members, problem.summarize(None), alpha
    )
    centers = central_sources(problem.sources.positions, members)
    return PatchProblem(problem, list(patches), members, centers, bases)


def model_of(problem: Problem) -> PatchModel:
    """Get the form of the patch model that the noise model has chosen."""
    assert isinstance(problem.method, PatchModel)
    return problem.method


def check_alpha(alpha: float) -> None:
    """Refuse what is no fraction."""
    check_type("alpha", alpha, Real)
    if not 0 < alpha <= 1:
        raise ValueError(f"alpha must be above 0 and at most 1, got {alpha}.")
