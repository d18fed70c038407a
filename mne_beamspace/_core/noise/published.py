"""Summarize data as the papers do: a window of trials, or a covariance."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.noise.samples import equalized
from mne_beamspace._core.noise.shrinkage import inverse_root, scatter
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular, spectrum
from mne_beamspace._core.statistics import (
    CovarianceStatistics,
    Estimator,
    Noise,
    Trials,
)


@dataclass(frozen=True)
class WindowNoise(Noise):
    r"""The paper's :math:`Q = R - Z_D Z_D^T`.

    Attributes
    ----------
    windows, passed : ndarray, shape (n_epochs, n_dims, n_times)
        The data, and their part in the band of the response.
    n_components : int
        The dimension of that band.
    """

    windows: Array
    passed: Array
    n_components: int

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        average = np.tensordot(counts, self.passed, 1) / counts.sum()
        cov = scatter(self.windows - average, counts)
        n_samples = counts.sum() * self.windows.shape[2] - self.n_components
        if is_singular(cov):  # noise-free data, or a resample of too few epochs
            level = 1e-10 * (np.trace(cov) + counts.sum() * np.sum(average**2))
            cov += level * np.eye(len(cov))
        return inverse_root(cov / n_samples), n_samples

    def flipped(self, signs: Array) -> Noise:
        """Get the estimate from epochs with these signs."""
        signs = signs[:, None, None]
        return replace(self, windows=signs * self.windows, passed=signs * self.passed)


def published_estimator(trials: Trials, band: Band) -> Estimator:
    """Estimate the noise from the window alone, taking it to be white in time."""
    windows = np.ascontiguousarray(trials.data[..., trials.window])
    responses, passed = temporal.in_band(windows, trials.sfreq, band)
    count = responses.shape[2]
    return Estimator(
        passed, responses, np.ones(count), WindowNoise(windows, passed, count)
    )


def count_window_samples(trials: Trials, band: Band) -> tuple[float, int]:
    """Count the noise samples of :func:`published_estimator`: independent, and all."""
    windows = trials.data[:, : temporal.N_PROBE_DIMS, trials.window]
    coordinates, average = temporal.in_band(windows.mean(axis=0), trials.sfreq, band)
    n_samples = len(windows) * windows.shape[2] - coordinates.shape[1]
    rows = equalized(windows - average).reshape(-1, windows.shape[2])
    power = np.linalg.svd(rows, compute_uv=False) ** 2
    share = temporal.effective_count(power) / len(power) if power.any() else 1.0
    return share * n_samples, n_samples


def covariance_estimator(cov: Array, noise: FixedNoise) -> Estimator:
    """Take for the signal whatever a data covariance has in excess of the noise."""
    ratios, directions = spectrum(noise.whitener @ cov @ noise.whitener.T)
    excess = np.linalg.solve(
        noise.whitener, directions.T * np.sqrt((ratios - 1).clip(0))
    )
    responses = np.sqrt(noise.n_samples) * excess[None]
    return Estimator(
        excess[None], responses, np.ones(len(cov)), noise, summary=CovarianceStatistics
    )
