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
from mne_beamspace._core.noise.estimators import (
    FixedNoise,
    given_estimator,
    learnt_estimator,
)
from mne_beamspace._core.noise.published import (
    count_window_samples,
    covariance_estimator,
    published_estimator,
)
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.screening import (
    MIN_QUIET,
    screen_average,
    screen_each,
    weigh_epochs,
)
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
    fit_target,
    inverse_root,
    model_whitener,
    scatter,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import N_PROBE_DIMS, Band, stretches
from mne_beamspace._core.rank import is_singular
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.logging import listing, logger

_MODEL_SAMPLES = 1e4  # stand behind a covariance that is a model, and no estimate


class Samples(NamedTuple):
    """The samples behind a noise estimate: independent, all, and of a given covariance."""

    independent: float
    total: float
    given: float = 0.0


class Projected(NamedTuple):
    """Data in a space, with the anatomy there."""

    space: Space
    anatomy: Anatomy
    trials: Trials | None

    def then(self, rows: Array) -> "Projected":
        """Map all into fewer or other dimensions."""
        grams = (
            rows @ gram @ rows.T
            for gram in (self.anatomy.region, self.anatomy.background)
        )
        trials = self.trials and replace(self.trials, data=rows @ self.trials.data)
        return Projected(self.space.then(rows), Anatomy(*grams), trials)

    def leading(self, n_dims: int) -> "Projected":
        """Keep the first dimensions."""
        space = self.space.then(np.eye(n_dims, self.space.n_dims))
        trials = self.trials and replace(self.trials, data=self.trials.data[:, :n_dims])
        return Projected(space, self.anatomy.leading(n_dims), trials)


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

    def form_of(self, method: Method) -> Method:
        """Get the form of a method that goes with this model."""
        return method

    def for_test(self) -> "NoiseModel":
        """Get the model for a test by flipped signs."""
        return self

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map the data into the widest beamspace that may be needed."""
        return Projected(space, anatomy, self.recording.trials(space))

    @abstractmethod
    def count(self, data: Projected, method: Method) -> Samples:
        """Count the samples of the noise."""

    @abstractmethod
    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Estimate the noise, and summarize the data."""


@dataclass(frozen=True)
class _TimeCourses(NoiseModel):
    data: Recording

    @property
    def recording(self) -> Recording:
        return self.data


@dataclass(frozen=True)
class LearntNoise(_TimeCourses):
    """Data that show their own noise. A given covariance is a prior on it."""

    prior: mne.Covariance | None

    @abstractmethod
    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Find the quiet samples, and weigh the epochs."""

    @abstractmethod
    def samples(self, trials: Trials) -> NoiseSamples:
        """Take the parts of the data that are noise."""

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map the data, and test what is said of them."""
        trials = self.screen(self.data.trials(space), anatomy)
        baseline = trials.mask(trials.baseline)
        if (
            self.data.corrected
            and (baseline & ~trials.quiet).any()
            and trials.quiet.any()
        ):
            rest = (
                baseline & trials.quiet
                if (baseline & trials.quiet).any()
                else trials.quiet
            )
            trials.data[:] -= trials.data[..., rest].mean(axis=2, keepdims=True)
        _log_screening(trials, self.data.times)
        return Projected(space, anatomy, trials)

    def count(self, data: Projected, method: Method) -> Samples:
        """Count the data's own samples, and those that the prior proves to be worth."""
        if self.prior is None:
            probe = trials_of(data.leading(min(N_PROBE_DIMS, data.space.n_dims)))
            return Samples(*self.samples(probe).count(probe.sfreq, method.band))
        noise, sfreq = self.samples(trials_of(data)), self.data.sfreq
        own = Samples(*noise.count(sfreq, method.band))
        cov = scatter(noise.white(sfreq, method.band)[0], noise.shares)
        cov += (1e-10 * np.trace(cov) or 1.0) * np.eye(len(cov))
        given = data.space.covariance(self.prior)
        target = fit_target(cov, own.independent, data.anatomy.background, given)
        logger.info(
            f"Trusting noise_cov as {target.n_samples:.0f} samples, beside the data's own "
            f"{own.independent:.0f}; it makes {100 * target.share:.0f} % of the prior"
        )
        total = np.inf if _is_model(self.prior) else own.total + self.prior["nfree"]
        return Samples(own.independent + target.n_samples, total, target.n_samples)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Estimate the noise from its samples."""
        trials = trials_of(data)
        given = self.prior and data.space.covariance(self.prior)
        return learnt_estimator(trials, self.samples(trials), data.anatomy, band, given)


class ResidualData(LearntNoise):
    """Epochs, whose noise is each one's difference from their average."""

    def for_test(self) -> NoiseModel:
        """Count all the data as noise."""
        return NullData(self.data, self.prior)

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Weigh the epochs, and test their average against their residuals."""
        trials = weigh_epochs(trials, anatomy, centered=True)
        return screen_average(trials, anatomy, trials.mask(slice(None)))

    def samples(self, trials: Trials) -> NoiseSamples:
        """Take the residuals."""
        return NoiseSamples.residuals(trials)


class NullData(LearntNoise):
    """Epochs under the hypothesis that their window holds no response."""

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Test the baseline alone, so that the window's signs decide nothing."""
        trials = weigh_epochs(trials, anatomy, centered=False)
        allowed = trials.mask(trials.baseline) & ~trials.mask(trials.window)
        return screen_average(trials, anatomy, allowed)

    def samples(self, trials: Trials) -> NoiseSamples:
        """Take all the data."""
        return NoiseSamples.everything(trials)


