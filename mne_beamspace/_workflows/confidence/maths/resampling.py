"""Localize resamples of the epochs, and turn their scatter into a confidence radius."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.credible import CELL
from mne_beamspace._core.kernel import Sources, project, safe_inverse
from mne_beamspace._core.method import Method
from mne_beamspace._core.moments import TimeCourse, fit_time_courses
from mne_beamspace._core.noise.contrast import residual_shares, within_conditions
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.refine import Lattice, refine
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import Fit, Found
from mne_beamspace._core.statistics import Estimator, Statistics

# What is kept of one dipole in one resample, at the sample where it is strongest.
RECORD = np.dtype(
    [
        ("index", int),
        ("sample", int),
        ("position", float, 3),
        ("orientation", float, 3),
        ("amplitude", float),
        ("gof", float),
        ("converged", bool),
    ]
)

_MAX_FOLDS = 10  # each costs a noise estimate, and more change it little


@dataclass(frozen=True)
class Resamples:
    """Numbered draws of the epochs with replacement, within their conditions.

    Each has its own random stream, so that it is the same on any worker.

    Attributes
    ----------
    summarize : Estimator
        The data.
    nulls : ndarray, shape (n_nulls, n_dims)
        Topographies that are nulled in each draw.
    groups : list of ndarray of int
        The epochs of each condition.
    sizes : list of int
        How many are drawn from each.
    seed : int
        The seed.
    """

    summarize: Estimator
    nulls: Array
    groups: list[Array]
    sizes: list[int]
    seed: int

    @property
    def n_epochs(self) -> int:
        """The number of epochs that there are."""
        return sum(map(len, self.groups))

    @property
    def n_drawn(self) -> int:
        """The number of epochs in a resample."""
        return sum(self.sizes)

    def counts(self, index: int) -> Array:
        """Count how often one resample draws each epoch."""
        rng = np.random.default_rng([self.seed, index])
        picks = [
            group[rng.integers(len(group), size=size)]
            for group, size in zip(self.groups, self.sizes)
        ]
        return np.bincount(np.concatenate(picks), minlength=self.n_epochs).astype(float)

    def __getitem__(self, index: int) -> Statistics:
        """Summarize one resample."""
        return self.summarize(self.counts(index)).without(self.nulls)


@dataclass(frozen=True)
class DipoleTask:
    """Finds the dipoles of a resample, in the order of those of all the data.

    Attributes
    ----------
    resamples : Resamples
        The data.
    method : Method
        The localizer.
    sources : Sources
        The candidates.
    reference : ndarray, shape (n_dipoles, 3)
        The positions to which the dipoles are matched.
    refinement : tuple of Lattice and float | None
        The lead fields off the grid, and the tolerance of the search among them.
    """

    resamples: Resamples
    method: Method
    sources: Sources
    reference: Array
    refinement: tuple[Lattice, float] | None = None

    def __call__(self, indices: range) -> Array:
        """Get ``(n_resamples, n_dipoles)`` records."""
        summarize = self.resamples.summarize
        if (
            summarize.is_linear
            and isinstance(summarize.noise, FixedNoise)
            and len(self.resamples.nulls) == 0
            and len(self.reference) == 1
            and self.refinement is None
            and not self.method.turns
            and self.method.picks_from_scan
        ):
            return self._fit_together(summarize, indices)
        return np.array([self.fit(index) for index in indices])

    def fit(self, index: int) -> Array:
        """Get a record for each dipole of one resample, as a localizer would."""
        stats = self.resamples[index]
        fit = self.method.locate(stats, self.sources, len(self.reference))
        if self.refinement is not None:
            dipoles, settled = refine(self.method, stats, fit.dipoles, *self.refinement)
            fit = Fit(fit.values, dipoles, fit.converged and settled)
        courses = fit_time_courses(stats, fit.dipoles, self.method.turns)
        records = _records(courses, fit.converged)
        return records[match(self.reference, records["position"])]

    def _fit_together(self, estimator: Estimator, indices: range) -> Array:
        """Do as :meth:`fit` for one dipole under one whitener, in half the time."""
        counts = np.array([self.resamples.counts(index) for index in indices])
        shared, weights = estimator(None), counts * estimator.precisions
        sums = weights.sum(axis=1, keepdims=True)
        totals = np.tensordot(weights / np.sqrt(sums), estimator.responses, 1)
        averages = np.tensordot(weights / sums, estimator.windows, 1)
        picks, moments = [], []
        for signal, average in zip(shared.whitener @ totals, averages):
            stats = replace(shared, signal=signal, average=average)
            scan = self.method.scan(stats, self.sources, 1)
            picks.append(scan.choose(self.sources.positions))
            moments.append(scan.moments[picks[-1]])
        records = _lone_records(
            self.sources[picks], np.array(moments), shared.whitener, averages
        )
        records["index"] = picks
        return records[:, None]


@dataclass(frozen=True)
class PatchTask:
    """Finds the winning patch of a resample, and fits a dipole at its centre."""

    resamples: Resamples
    method: Method
    patches: Sources
    centers: Sources

    def __call__(self, indices: range) -> Array:
        """Get ``(n_resamples, 1)`` records, whose index is that of the patch."""
        return np.array([self._fit(index) for index in indices])

    def _fit(self, index: int) -> Array:
        stats = self.resamples[index]
        winner = int(self.method.scan(stats, self.patches, 1).values.argmax())
        center = self.centers[[winner]]
        scan = Scan(*project(center.gain, stats.whitener, stats.signal).strongest())
        return _records(fit_time_courses(stats, [Found.at(winner, center, scan, 0)]))


def match(reference: Array, positions: Array) -> Array:
    """Order positions so that their squared distances to the reference sum least."""
    return linear_sum_assignment(cdist(reference, positions, "sqeuclidean"))[1]


def share_out(n_drawn: int, groups: list[Array]) -> list[int]:
    """Divide a number of epochs among the conditions, in proportion and 1 at least."""
    if len(groups) == 1:
        return [n_drawn]
    first = round(n_drawn * len(groups[0]) / sum(map(len, groups)))
    first = max(min(first, n_drawn - 1), 1)
    return [first, max(n_drawn - first, 1)]


def hold_noise(
    estimator: Estimator, stats: Statistics, groups: list[Array]
) -> Estimator:
    r"""Keep the whitener of ``stats`` for all resamples, without understating noise.

    A whitener suppresses the residuals that it was fitted to better than it does the
    noise in the average, so that their resamples would scatter too little. Hence each
    residual :math:`r` is replaced by :math:`C C_-^{-1} r`, with :math:`C_-` estimated
    without it. Any filter :math:`h^T C^{-1}` then sees it as it would see new noise.
    """
    n_epochs = len(estimator.responses)
    n_folds = min(n_epochs, _MAX_FOLDS)
    colour = np.linalg.pinv(estimator.noise(np.ones(n_epochs))[0])
    precisions = np.broadcast_to(estimator.precisions, n_epochs)
    originals = estimator.windows, estimator.responses
    residuals = [within_conditions(data, precisions, groups) for data in originals]
    for fold in range(n_folds):
        held = np.arange(n_epochs) % n_folds == fold
        whitener = estimator.noise((~held).astype(float))[0]
        transfer = colour @ ((whitener @ colour).T @ whitener)
        for out in residuals:
            out[held] = transfer @ out[held]
    scaling = safe_inverse(np.sqrt(residual_shares(precisions, groups)))[:, None, None]
    windows, responses = (
        np.average(data, 0, precisions)
        + within_conditions(scaling * out, precisions, groups)
        for data, out in zip(originals, residuals)
    )
    noise = FixedNoise(stats.whitener, stats.n_samples)
    return replace(estimator, windows=windows, responses=responses, noise=noise)


def confidence_radius(distances: Array, level: float, spacing: Array) -> Array:
    """Widen a quantile of ``(..., n_resamples)`` distances from the centre.

    The error that a grid of this spacing makes even without noise does not show in
    the scatter. It is taken to be Gaussian, and added in quadrature.
    """
    grid = CELL * spacing * np.sqrt(special.chdtri(3, 1 - level))
    return np.hypot(np.quantile(distances, level, axis=-1), grid)


def _lone_records(
    sources: Sources, moments: Array, whitener: Array, averages: Array
) -> Array:
    """Fit each average with its own source and orientation, by least squares."""
    moments[~moments.any(axis=1), -1] = 1  # a silent source has no best orientation
    moments = moments / np.linalg.norm(moments, axis=1, keepdims=True)
    fields = np.einsum("ro,rod->rd", moments, sources.gain) @ whitener.T
    products = np.einsum("rd,rdt->rt", fields @ whitener, averages)
    rows, peaks = np.arange(len(fields)), np.abs(products).argmax(axis=1)
    products, data = products[rows, peaks], averages[rows, :, peaks] @ whitener.T
    amplitudes = products * safe_inverse(np.sum(fields**2, axis=1))
    axes = np.einsum("ro,rox->rx", moments, sources.axes)
    outward = np.sum(axes * sources.normals, axis=1)
    signs = np.where(
        np.where(sources.normals.any(axis=1), outward, products) < 0, -1, 1
    )

    records = np.ones(len(fields), RECORD)
    records["sample"], records["position"] = peaks, sources.positions
    records["orientation"] = signs[:, None] * axes
    records["amplitude"] = signs * amplitudes
    records["gof"] = 100 * amplitudes * products * safe_inverse(np.sum(data**2, axis=1))
    return records


def _records(courses: Sequence[TimeCourse], converged: bool = True) -> Array:
    rows = []
    for course in courses:
        dipole, peak = course.dipole, np.abs(course.amplitude).argmax()
        at_peak = course.orientation[peak], course.amplitude[peak], course.gof[peak]
        rows.append((dipole.index, peak, dipole.position, *at_peak, converged))
    return np.array(rows, RECORD)
