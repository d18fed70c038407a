"""What ``mne.fit_dipole`` says of a dipole's quality: conf, khi2 and nfree."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.allowance import DISPLACEMENT
from mne_beamspace._core.credible import HEAD_ERROR, TEMPLATE_ERROR, PositionPosterior
from mne_beamspace._core.limits import confidence_limits
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.moments import TimeCourse
from mne_beamspace._core.noise.estimators import FixedNoise, ShrunkNoise
from mne_beamspace._core.noise.temporal import in_band
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import Found, without, without_others
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._prepare.lattice import HeadModel
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._solve.grid import Grid

VAGUE = 0.02  # metres; a position with wider limits says little
MAX_SPACING = 0.02  # metres; points farther apart are single places, and no grid

_ORIGIN = np.array([0.0, 0.0, 0.04])  # MNE's default for the centre of a head
_EEG_ERROR = 1.25  # times the error, for a skull that conducts twice or half as well
_N_EPOCHS = 16  # whose residuals give the level of the noise within a few percent


@dataclass(frozen=True)
class Limits:
    """The arguments of ``mne.Dipole`` that have these names, one row for each time."""

    conf: dict[str, Array]
    khi2: Array
    nfree: Array


@dataclass(frozen=True)
class LimitEstimator:
    """Gives the limits of any number of dipoles that were fitted in one problem.

    The attributes are as in :func:`~mne_beamspace._core.limits.confidence_limits`.
    """

    problem: Problem
    origin: Array
    variance: float

    @classmethod
    def of(cls, problem: Problem, variance: float) -> "LimitEstimator":
        """Find the centre of the head, once for all the dipoles."""
        return cls(problem, head_origin(problem.head), variance)

    def __call__(self, stats: Statistics, course: TimeCourse, mass: Array) -> Limits:
        """Get a dipole's limits from its posterior, with any others nulled."""
        problem, turns = self.problem, self.problem.method.turns
        posterior = position_posterior(problem, course.dipole, mass)
        noise = variance = self.variance
        if not problem.shared.is_linear:  # the amplitude is the root of what was fitted
            field = stats.whitener @ course.dipole.field
            fitted = np.linalg.norm(field @ stats.signal) / (field @ field)
            noise *= (course.amplitude[0] / (2 * fitted)) ** 2 if fitted else 0
        conf = confidence_limits(
            stats, course, problem.sources, posterior, self.origin, noise, turns
        )
        nfree = np.full(len(course.misfit), course.n_free)
        # A covariance's excess lacks the noise, which its mean sample holds too.
        khi2 = course.misfit / variance if problem.trials else course.misfit + nfree
        return Limits(conf, khi2, nfree)


def find_limits(
    problem: Problem,
    stats: Statistics,
    courses: Sequence[TimeCourse],
    probabilities: Sequence[Array],
) -> list[Limits]:
    """Get the limits of dipoles that were fitted together, from their posteriors."""
    dipoles, turns = [course.dipole for course in courses], problem.method.turns
    variance = noise_variance(problem, without(stats, dipoles, turns))
    estimate = LimitEstimator.of(problem, variance)
    return [
        estimate(without_others(stats, dipoles, i, turns), course, mass)
        for i, (course, mass) in enumerate(zip(courses, probabilities, strict=True))
    ]


def position_evidence(
    problem: Problem,
    stats: Statistics,
    dipoles: Sequence[Found],
    index: int,
    scan: Scan | None = None,
) -> Array:
    """Get one dipole's log odds at each source."""
    if scan is None or scan.evidence is None:
        method, sources = problem.method, problem.sources
        if method.maps_each_dipole or not method.has_posterior:
            method = Mldf(rotating=method.turns)  # else the fit would hold a scan
        scan = method.place(
            without_others(stats, dipoles, index, method.turns), sources
        )
    return np.asarray(scan.evidence)


def position_posterior(
    problem: Problem, dipole: Found, probabilities: Array
) -> PositionPosterior:
    """Join a dipole's posterior to the errors of the grid, its field and the head."""
    stated = problem.options.head_error
    usual = TEMPLATE_ERROR if Grid.of(problem.region).on_template else HEAD_ERROR
    error = usual if stated is None else float(stated)
    if "eeg" in problem.space.kinds:
        error *= _EEG_ERROR
    error = float(np.hypot(error, DISPLACEMENT))
    spacing = min(problem.region.spacing_at(dipole.index), MAX_SPACING)
    return PositionPosterior(problem.sources.positions, probabilities, spacing, error)


def widest_limit(dipole: mne.Dipole) -> Array:
    """Get the position's widest 95 % limit at each sample; NaN if it has none."""
    limits = [
        dipole.conf[key] for key in ("depth", "long", "trans") if key in dipole.conf
    ]
    return np.max(limits or [np.full(len(dipole.times), np.nan)], axis=0)


def noise_variance(problem: Problem, stats: Statistics) -> float:
    """Get the variance of the noise in a sample of the whitened average."""
    if problem.trials is None:
        return 1 / stats.n_samples
    if not problem.shared.is_linear:  # the average is the signal, and has no time axis
        return float(stats.weights @ stats.weights)
    trials, noise = problem.trials, problem.shared.noise
    windows, whitener = problem.summarize.windows, stats.whitener
    # The whitener is that of the slow noise, and the window may have been filtered.
    if len(windows) > 1:
        residuals = whitener @ (windows[:_N_EPOCHS] - stats.average)
        power = trials.precisions[:_N_EPOCHS] * np.mean(residuals**2, axis=(1, 2))
        measured = power.mean() / trials.precisions.mean()
    elif isinstance(noise, ShrunkNoise) and trials.quiet.any():
        quiet = whitener @ trials.data[..., trials.quiet]
        measured = np.mean(in_band(quiet, trials.sfreq, problem.options.band)[1] ** 2)
    else:
        return 1 / trials.nave if isinstance(noise, FixedNoise) else 1.0
    # A whitener suits the noise that made it better than new noise.
    if isinstance(noise, ShrunkNoise):
        measured *= noise.optimism()
    elif not isinstance(noise, FixedNoise):
        measured /= max(1 - measured * len(whitener) / stats.n_samples, 0.5)
    return float(measured if measured > 1e-6 else 1.0) / max(len(windows) - 1, 1)


def head_origin(head: HeadModel | None) -> Array:
    """Get the centre of the sphere that fits the inner skull, in head coordinates."""
    if head is None:
        return _ORIGIN
    if head.bem["is_sphere"]:
        return np.asarray(head.bem["r0"], dtype=float)
    points = mne.transforms.apply_trans(head.mri_to_head, head.bem["surfs"][-1]["rr"])
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0][:3]
