r"""The noise as :math:`B_0 B_0^T + \Psi`: a few strong factors, and the rest."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import safe_inverse
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.estimators import (
    NOISE_FLOOR,
    FixedNoise,
    ShrunkNoise,
    learnt_estimator,
)
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
    inverse_root,
    scatter,
    shrunk_whitener,
)
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.statistics import Estimator, Noise, Statistics, Trials

_LEAST_OWN = 1e-4  # of a dimension's variance is never given to the factors
_TOLERANCE = 0.02  # relative change of the diagonal
_MAX_ITERATIONS = 50  # ends the rare run that does not settle


@dataclass(frozen=True)
class FactorNoise(Noise):
    """Factors, and a rest that is shrunk toward a model of the background.

    Attributes
    ----------
    shared : ShrunkNoise
        The samples of the noise, and the model.
    n_factors : int | None
        The number of factors, or None to count them.
    """

    shared: ShrunkNoise
    n_factors: int | None

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        cov, n_samples = self.shared.sample_cov(counts)
        model = self.shared.model
        return factor_whitener(cov, n_samples, model, self.n_factors), n_samples


@dataclass(frozen=True)
class SampledStatistics(Statistics):
    """Statistics that also hold the plain covariance of the noise samples."""

    sample_cov: Array

    def noise_levels(self, fields: Array) -> Array:
        """Get the noise along each whitened field, relative to the mean direction's.

        Shrinkage hides a background source that is stronger than the model has it. The
        level is therefore halfway between the whitener's, 1, and that of the samples.
        """
        white = fields @ self.whitener.T
        cov = self.whitener @ self.sample_cov @ self.whitener.T
        expected = np.sum(white**2, axis=1) * cov.diagonal().mean()
        return (1 + np.sum(white @ cov * white, axis=1) * safe_inverse(expected)) / 2


@dataclass(frozen=True)
class FactorEstimator(Estimator):
    """An estimator whose statistics hold the plain covariance of all its noise."""

    sample_cov: Array

    @classmethod
    def of(cls, shared: Estimator, n_factors: int | None) -> "FactorEstimator":
        """Fit factors to the noise samples of a shared estimator."""
        assert isinstance(shared.noise, ShrunkNoise)
        noise = FactorNoise(shared.noise, n_factors)
        sample_cov, _ = shared.noise.sample_cov(np.ones(len(shared.windows)))
        return cls(**vars(replace(shared, noise=noise)), sample_cov=sample_cov)

    def __call__(self, counts: Array | None = None) -> SampledStatistics:
        """Summarize the epochs, each counted ``counts`` times (by default once)."""
        stats = super().__call__(counts)
        return SampledStatistics(**vars(stats), sample_cov=self.sample_cov)


@dataclass(frozen=True)
class DiagonalFactorNoise(Noise):
    """The paper's model: factors and a diagonal, from samples that count as white.

    Attributes
    ----------
    samples : ndarray, shape (n_epochs, n_dims, n_samples)
        The baselines, each without its mean.
    floor : float
        A variance that is always added.
    n_factors : int | None
        The number of factors, or None to count them.
    """

    samples: Array
    floor: float
    n_factors: int | None

    @classmethod
    def of(cls, trials: Trials, n_factors: int | None) -> "DiagonalFactorNoise":
        """Take the baselines of the trials."""
        samples = trials.data[..., trials.baseline]
        floor = NOISE_FLOOR * np.mean(trials.data[..., trials.window] ** 2)
        return cls(samples - samples.mean(axis=2, keepdims=True), floor, n_factors)

    def __call__(self, counts: Array) -> tuple[Array, float]:
        """Return the whitener and the number of samples behind it."""
        per_epoch = self.samples.shape[2] - 1
        cov = scatter(self.samples, counts / counts.sum() / per_epoch)
        cov += self.floor * np.eye(len(cov))
        n_samples = temporal.effective_count(counts) * per_epoch
        loadings, own = fit_factors(cov, n_samples, self.n_factors)
        return inverse_root(loadings @ loadings.T + np.diag(own)), n_samples


def baseline_estimator(trials: Trials, default: Estimator) -> Estimator:
    """Summarize the trials anew, with noise from their baseline alone.

    The noise model of ``default`` gives the shape that the baseline cannot fill in.
    """
    known = default.noise
    assert isinstance(known, ShrunkNoise | FixedNoise)
    shape = known.model if isinstance(known, ShrunkNoise) else known.whitener
    background = np.linalg.inv(shape.T @ shape)
    baseline = trials.mask(trials.baseline)
    quiet = baseline & trials.quiet
    trials = replace(
        trials, quiet=quiet if quiet.sum() > baseline.sum() / 2 else baseline
    )
    anatomy, band = Anatomy(background, background), (None, None)
    if len(trials.data) == 1:
        return learnt_estimator(trials, NoiseSamples.quiet(trials), anatomy, band)
    residuals = NoiseSamples.residuals(trials)
    whole = learnt_estimator(trials, residuals, anatomy, band)
    assert isinstance(whole.noise, ShrunkNoise)
    stretches = [part[..., trials.baseline] for part in residuals.stretches]
    samples, per_epoch = replace(residuals, stretches=stretches).white(
        trials.sfreq, band
    )
    noise = replace(whole.noise, samples=samples, per_epoch=per_epoch)
    return replace(whole, noise=noise)


def factor_whitener(
    cov: Array, n_samples: float, model: Array, n_factors: int | None = None
) -> Array:
    """Whiten the strong factors of a sample covariance in full, and shrink the rest.

    ``model`` whitens the background that is expected. Where it leaves equal variances,
    the likeliest factors are the leading eigenvectors.
    """
    values, vectors = spectrum(model @ cov @ model.T)
    count = 0
    for _ in range(_MAX_ITERATIONS):
        # Each factor uses up a sample, and fits some of the noise with it.
        level = values[count:].mean() / (1 - count / n_samples)
        before, count = count, _count(values / level, n_samples, n_factors)
        if count == before:
            break
    factors, rest = np.split(vectors @ model, [count])
    left = n_samples - count
    return np.vstack(
        [
            factors / np.sqrt(values[:count, None]),
            shrunk_whitener(cov * n_samples / left, left, rest),
        ]
    )


def fit_factors(
    cov: Array, n_samples: float, n_factors: int | None = None
) -> tuple[Array, Array]:
    """Split a sample covariance into common factors and each dimension's own noise.

    This is EM in which the step for the loadings is exact: given the diagonal, the
    likeliest loadings are eigenvectors.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        The sample covariance.
    n_samples : float
        The number of independent samples in it.
    n_factors : int | None
        The number of factors. None takes those whose eigenvalue is beyond the
        Marchenko-Pastur edge, which independent noise does not pass.

    Returns
    -------
    loadings : ndarray, shape (n_dims, n_factors)
        The mixing matrix.
    own : ndarray, shape (n_dims,)
        The variances that the factors leave.
    """
    own = total = cov.diagonal()
    for _ in range(_MAX_ITERATIONS):
        scale = np.sqrt(own)
        values, vectors = spectrum(cov / np.outer(scale, scale))
        count = _count(values, n_samples, n_factors)
        sizes = np.sqrt((values[:count] - 1).clip(0))
        loadings = scale[:, None] * vectors[:count].T * sizes
        # Each factor uses up a sample, and fits some of the noise with it.
        left = (total - np.sum(loadings**2, axis=1)) / (1 - count / n_samples)
        before, own = own, np.maximum(left, _LEAST_OWN * total)
        if np.mean(np.abs(own / before - 1)) < _TOLERANCE:
            break
    return loadings, own


def _count(values: Array, n_samples: float, wanted: int | None) -> int:
    """Count the eigenvalues that unit noise does not reach, or check a given number."""
    most = int(min(len(values), n_samples) / 2)
    if wanted is None:
        edge = (1 + np.sqrt(len(values) / n_samples)) ** 2
        return min(int(np.sum(values > edge)), most)
    if wanted > most:
        raise ValueError(
            f"{wanted} noise factors cannot be estimated from {n_samples:.0f} "
            f"independent samples in dimension {len(values)}. Ask for at most {most}."
        )
    return wanted
