"""Confidence regions, from resampling the epochs."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.moments import fit_time_courses
from mne_beamspace._core.posterior import prepare_for
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.patches.problem import PatchProblem
from mne_beamspace._prepare.problem import Problem, prepare
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._solve.results import make_record
from mne_beamspace._solve.steps import count_dipoles, for_search, interference
from mne_beamspace._utils.checks import check_count
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose, warn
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
from mne_beamspace._workflows.confidence.maths.resampling import (
    DipoleTask,
    PatchTask,
    Resamples,
    hold_noise,
    share_out,
)
from mne_beamspace._workflows.confidence.result import Bootstrap

_TRUSTED_EPOCHS = 10  # with fewer, the radius holds the source too seldom
_TRUSTED_IN_CONDITION = 6  # 5 epochs have just 126 distinct resamples
_TOLERANCE_RANGE = (5e-5, 5e-4)  # of the refinement, in metres
_REFINED_SPACING = 0.5  # share of the grid's error that refinement leaves
_MAX_UNSETTLED = 0.05  # of the resamples; fewer lie beyond a 95 % radius anyway


@verbose
@fill_docs
def bootstrap(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    method: str = "mldf",
    n_resamples: int = 1000,
    n_epochs: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Bootstrap:
    """Find how far a localization can be trusted, by resampling the epochs.

    Parameters
    ----------
    epochs : mne.Epochs
        The single trials.
    n_resamples : int
        The number of resamples, up to a million.
    n_epochs : int | None
        The number of epochs that each resample draws, with replacement. ``None`` is
        as many as there are; fewer show how a shorter experiment would scatter. With
        ``contrast``, each condition is resampled by itself and keeps its share.
    **options : dict
        The localizer's keywords, such as ``tmin``, ``tmax``, ``n_dipoles``, ``bem``,
        ``contrast`` and ``induced``.

    Returns
    -------
    bootstrap : Bootstrap
        The scatter of the positions, with its centre and confidence radius.

    See Also
    --------
    permutation_test

    Notes
    -----
    The beamspace, the temporal filter, any nulls on activity outside the region and
    the count for ``n_dipoles="auto"`` come from all the epochs, and are held.

    The radius supposes that the region holds a source. Noise alone also has a best
    position, so ask :func:`permutation_test` first.
    """
    check_instance(epochs, mne.BaseEpochs)
    plan = _Plan(
        check_count("n_resamples", n_resamples, 2, MAX_DRAWS),
        None if n_epochs is None else check_count("n_epochs", n_epochs),
        make_seed(rng),
        n_jobs,
    )
    if method == PATCH_METHOD:
        return _resample_patches(read_patches(epochs, forward, label, options), plan)
    localizer, shared = read_method(method, options)
    return _resample_dipoles(prepare(localizer, epochs, forward, label, shared), plan)


@dataclass(frozen=True)
class _Plan:
    """How many resamples to draw, of how many epochs, and where to run them."""

    n_resamples: int
    n_drawn: int | None
    seed: int
    n_jobs: int | None

    def start(
        self, problem: Problem, sources: Sources
    ) -> tuple[Statistics, Resamples, Sources]:
        """Summarize all the data, set up the draws, and ready the sources for them."""
        n_epochs, summarize = len(epochs_of(problem).data), problem.summarize
        n_drawn, stats = self.n_drawn or n_epochs, summarize(None)
        groups = epochs_of(problem).conditions
        _check_conditions(groups)
        _check_epochs(problem, stats, n_epochs, n_drawn)
        nulls = interference(problem, stats)
        stats = for_search(problem, stats.without(nulls))
        # The noise is estimated anew for a shorter experiment, which would know it less
        # well, and for the published methods, whose scatter comes largely from it.
        if problem.method.has_posterior and n_drawn == n_epochs and summarize.is_linear:
            summarize, nulls = hold_noise(summarize, stats, groups), nulls[:0]
            sources = prepare_for(sources, stats.whitener)
        sizes = share_out(n_drawn, groups)
        return stats, Resamples(summarize, nulls, groups, sizes, self.seed), sources

    def run(self, task: DipoleTask | PatchTask, message: str) -> Array:
        """Get ``(n_dipoles, n_resamples)`` records."""
        return map_draws(task, self.n_resamples, self.n_jobs, message).T


def _resample_dipoles(problem: Problem, plan: _Plan) -> Bootstrap:
    region, task = problem.region, _dipole_task(problem, plan)
    records = plan.run(task, "Resampling")
    density = np.bincount(records["index"].ravel(), minlength=len(region))
    modes = [int(np.bincount(indices).argmax()) for indices in records["index"]]
    spacing = np.nan_to_num([region.spacing_at(mode) for mode in modes], posinf=0)
    if any(region.on_rim(mode) for mode in modes):
        warn(
            f"The commonest position is on the rim of the region {region.name}, so the "
            "source may lie outside, and the radius be too small. Check with a larger "
            "region."
        )
    if problem.head is not None:
        records = plan.run(_with_refinement(task, problem, records), "Refining")
        spacing *= _REFINED_SPACING
    if (unsettled := 1 - records["converged"].mean()) > _MAX_UNSETTLED:
        warn(
            f"The fit did not converge in {100 * unsettled:.0f} % of the resamples. "
            "Try fewer dipoles."
        )
    return Bootstrap._of(
        _make_dipoles(records, problem.times),
        make_record(problem, density / plan.n_resamples, "Share of resamples").stc(),
        method=problem.method.name,
        n_epochs=task.resamples.n_epochs,
        n_drawn=task.resamples.n_drawn,
        spacing=spacing,
        candidates=problem.sources.positions,
    )


def _dipole_task(problem: Problem, plan: _Plan) -> DipoleTask:
    """Localize all the data, for the dipoles to which the resamples' are matched."""
    method = problem.method
    stats, resamples, sources = plan.start(problem, problem.sources)
    fit = method.locate(stats, sources, count_dipoles(problem, stats))
    for message in fit.warnings:
        warn(message)
    courses = fit_time_courses(stats, fit.dipoles, method.turns, method.keeps_order)
    reference = np.array([course.dipole.position for course in courses])
    return DipoleTask(resamples, method, sources, reference)


