"""What a method is given: trials in beamspace, and their whitened summary."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.rank import complement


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
        The samples before the stimulus; there may be none.
    nave : int
        The number of trials that were averaged into each epoch.
    tmin : float
        The time of the first sample.
    """

    data: Array
    sfreq: float
    window: slice
    baseline: slice
    nave: int = 1
    tmin: float = 0.0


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
    kind : "response" | "published" | "covariance"
        ``"response"`` has a likelihood that priors may join. ``"published"`` must be
        scanned just as the paper has it. For ``"covariance"``, ``signal`` is the root
        of the data covariance's excess over the noise.
    """

    whitener: Array
    signal: Array
    weights: Array
    n_samples: float
    average: Array
    kind: str

    def without(self, fields: Array) -> "Statistics":
        """Null the topographies ``(n_fields, n_dims)``, whatever their time courses."""
        if len(fields) == 0:
            return self
        white = fields @ self.whitener.T
        norms = np.linalg.norm(white, axis=1, keepdims=True)
        rest = complement(white / np.maximum(norms, 1e-4 * norms.max() + 1e-300), 1e-2)
        return replace(self, whitener=rest @ self.whitener, signal=rest @ self.signal)

    def components(self) -> tuple[Array, Array]:
        """Get the signal's orthonormal directions, as columns, and their energies."""
        directions, amplitudes, _ = np.linalg.svd(self.signal, full_matrices=False)
        return directions, amplitudes**2

    def count_components(self) -> int:
        """Count the directions that hold more energy than noise would put there."""
        n_white, energies = len(self.signal), self.components()[1]
        if self.kind == "covariance":
            edge = self.n_samples * ((1 + np.sqrt(n_white / self.n_samples)) ** 2 - 1)
        else:
            edge = (np.sqrt(n_white) + np.linalg.norm(self.weights)) ** 2
        return int(np.sum(energies > max(1.5 * edge, 1e-8 * energies[0])))


Summarize = Callable[[Array | None], Statistics]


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
    noise : callable
        Given how often each epoch is counted, returns the whitener and the number of
        samples behind it.
    kind : str
        As in :class:`Statistics`.
    """

    windows: Array
    responses: Array
    weights: Array
    noise: Callable[[Array], tuple[Array, float]]
    kind: str

    def __call__(self, counts: Array | None = None) -> Statistics:
        """Summarize the epochs, each counted ``counts`` times (by default once)."""
        counts = np.ones(len(self.windows)) if counts is None else counts
        whitener, n_samples = self.noise(counts)
        total = np.tensordot(counts, self.responses, 1)
        average = np.tensordot(counts, self.windows, 1) / counts.sum()
        signal = whitener @ total / np.sqrt(counts.sum())
        return Statistics(whitener, signal, self.weights, n_samples, average, self.kind)
