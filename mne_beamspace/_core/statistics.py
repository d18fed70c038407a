"""What a method is given: trials in beamspace, and their whitened summary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Nulled
from mne_beamspace._core.rank import span_and_complement

CLEAR_LOG_ODDS = 10.0  # beyond doubt; about what the choice of a place and size costs

_DEGREES = 150.0  # fewer misplace real tones; more take real artifacts for sources


@dataclass(frozen=True)
class Trials:
    """Data in beamspace.

    Attributes
    ----------
    data : ndarray, shape (n_epochs, n_dims, n_times)
        Whole epochs. An average is one epoch.
    sfreq : float
        The sampling rate.
    window : slice
        The samples to localize.
    baseline : slice
        The samples that are said to hold no response; there may be none.
    quiet : ndarray of bool, shape (n_times,)
        The samples that the data show to hold none.
    precisions : ndarray, shape (n_epochs,)
        The weight of each epoch: 1, or less if it is noisier than the others.
    nave : int
        The number of trials that were averaged into each epoch.
    tmin : float
        The time of the first sample.
    first : ndarray of bool, shape (n_epochs,) | None
        In a contrast, the epochs of the first condition.
    """

    data: Array
    sfreq: float
    window: slice
    baseline: slice
    quiet: Array
    precisions: Array
    nave: int = 1
    tmin: float = 0.0
    first: Array | None = None

    @property
    def times(self) -> Array:
        """The times of an epoch."""
        return self.tmin + np.arange(self.data.shape[2]) / self.sfreq

    @cached_property
    def total(self) -> Array:
        """The weighted sum of the epochs, scaled to the noise of one."""
        weights = self.precisions / np.sqrt(self.precisions.sum())
        return np.einsum("e,edt->dt", weights, self.data)  # copies no slice

    @property
    def conditions(self) -> list[Array]:
        """The epochs of each condition. Without a contrast, all are of one."""
        if self.first is None:
            return [np.arange(len(self.data))]
        return [np.flatnonzero(self.first), np.flatnonzero(~self.first)]

    def mask(self, part: slice) -> Array:
        """Mask some of the samples."""
        mask = np.zeros(self.data.shape[2], dtype=bool)
        mask[part] = True
        return mask


@dataclass(frozen=True)
class Statistics:
    r"""The response and its noise, in the form that every scan needs.

    After whitening, the noise covariance is :math:`Q = I` and the data covariance is
    :math:`R = I + Z Z^T / \nu`.

    Attributes
    ----------
    whitener : ndarray, shape (n_white, n_dims)
        Takes the noise of one trial to the identity.
    signal : ndarray, shape (n_white, n_components)
        The whitened response :math:`Z`, in temporal components with independent noise.
    weights : ndarray, shape (n_components,)
        The standard deviation of the noise in each column of ``signal``; at most 1.
    n_samples : float
        The number :math:`\nu` of samples behind the noise covariance.
    average : ndarray, shape (n_dims, n_times)
        The response in the window, not whitened. Amplitudes are fitted to it.
    n_quiet : float
        The number of times, over all epochs, at which the noise alone was seen.
    degrees : float
        The number of samples as which the stated level of the noise counts.
    nulled : Nulled | None
        What :meth:`without` has taken from the whitener.
    """

    whitener: Array
    signal: Array
    weights: Array
    n_samples: float
    average: Array
    n_quiet: float = field(default=np.inf, kw_only=True)
    degrees: float = field(default=_DEGREES, kw_only=True)
    nulled: Nulled | None = field(default=None, kw_only=True, repr=False)

    def without(self, fields: Array) -> "Statistics":
        """Null the topographies ``(n_fields, n_dims)``, whatever their time courses."""
        if len(fields) == 0:
            return self
        white = fields @ self.whitener.T
        norms = np.linalg.norm(white, axis=1, keepdims=True)
        white /= np.maximum(norms, 1e-4 * norms.max() + 1e-300)
        lost, rest = span_and_complement(white, 1e-2)
        return self._mapped(rest, lost)

    def with_noise(self, fields: Array) -> "Statistics":
        """Add noise from the topographies ``(n_fields, n_dims)``, at unit variance."""
        _, sizes, axes = np.linalg.svd(fields @ self.whitener.T, full_matrices=False)
        kept = 1 / np.hypot(1, sizes[sizes > 0.1])  # less adds under 1 % of noise
        axes = axes[: len(kept)]
        rest = np.eye(axes.shape[1]) - axes.T * (1 - kept) @ axes
        return self._mapped(rest, np.sqrt(1 - kept**2)[:, None] * axes)

    def _mapped(self, rest: Array, lost: Array) -> "Statistics":
        """Apply ``rest``, whose square is the identity less that of ``lost``."""
        before, rows, after = self.whitener, lost @ self.whitener, rest @ self.whitener
        if self.nulled is not None and self.nulled.after is before:
            before, rows = self.nulled.before, np.vstack([self.nulled.rows, rows])
        nulled = Nulled(before, rows, after)
        return replace(self, whitener=after, signal=rest @ self.signal, nulled=nulled)

    def presence(self, log_odds: float, count: int = 1) -> float:
        """Discount the log odds of a ``count``-th source, for how little noise is seen.

        Along the source's own field and waveform, the noise is known only from as many
        stretches as long as the response. So its tails are those of Student's t.
        """
        course = self.components()[0][:, 0] @ self.whitener @ self.average
        if log_odds <= 0 or self.n_quiet == np.inf or not course.any():
            return log_odds
        # A whitener from few samples lets new noise pass, by more than it does its own.
        gain = (log_odds + CLEAR_LOG_ODDS) / (
            1 + len(self.signal) / self.n_samples
        ) ** 0.5
        log_odds = max(gain - CLEAR_LOG_ODDS, 0)
        stretches = self.n_quiet * np.sum(course**4) / np.sum(course**2) ** 2
        degrees = 1 + stretches / 2  # they were chosen for being quiet
        return float(degrees / 2 * np.log1p(2 * log_odds / degrees))

    def evidence_map(self, evidence: Array) -> tuple[Array, Array | None]:
        """Get the evidence to record for each source, and any sign that it has."""
        return evidence, None

    def components(self) -> tuple[Array, Array]:
        """Get the signal's orthonormal directions, as columns, and their energies."""
        return self._components

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        directions, amplitudes, _ = np.linalg.svd(self.signal, full_matrices=False)
        return directions, amplitudes**2

    def count_components(self) -> int:
        """Count the directions that hold more energy than noise would put there."""
        energies = self.components()[1]
        return int(np.sum(energies > max(1.5 * self.noise_edge, 1e-8 * energies[0])))

    @property
    def noise_edge(self) -> float:
        """The energy of the strongest component of noise alone."""
        return float(np.sqrt(len(self.signal)) + np.linalg.norm(self.weights)) ** 2

    def over_time(self, courses: Array) -> Array:
        """Get what is reported of rows that were fitted to ``average``."""
        return courses

    def amplitude(self, course: Array, filters: Array) -> Array:
        """Get what is reported of a dipole's moment, which these filters give."""
        return self.over_time(course[None])[0]