def _with_refinement(task: DipoleTask, problem: Problem, records: Array) -> DipoleTask:
    """Compute lead fields once, around all the sources that a resample chose."""
    assert problem.head is not None
    lattice = problem.head.lattice(problem.region, problem.space, records["index"])
    scatter = np.linalg.norm(records["position"].std(axis=1), axis=1).min()
    tolerance = float(np.clip(scatter / 10, *_TOLERANCE_RANGE))
    return replace(task, refinement=(lattice, tolerance))


def _resample_patches(patches: PatchProblem, plan: _Plan) -> Bootstrap:
    problem = patches.problem
    _, resamples, bases = plan.start(problem, patches.bases)
    centers = problem.sources[patches.centers]
    task = PatchTask(resamples, problem.method, bases, centers)
    (records,) = plan.run(task, "Resampling")
    wins = np.bincount(records["index"], minlength=len(centers)) / plan.n_resamples
    gaps = KDTree(centers.positions).query(centers.positions[wins.argmax()], k=5)[0][1:]
    return Bootstrap._of(
        _make_dipoles(records[None], problem.times),
        patches.to_stc(wins),
        method=PATCH_METHOD,
        n_epochs=resamples.n_epochs,
        n_drawn=resamples.n_drawn,
        spacing=np.array([gaps[np.isfinite(gaps)].mean() if len(centers) > 1 else 0]),
        candidates=problem.sources.positions,
        wins=wins,
    )


def _make_dipoles(records: Array, times: Array) -> list[mne.Dipole]:
    columns = "position", "amplitude", "orientation", "gof"
    return [
        mne.Dipole(times[rows["sample"]], *(rows[name].copy() for name in columns))
        for rows in records
    ]


def _check_conditions(groups: list[Array]) -> None:
    fewest = min(map(len, groups))
    if fewest < 2:
        raise ValueError(
            "A condition of one epoch cannot be resampled. Pass at least "
            f"{_TRUSTED_IN_CONDITION} of each, or use the dipole's own conf from mldf."
        )
    if len(groups) > 1 and fewest < _TRUSTED_IN_CONDITION:
        warn(
            f"Resamples of a condition of only {fewest} epochs say little about its "
            "noise, so the confidence radius is not to be trusted. Use at least "
            f"{_TRUSTED_IN_CONDITION}."
        )


def _check_epochs(
    problem: Problem, stats: Statistics, n_epochs: int, n_drawn: int
) -> None:
    if n_drawn > n_epochs:
        raise ValueError(
            f"n_epochs={n_drawn} is more than the {n_epochs} epochs that there are. "
            "Resampling cannot tell what more data would show."
        )
    if n_epochs < _TRUSTED_EPOCHS:
        warn(
            f"Resamples of only {n_epochs} epochs say little about the noise, so the "
            f"confidence radius is not to be trusted. Use at least {_TRUSTED_EPOCHS}."
        )
    if not problem.method.has_posterior:
        distinct = n_epochs * (1 - (1 - 1 / n_epochs) ** n_drawn)
        n_samples = stats.n_samples - (n_epochs - distinct) * len(problem.times)
        if n_samples < problem.space.n_dims:
            warn(
                f"A resample holds about {max(n_samples, 0):.0f} distinct noise "
                f"samples, too few for dimension {problem.space.n_dims}, so its "
                "position means little. Use a smaller beamspace, or noise_cov=None."
            )
