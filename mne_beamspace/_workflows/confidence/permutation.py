"""Significance maps, from flipping the signs of epochs or exchanging conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._prepare.problem import Problem, prepare
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._solve.results import SourceMap, make_record
from mne_beamspace._utils.checks import check_count
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, logger, verbose, warn
from mne_beamspace._workflows.confidence.draws import (
    MAX_DRAWS,
    PATCH_METHOD,
    Rng,
    epochs_of,
    make_seed,
    map_draws,
    read_method,
    read_patches,
)
from mne_beamspace._workflows.confidence.maths.flips import (
    Flipper,
    Flips,
    MaximumTask,
    Scores,
    corrected_p_values,
    patterns_for,
    with_smooth_fields,
)

_ToStc = Callable[[Array, np.ufunc], SourceMap]

_USUAL_LEVEL = 0.05  # a test that cannot reach it is warned of


@verbose
@fill_docs
def permutation_test(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    method: str = "mldf",
    n_permutations: int = 1024,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> tuple[SourceMap, SourceMap]:
    """Test a region for a response or a difference, with corrected p-values.

    Parameters
    ----------
    epochs : mne.Epochs
        The single trials.
    n_permutations : int
        The number of patterns of signs or, with ``contrast``, of ways to assign the
        conditions, counting the data as they are. If there are no more distinct ones,
        each is used once. At most a million are drawn.
    **options : dict
        The localizer's keywords, such as ``tmin``, ``tmax``, ``contrast`` and
        ``induced``.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The statistic: the method's map, with all of the data counted as noise.
    p_values : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The share of the patterns whose highest value reaches each source's.

    See Also
    --------
    bootstrap

    Notes
    -----
    The null hypothesis is that the epochs are independent, and that each is as likely
    as its negative. An offset that all epochs share violates it, so high-pass filter
    data that have no baseline.

    With ``contrast``, it is that the epochs of both conditions have one distribution.
    The counts may differ, but the noise may not: if the rarer condition is the noisier
    one, false alarms are more frequent than the p-values say.

    A small p-value says that a response shows at a source, and not that it arises
    there: a strong one also shows at the neighbours, and from outside the region.
    """
    check_instance(epochs, mne.BaseEpochs)
    limit, seed = check_limit(epochs, n_permutations), make_seed(rng)
    setup = _patch_test if method == PATCH_METHOD else partial(_source_test, method)
    test = setup(epochs, forward, label, options)
    flips = patterns_for(test.flipper.trials, limit, seed)
    report_patterns(flips)
    task = MaximumTask(flips, test.flipper, test.scores)
    maxima = map_draws(task, len(flips), n_jobs, "Permuting")
    observed = task.map(0)
    p_values = corrected_p_values(observed, maxima)
    return test.to_stc(observed, np.maximum), test.to_stc(p_values, np.minimum)


@dataclass(frozen=True)
class _Test:
    """The data, the statistic, and the way to map values where candidates overlap."""

    flipper: Flipper
    scores: Scores
    to_stc: _ToStc

    @classmethod
    def of(cls, problem: Problem, candidates: Sources, to_stc: _ToStc) -> "_Test":
        method = problem.method
        flipper = Flipper(method, problem.shared, epochs_of(problem))
        versions = [candidates]
        if method.has_posterior:  # all patterns share one whitener
            whitener = problem.shared.noise(np.ones(len(flipper.trials.data)))[0]
            versions = with_smooth_fields(candidates, whitener)
        return cls(flipper, Scores(method, versions, problem.n_dipoles or 1), to_stc)


def _source_test(
    name: str,
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None,
    label: RegionLike,
    options: dict[str, Any],
) -> _Test:
    method, shared = read_method(name, options)
    if shared.bem is not None:
        raise ValueError("The test is of the forward's own sources. Leave bem out.")
    if shared.n_dipoles == "auto":
        raise ValueError(
            "Counting the sources would look at the data before the test does. Give "
            "n_dipoles as a number."
        )
    problem = prepare(method, epochs, forward, label, shared, null=True)
    return _Test.of(
        problem, problem.sources, lambda values, _: make_record(problem, values).stc()
    )


def _patch_test(
    epochs: mne.BaseEpochs, forward: mne.Forward, labels: Any, options: dict[str, Any]
) -> _Test:
    patches = read_patches(epochs, forward, labels, options, null=True)
    return _Test.of(patches.problem, patches.bases, patches.to_stc)


def check_limit(epochs: mne.BaseEpochs, n_permutations: int) -> int:
    """Check the count. Few epochs have few patterns, however many are asked for."""
    most = np.inf if 2 ** (len(epochs.events) - 1) <= MAX_DRAWS else MAX_DRAWS
    return check_count("n_permutations", n_permutations, 2, most)


def report_patterns(flips: Flips) -> None:
    """Say how many patterns are used, and warn if they are too few for a test."""
    kind = "all" if flips.exhaustive else "a random"
    logger.info(f"Using {kind} {len(flips)} {flips.name}")
    if flips.least_p_value > _USUAL_LEVEL:
        warn(
            f"No p-value can be below {flips.least_p_value:.2g}, as there are only "
            f"{len(flips)} {flips.name}. Reaching {_USUAL_LEVEL} takes at least 6 "
            "epochs, or 4 in each condition, and n_permutations=20."
        )