class CovarianceStatistics(Statistics):
    """Statistics whose signal is the root of a covariance's excess over the noise."""

    @property
    def noise_edge(self) -> float:
        """The energy of the strongest component of noise alone."""
        ratio = len(self.signal) / self.n_samples
        return self.n_samples * ((1 + ratio**0.5) ** 2 - 1)

    def over_time(self, courses: Array) -> Array:
        """Get one root-mean-square sample, since there is no time axis."""
        return np.linalg.norm(courses, axis=1, keepdims=True)


class Noise(ABC):
    """A noise covariance, as any resample of the epochs would estimate it."""

    @abstractmethod
    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""

    def flipped(self, signs: Array) -> "Noise":
        """Get the estimate from epochs with these signs, if it depends on them."""
        return self


@dataclass(frozen=True)
class Estimator:
    """Per-epoch statistics, from which any resample of the epochs is summarized.

    Attributes
    ----------
    windows : ndarray, shape (n_epochs, n_dims, n_times)
        Each epoch's samples in the window.
    responses : ndarray, shape (n_epochs, n_dims, n_components)
        Each epoch's temporal components, already weighted.
    weights : ndarray, shape (n_components,)
        As in :class:`Statistics`.
    noise : Noise
        The noise.
    precisions : ndarray, shape (n_epochs,) | float
        As in :class:`Trials`.
    signs : ndarray, shape (n_epochs,) | float
        The factor that a test puts on each epoch.
    top_frequency : float | None
        The frequency above which a long window was left out unseen, if it was.
    spectrum : ndarray, shape (n_freqs,) | None
        The noise's power at each frequency in one whitened epoch, where it is modelled.
    n_quiet : float
        As in :class:`Statistics`.
    summary : type
        The class of the statistics.
    """

    windows: Array
    responses: Array
    weights: Array
    noise: Noise
    precisions: Array | float = field(default=1.0, kw_only=True)
    signs: Array | float = field(default=1.0, kw_only=True)
    top_frequency: float | None = field(default=None, kw_only=True)
    spectrum: Array | None = field(default=None, kw_only=True)
    n_quiet: float = field(default=np.inf, kw_only=True)
    summary: type[Statistics] = field(default=Statistics, kw_only=True)
    is_linear = True  # whether a summary is an average of the windows and responses

    def __call__(self, counts: Array | None = None) -> Statistics:
        """Summarize the epochs, each counted ``counts`` times (by default once)."""
        counts = np.ones(len(self.windows)) if counts is None else counts
        whitener, n_samples = self.noise(counts)
        counts = counts * self.precisions
        total = np.tensordot(counts * self.signs, self.responses, 1)
        average = np.tensordot(counts * self.signs, self.windows, 1) / counts.sum()
        signal = whitener @ total / np.sqrt(counts.sum())
        parts = whitener, signal, self.weights, n_samples, average
        degrees = min(_DEGREES, n_samples)
        return self.summary(*parts, n_quiet=self.n_quiet, degrees=degrees)

    def flipped(self, signs: Array) -> "Estimator":
        """Multiply each epoch by its sign."""
        return replace(self, signs=signs * self.signs, noise=self.noise.flipped(signs))
