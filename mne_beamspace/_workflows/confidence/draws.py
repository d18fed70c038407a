"""What the bootstrap and the permutation test share: inputs, seeds and workers."""

import warnings
from collections.abc import Callable
from inspect import signature
from itertools import chain
from typing import Any

import joblib
import mne
import numpy as np
from joblib.parallel import get_active_backend

from mne_beamspace._core import Array
from mne_beamspace._core.method import Method
from mne_beamspace._core.statistics import Trials
from mne_beamspace._methods.patches.api import patch_glrt
from mne_beamspace._methods.patches.maths.patterns import PatchModel
from mne_beamspace._methods.patches.problem import PatchProblem, prepare_patches
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._utils.logging import listing, progress
from mne_beamspace._workflows.methods import make_method

Rng = int | np.random.Generator | None

PATCH_METHOD = "patch_glrt"
MAX_DRAWS = 1_000_000  # a thousand times the defaults; their results take about 300 MB

_BATCH = 32  # draws in one call; fixed, so that not even rounding depends on n_jobs
_MAX_BATCHES = 32  # that go to a worker at a time
_BLOCKS_PER_WORKER = 8  # enough to even out the load, and to show progress


def read_method(name: str, options: dict[str, Any]) -> tuple[Method, Options]:
    """Sort a localizer's keywords, of which the draws have no use for one."""
    if "head_error" in options:
        raise TypeError("Draws from the epochs show only noise. Leave head_error out.")
    return make_method(name, options, PATCH_METHOD)


def read_patches(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None,
    patches: Any,
    options: dict[str, Any],
    null: bool = False,
) -> PatchProblem:
    """Prepare a choice among patches, with only the options of its own function."""
    if unknown := sorted(set(options) - set(signature(patch_glrt).parameters)):
        raise TypeError(f"{PATCH_METHOD} has no option {listing(unknown)}.")
    shared = dict(options)
    alpha = shared.pop("alpha", signature(patch_glrt).parameters["alpha"].default)
    return prepare_patches(
        epochs, forward, patches, PatchModel(), alpha, Options(**shared), null
    )


def epochs_of(problem: Problem) -> Trials:
    """Get the epochs in beamspace, if there are enough to draw from."""
    if problem.trials is None or len(problem.trials.data) < 2:
        raise ValueError(
            "One epoch says nothing about how trials vary. Pass at least 2 single "
            "trials, and 10 or more if you can."
        )
    return problem.trials


def make_seed(rng: Rng) -> int:
    """Get the number that, with its own index, seeds each draw."""
    return int(np.random.default_rng(rng).integers(2**63))


def map_draws(
    task: Callable[[range], Array], count: int, n_jobs: int | None, message: str
) -> Array:
    """Stack a task's rows for ``count`` numbered draws, wherever joblib runs it."""
    batches = [range(count)[i : i + _BATCH] for i in range(0, count, _BATCH)]
    n_blocks = _BLOCKS_PER_WORKER * joblib.effective_n_jobs(n_jobs)
    size = int(np.clip(len(batches) // n_blocks, 1, _MAX_BATCHES))
    # The multiprocessing backend hands over nothing until all is done.
    streams = get_active_backend()[0].supports_return_generator
    with warnings.catch_warnings():  # undoes what threads may leave in the filters
        blocks = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")(
            joblib.delayed(_run)(task, batches[start : start + size])
            for start in range(0, len(batches), size)
        )
        return np.array(list(progress(chain.from_iterable(blocks), count, message)))


def _run(task: Callable[[range], Array], batches: list[range]) -> Array:
    # A method's advice is for the real data, and not for each draw. It points at the
    # first caller outside this package, which here is joblib.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="joblib")
        return np.concatenate([task(batch) for batch in batches])
