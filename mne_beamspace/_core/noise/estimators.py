"""Summarize trials with noise that is learnt from them, or that is given."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.long_windows import is_long, long_components
from mne_beamspace._core.noise.response import RegionResponses, response_components
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
    capping,
    clear_fields,
    fit_target,
    region_subspace,
    scatter,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.statistics import (
    Estimator,
    Noise,
    Trials,
)

NOISE_FLOOR = 1e-8  # power that is always assumed, as a fraction of the response's


_N_FOLDS = 5  # of a cross-validation, as is usual
_N_HELD = 100  # samples held out, after which further folds change little


@dataclass(frozen=True)
class FixedNoise(Noise):
    """A noise covariance that does not depend on the epochs."""

    whitener: Array
    n_samples: float

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        return self.whitener, self.n_samples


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
    precisions : ndarray, shape (n_epochs,)
        The weight of each epoch.
    known : float
        The number of samples that a given covariance in the target is worth.
    proven : float
        The least weight of the target.
    whole : FixedNoise
        The result when each epoch is counted once.
    """

    samples: Array
    per_epoch: float
    centered: bool
    model: Array
    floor: Array
    precisions: Array
    known: float
    proven: float
    whole: FixedNoise

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        if (counts == 1).all():
            return self.whole(counts)
        cov, n_samples = self.sample_cov(counts)
        whitener = shrunk_whitener(cov, n_samples, self.model, self.proven)
        return whitener, n_samples + self.known

    def flipped(self, signs: Array) -> Noise:
        """Hold the estimate. For a test it is not centred, so no sign changes it."""
        return self.whole

    def optimism(self) -> float:
        """Find by cross-validation how much more of new noise the whitener passes."""
        counts, n_freqs = np.ones(len(self.samples)), self.samples.shape[2]
        if n_freqs < _N_FOLDS:
            return 1.0
        sizes, n_held = np.zeros(2), self.per_epoch * len(counts) / _N_FOLDS
        for fold in range(_N_FOLDS)[::-1][: int(np.ceil(_N_HELD / n_held))]:
            kept = np.arange(n_freqs) % _N_FOLDS != fold
            samples = self.samples[..., kept] / np.sqrt(kept.mean())
            rest = replace(
                self, samples=samples, per_epoch=self.per_epoch * kept.mean()
            )
            whitener = shrunk_whitener(
                *rest.sample_cov(counts), self.model, self.proven
            )
            energy = self.precisions @ np.sum((whitener @ self.samples) ** 2, axis=1)
            sizes += energy[~kept].mean(), energy[kept].mean()
        excess = max(sizes[0] / sizes[1] - 1, 0.0) if sizes[1] else 0.0
        return 1 + excess * (1 - 1 / _N_FOLDS)  # it falls with the number of samples

    def sample_cov(self, counts: Array) -> tuple[Array, float]:
        """Return the plain covariance and the number of samples behind it."""
        samples, weights = self.samples, counts * self.precisions
        n_epochs = temporal.effective_count(counts)  # a repeated epoch adds nothing
        shares = weights / counts.sum()
        if self.centered and n_epochs > 1:
            samples = samples - np.tensordot(weights / weights.sum(), samples, 1)
            shares, n_epochs = shares * n_epochs / (n_epochs - 1), n_epochs - 1
        return scatter(samples, shares) + self.floor, n_epochs * self.per_epoch


def learnt_estimator(
    trials: Trials,
    noise: NoiseSamples,
    anatomy: Anatomy,
    band: Band,
    given: Array | None = None,
    proven: float = 0,
) -> Estimator:
    """Estimate the noise, in space and in time, from samples of it.

    ``given`` is a covariance that serves as a prior, with a weight of at least
    ``proven`` samples.
    """
    n_dims = trials.data.shape[1]
    windows = noise.responses if len(noise.responses) else trials.data
    floor = NOISE_FLOOR * np.mean(windows[..., trials.window] ** 2) * np.eye(n_dims)
    samples, per_epoch = noise.white(trials.sfreq, band)
    cov = scatter(samples, noise.shares) + floor
    if noise.n_means:
        response = noise.responses[0][:, trials.window]
        spread = scatter(noise.stretches[0][..., trials.window], noise.shares)
        clear = clear_fields(response, spread, cov, anatomy.background)
        if clear.size:
            noise = noise.mapped(capping(clear, cov, anatomy.background))
            samples, per_epoch = noise.white(trials.sfreq, band)
            cov = scatter(samples, noise.shares) + floor
    n_samples = noise.n_epochs * per_epoch
    model, known = fit_target(cov, n_samples, anatomy.background, given)
    known = max(known, proven)
    whole = FixedNoise(
        shrunk_whitener(cov, n_samples, model, proven), n_samples + known
    )
    shrunk = ShrunkNoise(
        samples,
        per_epoch,
        noise.n_means > 0,
        model,
        floor,
        trials.precisions,
        known,
        proven,
        whole,
    )

    # The spectrum that matters is that of the noise which looks like the region.
    rows, shares = region_subspace(
        whole.whitener, anatomy.region, temporal.N_PROBE_DIMS
    )
    power = noise.spectrum(rows) + np.mean((rows @ floor) * rows) * n_dims
    power /= np.mean((rows @ cov) * rows) * n_dims
    shown = RegionResponses(rows @ noise.responses, shares)
    return replace(
        _estimator(trials, shrunk, power, band, shown), n_quiet=noise.n_times
    )


def given_estimator(
    trials: Trials, noise: FixedNoise, anatomy: Anatomy, band: Band
) -> Estimator:
    """Use a single-trial covariance, for data that show no noise of their own."""
    rows, shares = region_subspace(
        noise.whitener, anatomy.region, temporal.N_PROBE_DIMS
    )
    power = np.ones(trials.data.shape[2]) / trials.nave
    return _estimator(
        trials, noise, power, band, RegionResponses(rows @ trials.data, shares)
    )


def _estimator(
    trials: Trials, noise: Noise, power: Array, band: Band, shown: RegionResponses
) -> Estimator:
    """Weigh the temporal components as the response supports."""
    top = None
    if is_long(trials, band):
        responses, weights, top = long_components(trials, power, band, shown)
    else:
        responses, weights = response_components(trials, power, band, shown)
    windows = temporal.in_band(trials.data[..., trials.window], trials.sfreq, band)[1]
    return Estimator(
        windows,
        responses,
        weights,
        noise,
        precisions=trials.precisions,
        top_frequency=top,
        spectrum=power,
    )
