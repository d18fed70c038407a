"""Noise models: each turns trials into an :class:`Estimator`."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.shrinkage import (
    inverse_root,
    model_whitener,
    shrunk_whitener,
    variability_cap,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular, spectrum
from mne_beamspace._core.statistics import (
    CovarianceStatistics,
    Estimator,
    Noise,
    Trials,
)

N_PROBE_DIMS = 16  # leading dimensions, in which independent samples are counted
NOISE_FLOOR = 1e-8  # power that is always assumed, as a fraction of the response's

_N_REGION_DIMS = 15  # directions in which the region's noise spectrum is measured
_MIN_BASELINE = 8  # samples, to estimate a spectrum


@dataclass(frozen=True)
class Anatomy:
    """Sums of :math:`H H^T` in beamspace, over the region and over the whole brain."""

    region: Array
    background: Array


@dataclass(frozen=True)
class FixedNoise(Noise):
    """A noise covariance that does not depend on the epochs."""

    whitener: Array
    n_samples: float

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        return self.whitener, self.n_samples


@dataclass(frozen=True)
class WindowNoise(Noise):
    r"""The paper's :math:`Q = R - Z_D Z_D^T`, from ``(n_epochs, n_dims, n_times)``."""

    windows: Array
    basis: Array

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        average = np.tensordot(counts, self.windows, 1) / counts.sum()
        cov = scatter(self.windows - average @ self.basis @ self.basis.T, counts)
        n_samples = counts.sum() * len(self.basis) - self.basis.shape[1]
        if is_singular(cov):  # noise-free data, or a resample of too few epochs
            level = 1e-10 * (np.trace(cov) + counts.sum() * np.sum(average**2))
            cov += level * np.eye(len(cov))
        return inverse_root(cov / n_samples), n_samples

    def flipped(self, signs: Array) -> Noise:
        """Get the estimate from epochs with these signs."""
        return replace(self, windows=signs[:, None, None] * self.windows)


@dataclass(frozen=True)
class ShrunkNoise(Noise):
    """The covariance of residuals, shrunk toward a model of the background.

    Attributes
    ----------
    samples : ndarray, shape (n_epochs, n_dims, n_freqs)
        Residuals that are white in time. Each epoch's ``S @ S.T`` estimates the
        covariance.
    per_epoch : float
        The number of independent samples in an epoch.
    centered : bool
        Whether the mean over epochs is removed from ``samples``.
    model : ndarray, shape (n_dims, n_dims)
        A whitener of the target.
    floor : ndarray, shape (n_dims, n_dims)
        A covariance that is always added.
    whole : FixedNoise
        The result when each epoch is counted once.
    """

    samples: Array
    per_epoch: float
    centered: bool
    model: Array
    floor: Array
    whole: FixedNoise

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        if (counts == 1).all():
            return self.whole(counts)
        cov, n_samples = self.sample_cov(counts)
        return shrunk_whitener(cov, n_samples, self.model), n_samples

    def flipped(self, signs: Array) -> Noise:
        """Hold the estimate. For a test it is not centred, so no sign changes it."""
        return self.whole

    def sample_cov(self, counts: Array) -> tuple[Array, float]:
        """Return the plain covariance and the number of samples behind it."""
        samples, shares = self.samples, counts / counts.sum()
        n_epochs = temporal.effective_count(counts)  # a repeated epoch adds nothing
        if self.centered and n_epochs > 1:
            samples = samples - np.tensordot(shares, samples, 1)
            shares, n_epochs = shares * n_epochs / (n_epochs - 1), n_epochs - 1
        return scatter(samples, shares) + self.floor, n_epochs * self.per_epoch


def scatter(epochs: Array, weights: Array) -> Array:
    """Sum ``weight * Z @ Z.T`` over the epochs ``Z``."""
    columns = np.multiply(epochs.swapaxes(0, 1), np.sqrt(weights)[:, None], order="C")
    columns = columns.reshape(len(columns), -1)
    return columns @ columns.T


