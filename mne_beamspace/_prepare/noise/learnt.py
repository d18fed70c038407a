"""Data that show their own noise."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import mne

from mne_beamspace._core import Array
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.estimators import (
    learnt_estimator,
)
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.screening import (
    recorrected,
)
from mne_beamspace._core.noise.shrinkage import (
    MAX_WEIGHT,
    Anatomy,
    fit_target,
    loaded,
    scatter,
    worth_in_region,
)
from mne_beamspace._core.noise.temporal import N_PROBE_DIMS, Band, stretches
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.channels import covariance_matrix
from mne_beamspace._prepare.noise.model import (
    NoiseModel,
    Projected,
    Samples,
    TimeCourses,
    is_model,
    trials_of,
)
from mne_beamspace._prepare.noise.responses import Response
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.logging import decide, listing

_CLOSER = 2  # times as well as elsewhere a prior must fit in the region, to be proven


@dataclass(frozen=True)
class LearntNoise(TimeCourses):
    """Data that show their own noise.

    Attributes
    ----------
    prior : mne.Covariance | None
        A prior on the noise.
    response : Response
        What is localized.
    samples : callable
        Takes the parts of the trials from which the noise is learnt.
    null : bool
        Whether a test will hold the response against flipped signs.
    """

    prior: mne.Covariance | None
    response: Response
    samples: Callable[[Trials], NoiseSamples]
    null: bool = False
    known_cov: mne.Covariance | None = field(default=None, kw_only=True)

    def for_test(self) -> NoiseModel:
        """Count all the data as noise."""
        return replace(self, samples=NoiseSamples.everything, null=True)

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map the data, and test what is said of them."""
        trials = self.response.screen(self.data.trials(space), anatomy, self.null)
        if self.data.corrected:
            trials = recorrected(trials)
        _log_screening(trials, self.data.times, self.data.numbers)
        return Projected(space, anatomy, self.response.restate(trials, self.null))

    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the data's own samples, and those that the prior proves to be worth."""
        if self.prior is None:
            probe = trials_of(data.leading(min(N_PROBE_DIMS, data.space.n_dims)))
            return Samples(*self.samples(probe).count(probe.sfreq, band))
        noise, sfreq = self.samples(trials_of(data)), self.data.sfreq
        own = Samples(*noise.count(sfreq, band))
        cov = loaded(scatter(noise.white(sfreq, band)[0], noise.shares))
        given = data.space.covariance(self.prior)
        target = fit_target(cov, own.independent, data.anatomy.background, given)
        there = worth_in_region(cov, own.independent, data.anatomy.region, given)
        proven = min(target.n_samples, there / _CLOSER) > own.independent
        behind = _n_behind(self.prior)
        worth = behind if proven else min(target.n_samples, behind)
        return Samples(own.independent + worth, own.total + behind, worth, proven)

    def with_known_cov(self) -> NoiseModel:
        """Take the prior as known."""
        assert self.prior is not None
        names = self.data.ch_names
        matrix = covariance_matrix(self.prior, names)
        cov = mne.Covariance(matrix, names, [], [], _n_behind(self.prior))
        return replace(self, prior=cov, known_cov=cov)

    def report(self, samples: Samples) -> None:
        """Tell the user how far the prior is trusted."""
        if self.prior is not None:
            decide(
                "Given covariance",
                f"Trusting noise_cov as {samples.given:.0f} independent samples, "
                f"beside the data's own {samples.own:.0f}",
            )

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Estimate the noise from its samples."""
        trials = trials_of(data)
        given = self.prior and data.space.covariance(self.prior)
        proven = self.known_cov["nfree"] if self.known_cov else 0
        noise = self.samples(trials)
        return learnt_estimator(trials, noise, data.anatomy, band, given, proven)


def _n_behind(cov: mne.Covariance) -> int:
    return MAX_WEIGHT if is_model(cov) else min(cov["nfree"], MAX_WEIGHT)


def _log_screening(trials: Trials, times: Array, numbers: Array) -> None:
    def spans(mask: Array) -> str:
        parts = [1e3 * times[part] for part in stretches(mask)]
        return listing([f"{part[0]:z.0f} to {part[-1]:z.0f} ms" for part in parts])

    decide("Noise", f"Quiet stretches: {spans(trials.quiet) or 'none'}")
    if (left_out := trials.mask(trials.baseline) & ~trials.quiet).any():
        decide(
            "Baseline",
            f"Left out of the baseline, as more than noise: {spans(left_out)}",
        )
    if noisy := [str(index) for index in numbers[trials.precisions < 0.5]]:
        decide(
            "Epochs",
            f"Giving less than half the weight to noisy epochs: {listing(noisy)}",
        )
