"""Epochs of which a change of power in a band is the response."""

from dataclasses import dataclass, replace
from numbers import Real

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced import spectra
from mne_beamspace._core.induced.estimator import power_estimator
from mne_beamspace._core.induced.evoked import averages_differ, residuals, variability
from mne_beamspace._core.induced.filters import band_noise
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.noise.screening import weigh_epochs, without_artifacts
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.noise.temporal import N_PROBE_DIMS, Band
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.noise.model import (
    NoiseModel,
    Projected,
    Samples,
    TimeCourses,
    trials_of,
)
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.logging import decide

_ROUNDING = 1e-12  # of the data; all that is left of identical epochs
_MAX_BRIDGED = 0.1  # seconds; what lasts longer is no artifact of the stimulus


@dataclass(frozen=True)
class InducedData(TimeCourses):
    """Epochs less their average, whose power is set against the baseline's.

    Attributes
    ----------
    prior : mne.Covariance | None
        A prior on the noise.
    first : ndarray of bool, shape (n_epochs,) | None
        The epochs of the first condition, if the other is to stand for the baseline.
    band : tuple of float
        The frequencies.
    null : bool
        Whether a test will exchange the two sides.
    """

    prior: mne.Covariance | None
    first: Array | None
    band: spectra.Limits
    null: bool = False

    @classmethod
    def of(
        cls,
        data: Recording,
        prior: mne.Covariance | None,
        first: Array | None,
        band: Band,
    ) -> "InducedData":
        """Check that the data can show a change of power in this band."""
        limits = _check_band(band, data.sfreq)
        check_counts(len(data.data), first)
        _check_length(
            "window", data.window, data, limits, "Set tmin and tmax further apart"
        )
        if first is None:
            _check_baseline(data, limits)
        return cls(data, prior, first, limits)

    @property
    def times(self) -> Array:
        """The middle of the window, since the power has no time axis."""
        window = self.data.times[self.data.window]
        return window[[len(window) // 2]]

    def form_of(self, method: Method) -> Method:
        """Refuse the methods that need time courses."""
        if method.turns:
            raise ValueError(
                "rotating=True needs a waveform that the epochs share, and so cannot "
                "take induced=True. Use a fixed orientation, or find_sources."
            )
        return method

    def for_test(self) -> NoiseModel:
        """Estimate nothing that depends on which side a segment is on."""
        return replace(self, null=True)

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map the data, and weigh the epochs by their residuals."""
        trials = replace(self.data.trials(space), first=self.first)
        unweighed = residuals(trials)
        if np.abs(unweighed.data).max() <= _ROUNDING * np.abs(trials.data).max():
            raise ValueError(
                "The epochs do not differ from their average, so nothing in them is "
                "induced. Leave induced out."
            )
        weighed = weigh_epochs(unweighed, anatomy, centered=True)
        return Projected(space, anatomy, replace(trials, precisions=weighed.precisions))

    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the coefficients of the residuals, in and around the band."""
        probe = trials_of(data.leading(min(N_PROBE_DIMS, data.space.n_dims)))
        n_freqs = spectra.noise_samples(residuals(probe), self.band).shape[2]
        count = spectra.count_epochs(probe) * n_freqs
        return Samples(count, count if self.prior is None else np.inf)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Whiten the noise around the band, and compare the power in it."""
        epochs = trials_of(data)
        trials, noise = self._residuals(data, epochs)
        # Residuals within a condition share its bursts, and cannot be exchanged. So a
        # test takes one common average, unless the conditions' own clearly differ.
        pooled = self.null and not averages_differ(epochs, noise.whitener, self.band)
        if pooled and self.first is not None:
            trials, noise = self._residuals(data, replace(epochs, first=None))
            trials = replace(trials, first=self.first)
        if self.null:
            segments = spectra.cut_for_test(trials, self.band, noise.whitener, pooled)
        else:
            segments = spectra.cut(trials, self.band)
        other = "the baseline" if self.first is None else "the other condition"
        low, high = self.band
        decide("Induced", f"Comparing the power at {low:g} to {high:g} Hz with {other}")
        assert data.sources is not None
        model = data.sources, data.anatomy.background
        return power_estimator(segments, noise, *model, trials.precisions, self.null)

    def _residuals(self, data: Projected, epochs: Trials) -> tuple[Trials, FixedNoise]:
        """Take out all that is locked in phase, and estimate the noise of the rest."""
        trials = _without_brief_artifacts(residuals(epochs))
        given = self.prior and data.space.covariance(self.prior)
        noise = band_noise(trials, self.band, data.anatomy.background, given)
        trials.data[..., trials.window] -= variability(
            epochs, noise.whitener, self.band
        )
        return trials, noise


def _without_brief_artifacts(trials: Trials) -> Trials:
    """Bridge an artifact, but not a rhythm that is far stronger in the baseline."""
    bridged = without_artifacts(trials.data, trials)
    changed = np.any(bridged[0] != trials.data[0], axis=0)
    brief = changed.sum() <= _MAX_BRIDGED * trials.sfreq
    return replace(trials, data=bridged) if brief else trials


def _check_band(band: Band, sfreq: float) -> spectra.Limits:
    low, high = band
    if not (isinstance(low, Real) and isinstance(high, Real)):
        raise ValueError(
            "induced=True needs the band of the rhythm in Hz, such as fmin=15 and "
            f"fmax=25, got fmin={low} and fmax={high}."
        )
    if not 0 < float(low) < float(high) <= sfreq / 2:
        raise ValueError(
            f"fmin={low} and fmax={high} must make a band above 0 and up to the "
            f"Nyquist frequency, {sfreq / 2:g} Hz."
        )
    return float(low), float(high)


def check_counts(n_epochs: int, first: Array | None) -> None:
    """Refuse a condition whose only epoch is its average."""
    if (n_epochs if first is None else min(first.sum(), (~first).sum())) < 2:
        raise ValueError(
            "In a single epoch, induced activity cannot be told from the evoked "
            "response. Pass at least 2 of each condition, and 10 or more if you can."
        )


def _check_baseline(data: Recording, band: spectra.Limits) -> None:
    baseline, window = data.baseline, data.window
    if max(baseline.start, window.start) < min(baseline.stop, window.stop):
        raise ValueError(
            "The window overlaps the baseline, with which its power is compared. Set "
            f"tmin after {data.times[baseline.stop - 1]:.3g} s."
        )
    remedy = (
        "Keep more time before the stimulus, declare a longer baseline with "
        "epochs.apply_baseline, compare two conditions by contrast"
    )
    _check_length("baseline", baseline, data, band, remedy)


def _check_length(
    name: str, part: slice, data: Recording, band: spectra.Limits, remedy: str
) -> None:
    seconds, needed = (part.stop - part.start) / data.sfreq, spectra.shortest(band)
    if seconds < needed - 1.001 / data.sfreq:
        raise ValueError(
            f"The {name} of {seconds:.3g} s is too short for the band from {band[0]:g} "
            f"to {band[1]:g} Hz, which takes at least {needed:.3g} s. {remedy}, or "
            "choose a higher or wider band."
        )