def published_estimator(trials: Trials, band: Band) -> Estimator:
    """Estimate the noise from the window alone, taking it to be white in time."""
    windows = trials.data[..., trials.window]
    basis = temporal.band_basis(windows.shape[2], trials.sfreq, band)
    responses, weights = windows @ basis, np.ones(basis.shape[1])
    noise = WindowNoise(windows, basis)
    return Estimator(responses @ basis.T, responses, weights, noise)


def residual_estimator(
    trials: Trials, anatomy: Anatomy, band: Band, null: bool = False
) -> Estimator:
    """Estimate the noise, in space and in time, from all that is not the response.

    That is each whole epoch minus the average or, for one epoch, its baseline. With
    ``null``, nothing depends on the signs of the epochs: all data count as noise.
    """
    n_epochs, n_dims, _ = trials.data.shape
    centered = n_epochs > 1 and not null
    residuals, response = _residuals(trials, centered), trials.data[..., trials.window]
    response = np.hstack(tuple(response)) if null else response.mean(axis=0)
    floor = NOISE_FLOOR * np.mean(response**2) * np.eye(n_dims)
    shares = np.full(n_epochs, 1 / (n_epochs - centered))

    samples, per_epoch = white_samples(residuals, trials.sfreq, band)
    cov = scatter(samples, shares) + floor
    if centered:
        capping = variability_cap(response, cov, n_epochs, anatomy.background)
        if capping is not None:
            residuals = capping @ residuals
            samples, per_epoch = white_samples(residuals, trials.sfreq, band)
            cov = scatter(samples, shares) + floor
    model = model_whitener(cov, anatomy.background)
    n_samples = (n_epochs - centered) * per_epoch
    whole = FixedNoise(shrunk_whitener(cov, n_samples, model), n_samples)
    noise = ShrunkNoise(samples, per_epoch, centered, model, floor, whole)

    # The spectrum that matters is that of the noise which looks like the region.
    subspace = _region_subspace(whole.whitener, anatomy.region)
    power = shares.sum() * _spectrum_of(subspace.rows @ residuals)
    power += np.mean((subspace.rows @ floor) * subspace.rows) * n_dims
    power /= np.mean((subspace.rows @ cov) * subspace.rows) * n_dims
    return _estimator(trials, noise, power, subspace, band, null)


def given_estimator(
    trials: Trials, noise: FixedNoise, anatomy: Anatomy, band: Band, null: bool = False
) -> Estimator:
    """Use a given single-trial covariance, with the baseline's spectrum if any."""
    subspace = _region_subspace(noise.whitener, anatomy.region)
    baseline = subspace.rows @ trials.data[..., trials.baseline]
    if not null:  # so that epochs and their average give the same result
        baseline = baseline.mean(axis=0)
    power = np.ones(trials.data.shape[2])
    if baseline.shape[-1] >= _MIN_BASELINE and np.ptp(baseline, axis=-1).any():
        power = _spectrum_of(baseline - baseline.mean(-1, keepdims=True))
        power /= power.mean()
    return _estimator(trials, noise, power / trials.nave, subspace, band, null)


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


def count_residual_samples(trials: Trials, band: Band, null: bool) -> tuple[float, int]:
    """Count the noise samples of :func:`residual_estimator`: independent, and all."""
    centered = len(trials.data) > 1 and not null
    residuals = _residuals(
        replace(trials, data=trials.data[:, :N_PROBE_DIMS]), centered
    )
    weights = _spectrum_and_weights(residuals, trials.sfreq, band)[1]
    n_epochs = len(residuals) - centered
    return n_epochs * temporal.effective_count(weights), n_epochs * residuals.shape[2]


def count_window_samples(trials: Trials, band: Band) -> tuple[float, int]:
    """Count the noise samples of :func:`published_estimator`: independent, and all."""
    windows = trials.data[..., trials.window]
    basis = temporal.band_basis(windows.shape[2], trials.sfreq, band)
    n_samples = len(windows) * len(basis) - basis.shape[1]
    rows = np.vstack(
        tuple(_equalized(windows - windows.mean(axis=0) @ basis @ basis.T))
    )
    power = np.linalg.svd(rows, compute_uv=False) ** 2
    share = temporal.effective_count(power) / len(power) if power.any() else 1.0
    return share * n_samples, n_samples


