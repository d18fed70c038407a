"""The parts of the data that count as samples of their noise."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.screening import (
    MIN_QUIET,
    typical_epochs,
    without_artifacts,
)
from mne_beamspace._core.noise.temporal import N_PROBE_DIMS, Band
from mne_beamspace._core.statistics import Trials

_N_EPOCHS = 30  # give the power at each frequency within about 4 %


@dataclass(frozen=True)
class NoiseSamples:
    """Stretches of noise, and the responses that they were taken from.

    Attributes
    ----------
    stretches : list of ndarray, shape (n_epochs, n_dims, n_times)
        The noise. The stretches may differ in length.
    precisions : ndarray, shape (n_epochs,)
        The weight of each epoch.
    n_means : int
        The number of averages over epochs that have been removed.
    responses : ndarray, shape (n_responses, n_dims, n_times)
        What the estimate may know of the response, with the noise of one epoch.
    """

    stretches: list[Array]
    precisions: Array
    n_means: int
    responses: Array

    @classmethod
    def residuals(cls, trials: Trials) -> "NoiseSamples":
        """Take each whole epoch minus the average."""
        total = trials.total
        noise = trials.data - total / np.sqrt(trials.precisions.sum())
        noise, n_means = without_artifacts(noise, trials), len(trials.conditions)
        return cls([noise], trials.precisions, n_means, total[None])

    @classmethod
    def everything(cls, trials: Trials) -> "NoiseSamples":
        """Take all the data, so that nothing depends on the signs of the epochs."""
        noise = without_artifacts(trials.data, trials)
        return cls([noise], trials.precisions, 0, trials.data[:0])

    @classmethod
    def quiet(cls, trials: Trials) -> "NoiseSamples":
        """Take the quiet stretches or, if there are none to speak of, the baseline."""
        parts = temporal.stretches(trials.quiet)
        parts = [part for part in parts if part.stop - part.start >= MIN_QUIET]
        noise = [trials.data[..., part] for part in parts or [trials.baseline]]
        noise = [part - part.mean(axis=2, keepdims=True) for part in noise]
        return cls(noise, trials.precisions, 0, trials.data)

    @property
    def n_epochs(self) -> int:
        """The number of independent epochs."""
        return len(self.precisions) - self.n_means

    @property
    def n_times(self) -> int:
        """The number of samples in all of those."""
        return self.n_epochs * sum(part.shape[2] for part in self.stretches)

    @property
    def shares(self) -> Array:
        """The weights that make the epochs' scatter matrices a covariance."""
        return self.precisions / self.n_epochs

    def mapped(self, rows: Array) -> "NoiseSamples":
        """Map the noise to other dimensions."""
        return replace(self, stretches=[rows @ part for part in self.stretches])

    def leading(self, n_dims: int) -> "NoiseSamples":
        """Keep the first dimensions."""
        stretches = [part[:, :n_dims] for part in self.stretches]
        return replace(self, stretches=stretches, responses=self.responses[:, :n_dims])

    def count(self, sfreq: float, band: Band) -> tuple[float, int]:
        """Count the samples: the independent ones, and all."""
        weights = (self._weights(part, sfreq, band)[1] for part in self.stretches)
        return self.n_epochs * sum(map(temporal.effective_count, weights)), self.n_times

    def white(self, sfreq: float, band: Band) -> tuple[Array, float]:
        """Whiten in time, and count the independent samples in each epoch.

        Each epoch's ``S @ S.T`` then estimates the covariance.
        """
        samples, counts = [], []
        for part in self.stretches:
            power, weights = self._weights(part, sfreq, band)
            used = np.flatnonzero(weights)
            counts.append(temporal.effective_count(weights))
            scaling = np.sqrt(
                counts[-1] * weights / weights.sum() * power.mean() / power
            )
            samples.append(temporal.cosine_transform(part, used))
            samples[-1] *= scaling[used]
        joined = samples[0] if len(samples) == 1 else np.concatenate(samples, axis=2)
        joined /= np.sqrt(sum(counts))
        return joined, sum(counts)

    def spectrum(self, rows: Array) -> Array:
        """Get the power along some rows, at each frequency of the longest stretch."""
        lengths, spectra = [part.shape[2] for part in self.stretches], []
        for part in self.stretches:
            some, shares = self._typical(part)
            power = _power(rows @ some, shares)
            spectra.append(temporal.resampled(power, max(lengths)))
        return np.average(spectra, axis=0, weights=lengths)

    def _typical(self, part: Array) -> tuple[Array, Array]:
        """Get enough of the epochs for a spectrum, with shares that stand for all."""
        picks = typical_epochs(part, _N_EPOCHS)
        return part[picks], self.shares[picks] * len(part) / len(picks)

    def _weights(self, part: Array, sfreq: float, band: Band) -> tuple[Array, Array]:
        """Get a stretch's spectrum, and each frequency's weight as a sample."""
        some, shares = self._typical(part[:, :N_PROBE_DIMS])
        power = _power(equalized(some), shares)
        power = power + 1e-12 * power.max() if power.any() else np.ones(len(power))
        freqs = temporal.frequencies(len(power), sfreq)
        return power, temporal.sample_weights(power, freqs, band)


def _power(epochs: Array, shares: Array) -> Array:
    coefficients = temporal.cosine_transform(epochs)
    coefficients *= np.sqrt(len(epochs) * shares)[:, None, None]
    return temporal.noise_spectrum(coefficients)


def equalized(epochs: Array) -> Array:
    """Level the leading dimensions, so that no one of them rules the spectrum."""
    leading = epochs[:, :N_PROBE_DIMS]
    sizes = np.sqrt(leading.var(axis=2).sum(axis=0))[:, None]
    return leading / np.where(sizes > 0, sizes, 1)
