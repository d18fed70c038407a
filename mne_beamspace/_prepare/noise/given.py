"""Data whose noise is given, or is taken as the papers take it."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import SAMPLES_PER_DIMENSION
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.estimators import (
    FixedNoise,
    given_estimator,
)
from mne_beamspace._core.noise.published import (
    count_window_samples,
    covariance_estimator,
    published_estimator,
)
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
    inverse_root,
    model_whitener,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular
from mne_beamspace._core.statistics import Estimator
from mne_beamspace._prepare.noise.model import (
    NoiseModel,
    Projected,
    Samples,
    TimeCourses,
    is_model,
    trials_of,
)
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.logging import decide

_MODEL_SAMPLES = 1e4  # stand behind a covariance that is a model, and no estimate


@dataclass(frozen=True)
class GivenNoise(TimeCourses):
    """Data that show no noise, so that a given covariance is trusted wholly."""

    info: mne.Info
    known_cov: mne.Covariance | None

    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the covariance's samples."""
        if self.known_cov is None:
            raise ValueError(
                "An average or a single epoch with no baseline says nothing about its "
                "noise. Pass noise_cov, keep the time before the stimulus, declare a "
                "baseline outside the window, or pass the Epochs of an average."
            )
        decide("Given covariance", "Trusting noise_cov wholly: the data show no noise")
        return _count_in([self.known_cov], self.info, data.space)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Whiten by the covariance."""
        given = _fixed_noise(self.known_cov, data.space, data.anatomy)
        return given_estimator(trials_of(data), given, data.anatomy, band)


class WindowData(TimeCourses):
    """Epochs whose noise comes from the window alone, as the papers have it."""

    shrinks = False

    def form_of(self, method: Method) -> Method:
        """Get the published form."""
        return replace(method.published(), principal_axes=True)

    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the noise samples. One epoch has them only in its baseline."""
        trials = trials_of(data)
        if len(trials.data) == 1 and method.has_own_estimator and trials.quiet.any():
            return Samples(*NoiseSamples.quiet(trials).count(trials.sfreq, band))
        return Samples(*count_window_samples(trials, band))

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Estimate the noise."""
        return published_estimator(trials_of(data), band)


@dataclass(frozen=True)
class CovarianceData(NoiseModel):
    """A data covariance, against a given noise covariance or else white noise."""

    data: mne.Covariance
    info: mne.Info
    known_cov: mne.Covariance | None
    white_quantile = 0.25  # of the eigenvalues: the lowest are low by chance

    @property
    def times(self) -> Array:
        """A single time, since a covariance has none."""
        return np.zeros(1)

    def form_of(self, method: Method) -> Method:
        """Get the form that scans a covariance."""
        return method.for_covariance()

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map nothing yet, since there are no trials."""
        return Projected(space, anatomy, None)

    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the samples of the poorer covariance."""
        given = [cov for cov in (self.data, self.known_cov) if cov is not None]
        return _count_in(given, self.info, data.space)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Take for the signal what the covariance has in excess of the noise."""
        space, anatomy = data.space, data.anatomy
        matrix = space.covariance(self.data)
        if self.known_cov is not None:
            whitener = _fixed_noise(self.known_cov, space, anatomy).whitener
        else:
            values = np.linalg.eigvalsh(matrix)
            level = max(np.quantile(values, self.white_quantile), 1e-10 * values[-1])
            whitener = np.eye(len(matrix)) / np.sqrt(level)
        count = self.data["nfree"] if self.data["nfree"] > 1 else _MODEL_SAMPLES
        return covariance_estimator(matrix, FixedNoise(whitener, count))


class PublishedCovarianceData(CovarianceData):
    """A data covariance, against white noise at its least eigenvalue."""

    shrinks = False
    white_quantile = 0.0

    def form_of(self, method: Method) -> Method:
        """Get the form that scans a covariance, on the paper's axes."""
        return replace(method.for_covariance(), principal_axes=True)


def _count_in(covs: list[mne.Covariance], info: mne.Info, sensors: Space) -> Samples:
    count = min(np.inf if is_model(cov) else cov["nfree"] for cov in covs)
    passed = (info["lowpass"] - info["highpass"]) / (info["sfreq"] / 2)
    # A regularized or diagonal covariance has full rank, whatever its samples.
    singular = count < sensors.n_dims and any(
        is_singular(sensors.covariance(cov)) for cov in covs
    )
    return Samples(count * min(passed, 1), count if singular else np.inf)


def _fixed_noise(cov: mne.Covariance, space: Space, anatomy: Anatomy) -> FixedNoise:
    matrix = space.covariance(cov)
    n_samples = max(cov["nfree"], SAMPLES_PER_DIMENSION * space.n_dims)
    n_samples = _MODEL_SAMPLES if is_model(cov) else n_samples
    if not is_singular(matrix):
        return FixedNoise(inverse_root(matrix), n_samples)
    model = model_whitener(matrix, anatomy.background)
    rank = np.linalg.matrix_rank(matrix, hermitian=True)
    return FixedNoise(shrunk_whitener(matrix, rank, model), n_samples)