def white_samples(residuals: Array, sfreq: float, band: Band) -> tuple[Array, float]:
    """Whiten residuals in time, and count the independent samples in each epoch."""
    power, weights = _spectrum_and_weights(residuals, sfreq, band)
    used = np.flatnonzero(weights)
    scaling = np.sqrt(weights / weights.sum() * power.mean() / power)[used]
    samples = temporal.cosine_transform(residuals, used) * scaling
    return samples, temporal.effective_count(weights)


@dataclass(frozen=True)
class _Subspace:
    """The whitened directions that hold most of the region, and its share in each."""

    rows: Array
    shares: Array


def _region_subspace(whitener: Array, region: Array) -> _Subspace:
    values, directions = spectrum(whitener @ region @ whitener.T)
    count = min(_N_REGION_DIMS, np.sum(values > 1e-6 * values[0]))
    return _Subspace(directions[:count] @ whitener, values[:count] / values.sum())


def _residuals(trials: Trials, centered: bool) -> Array:
    """Get the data that hold no response."""
    if len(trials.data) == 1:
        baseline = trials.data[..., trials.baseline]
        return baseline - baseline.mean(axis=2, keepdims=True)
    return trials.data - trials.data.mean(axis=0) if centered else trials.data


def _spectrum_of(noise: Array) -> Array:
    return temporal.noise_spectrum(temporal.cosine_transform(noise))


def _equalized(epochs: Array) -> Array:
    """Give the leading dimensions equal power, so that none rules the spectrum."""
    leading = epochs[:, :N_PROBE_DIMS]
    size = np.sqrt(leading.var(axis=2).mean(axis=0))
    return leading / np.where(size > 0, size, 1)[:, None]


def _spectrum_and_weights(
    residuals: Array, sfreq: float, band: Band
) -> tuple[Array, Array]:
    power = _spectrum_of(_equalized(residuals))
    power = power + 1e-12 * power.max() if power.any() else np.ones(len(power))
    freqs = temporal.frequencies(len(power), sfreq)
    return power, temporal.sample_weights(power, freqs, band)


def _estimator(
    trials: Trials,
    noise: FixedNoise | ShrunkNoise,
    power: Array,
    subspace: _Subspace,
    band: Band,
    null: bool,
) -> Estimator:
    """Choose the temporal filter that the response supports, and apply it."""
    n_epochs, _, n_times = trials.data.shape
    wanted, measured = (temporal.frequencies(n, 1.0) for n in (n_times, len(power)))
    power = np.interp(wanted, measured, power)
    filters = temporal.response_filters(
        power, trials.sfreq, trials.window, trials.baseline, band
    )
    if null:
        best = next(filters)
    else:
        seen = subspace.rows @ trials.data.sum(axis=0) / np.sqrt(n_epochs)
        best = max(filters, key=lambda f: _support(f, seen, subspace.shares))
    windows = trials.data[..., trials.window]
    if band != (None, None):
        basis = temporal.band_basis(windows.shape[2], trials.sfreq, band)
        windows = windows @ basis @ basis.T
    responses = temporal.apply(trials.data, best.basis * best.weights)
    return Estimator(windows, responses, best.weights, noise)


def _support(candidate: temporal.ResponseFilter, seen: Array, shares: Array) -> float:
    """Get the log posterior of a filter, for a Gaussian response from the region."""
    energy = (seen @ candidate.basis) ** 2
    sizes = np.geomspace(10, max(1e3, 10 * energy.sum()), 12)[:, None, None]
    snr = sizes * np.outer(shares, candidate.power)
    evidence = np.sum(energy * snr / (1 + snr) - np.log1p(snr), axis=(1, 2)) / 2
    return np.logaddexp.reduce(evidence) + candidate.log_prior