class EventData(LearntNoise):
    """An average, or single events that may differ. The noise is where they are quiet."""

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Compare the parts of the epoch with each other."""
        return screen_each(trials, anatomy)

    def samples(self, trials: Trials) -> NoiseSamples:
        """Take the quiet stretches."""
        return NoiseSamples.quiet(trials)


@dataclass(frozen=True)
class GivenNoise(_TimeCourses):
    """Data that show no noise, so that a given covariance is trusted wholly."""

    info: mne.Info
    known_cov: mne.Covariance | None

    def count(self, data: Projected, method: Method) -> Samples:
        """Count the covariance's samples."""
        if self.known_cov is None:
            raise ValueError(
                "An average or a single epoch with no baseline says nothing about its "
                "noise. Pass noise_cov, keep the time before the stimulus, declare a "
                "baseline outside the window, or pass the Epochs."
            )
        logger.info("Trusting noise_cov wholly, as the data show no noise of their own")
        samples = _count_in([self.known_cov], self.info, data.space)
        return samples._replace(given=samples.independent)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Whiten by the covariance."""
        given = _fixed_noise(self.known_cov, data.space, data.anatomy)
        return given_estimator(trials_of(data), given, data.anatomy, band)


class WindowData(_TimeCourses):
    """Epochs whose noise comes from the window alone, as the papers have it."""

    shrinks = False

    def form_of(self, method: Method) -> Method:
        """Get the published form."""
        return replace(method.published(), principal_axes=True)

    def count(self, data: Projected, method: Method) -> Samples:
        """Count the noise samples. One epoch has them only in its baseline."""
        trials = trials_of(data)
        if len(trials.data) == 1 and method.has_own_estimator and trials.quiet.any():
            return Samples(*NoiseSamples.quiet(trials).count(trials.sfreq, method.band))
        return Samples(*count_window_samples(trials, method.band))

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

    def count(self, data: Projected, method: Method) -> Samples:
        """Count the samples of the poorer covariance."""
        given = [cov for cov in (self.data, self.known_cov) if cov is not None]
        return _count_in(given, self.info, data.space)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Take for the signal what the covariance has in excess of the noise."""
        space, anatomy, _ = data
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


def model_for(
    data: Recording, info: mne.Info, cov: mne.Covariance | None, single_events: bool
) -> NoiseModel:
    """Choose the default noise model, by what the data can show."""
    if len(data.data) > 1 and not single_events:
        return ResidualData(data, cov)
    if len(data.times[data.baseline]) >= MIN_QUIET:
        return EventData(data, cov)
    return GivenNoise(data, info, cov)


def trials_of(data: Projected) -> Trials:
    """Get the trials of data that are no covariance."""
    assert data.trials is not None
    return data.trials


def _log_screening(trials: Trials, times: Array) -> None:
    def spans(mask: Array) -> str:
        parts = [1e3 * times[part] for part in stretches(mask)]
        return listing([f"{part[0]:.0f} to {part[-1]:.0f} ms" for part in parts])

    logger.info(f"Quiet stretches: {spans(trials.quiet) or 'none'}")
    if (left_out := trials.mask(trials.baseline) & ~trials.quiet).any():
        logger.info(f"Left out of the baseline, as more than noise: {spans(left_out)}")
    if noisy := [str(index) for index in np.flatnonzero(trials.precisions < 0.5)]:
        logger.info(
            f"Giving less than half the weight to noisy epochs: {listing(noisy)}"
        )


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
