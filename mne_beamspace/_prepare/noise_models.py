"""The kinds of data, each with the way in which its noise is known.

:func:`~mne_beamspace._prepare.inputs.read_inputs` chooses one, and the code after it
does not ask again.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import SAMPLES_PER_DIMENSION
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise import estimators
from mne_beamspace._core.noise.estimators import Anatomy, FixedNoise
from mne_beamspace._core.noise.shrinkage import (
    inverse_root,
    model_whitener,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._prepare.sensors import Space

_MIN_BASELINE = 4
_MODEL_SAMPLES = 1e4  # stand behind a covariance that is a model, and no estimate


class Samples(NamedTuple):
    """The samples behind a noise estimate: the independent ones, and all."""

    independent: float
    total: float


class NoiseModel(ABC):
    """Data, and the way in which their noise is known."""

    known_cov: mne.Covariance | None = None  # that is taken as it is
    shrinks = True  # whether it copes with more dimensions than samples

    @property
    def recording(self) -> Recording:
        """The time courses, for the functions that take no Covariance."""
        raise NotImplementedError

    @property
    def times(self) -> Array:
        """The times of the window."""
        return self.recording.times[self.recording.window]

    @abstractmethod
    def form_of(self, method: Method) -> Method:
        """Get the form of a method that goes with this model."""

    @abstractmethod
    def count(
        self, probe: Space, sensors: Space, method: Method, null: bool
    ) -> Samples:
        """Count the noise samples, in a few leading dimensions of the beamspace."""

    @abstractmethod
    def estimate(
        self, space: Space, anatomy: Anatomy, band: Band, null: bool
    ) -> tuple[Trials | None, Estimator]:
        """Map the data into a beamspace, and estimate their noise there."""


@dataclass(frozen=True)
class _TimeCourses(NoiseModel):
    data: Recording

    @property
    def recording(self) -> Recording:
        return self.data


@dataclass(frozen=True)
class ResidualData(_TimeCourses):
    """Epochs or an average, whose noise is all that is not the response."""

    info: mne.Info
    known_cov: mne.Covariance | None

    def form_of(self, method: Method) -> Method:
        """Keep the default form."""
        return method

    def count(
        self, probe: Space, sensors: Space, method: Method, null: bool
    ) -> Samples:
        """Count the noise samples."""
        if self.known_cov is not None:
            return _count_in([self.known_cov], self.info, sensors)
        data = self.data
        if len(data.data) == 1 and len(data.times[data.baseline]) < _MIN_BASELINE:
            raise ValueError(
                "An average or a single epoch with no baseline says nothing about its "
                "noise. Pass noise_cov, keep the time before the stimulus, or pass "
                "the Epochs."
            )
        return Samples(
            *estimators.count_residual_samples(data.trials(probe), method.band, null)
        )

    def estimate(
        self, space: Space, anatomy: Anatomy, band: Band, null: bool
    ) -> tuple[Trials, Estimator]:
        """Estimate the noise."""
        trials = self.data.trials(space)
        if self.known_cov is None:
            return trials, estimators.residual_estimator(trials, anatomy, band, null)
        given = _fixed_noise(self.known_cov, space, anatomy)
        return trials, estimators.given_estimator(trials, given, anatomy, band, null)


class WindowData(_TimeCourses):
    """Epochs whose noise comes from the window alone, as the papers have it."""

    shrinks = False

    def form_of(self, method: Method) -> Method:
        """Get the published form."""
        return replace(method.published(), principal_axes=True)

    def count(
        self, probe: Space, sensors: Space, method: Method, null: bool
    ) -> Samples:
        """Count the noise samples. One epoch has them only in its baseline."""
        trials = self.data.trials(probe)
        if len(trials.data) == 1 and method.has_own_estimator:
            return Samples(
                *estimators.count_residual_samples(trials, method.band, null)
            )
        return Samples(*estimators.count_window_samples(trials, method.band))

    def estimate(
        self, space: Space, anatomy: Anatomy, band: Band, null: bool
    ) -> tuple[Trials, Estimator]:
        """Estimate the noise."""
        trials = self.data.trials(space)
        return trials, estimators.published_estimator(trials, band)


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

    def count(
        self, probe: Space, sensors: Space, method: Method, null: bool
    ) -> Samples:
        """Count the samples of the poorer covariance."""
        given = [cov for cov in (self.data, self.known_cov) if cov is not None]
        return _count_in(given, self.info, sensors)

    def estimate(
        self, space: Space, anatomy: Anatomy, band: Band, null: bool
    ) -> tuple[None, Estimator]:
        """Take for the signal what the covariance has in excess of the noise."""
        matrix = space.covariance(self.data)
        if self.known_cov is not None:
            whitener = _fixed_noise(self.known_cov, space, anatomy).whitener
        else:
            values = np.linalg.eigvalsh(matrix)
            level = max(np.quantile(values, self.white_quantile), 1e-10 * values[-1])
            whitener = np.eye(len(matrix)) / np.sqrt(level)
        count = self.data["nfree"] if self.data["nfree"] > 1 else _MODEL_SAMPLES
        return None, estimators.covariance_estimator(
            matrix, FixedNoise(whitener, count)
        )


class PublishedCovarianceData(CovarianceData):
    """A data covariance, against white noise at its least eigenvalue."""

    shrinks = False
    white_quantile = 0.0

    def form_of(self, method: Method) -> Method:
        """Get the form that scans a covariance, on the paper's axes."""
        return replace(method.for_covariance(), principal_axes=True)


def _is_model(cov: mne.Covariance) -> bool:
    return cov["diag"] or cov["nfree"] < 2


def _count_in(covs: list[mne.Covariance], info: mne.Info, sensors: Space) -> Samples:
    count = min(np.inf if _is_model(cov) else cov["nfree"] for cov in covs)
    passed = (info["lowpass"] - info["highpass"]) / (info["sfreq"] / 2)
    # A regularized or diagonal covariance has full rank, whatever its samples.
    singular = count < sensors.n_dims and any(
        is_singular(sensors.covariance(cov)) for cov in covs
    )
    return Samples(count * min(passed, 1), count if singular else np.inf)


def _fixed_noise(cov: mne.Covariance, space: Space, anatomy: Anatomy) -> FixedNoise:
    matrix = space.covariance(cov)
    n_samples = max(cov["nfree"], SAMPLES_PER_DIMENSION * space.n_dims)
    n_samples = _MODEL_SAMPLES if _is_model(cov) else n_samples
    if not is_singular(matrix):
        return FixedNoise(inverse_root(matrix), n_samples)
    model = model_whitener(matrix, anatomy.background)
    rank = np.linalg.matrix_rank(matrix, hermitian=True)
    return FixedNoise(shrunk_whitener(matrix, rank, model), n_samples)
