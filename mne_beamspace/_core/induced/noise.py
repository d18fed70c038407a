"""The noise around a band, and how to keep it from cancelling a strong rhythm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced.spectra import Limits, count_epochs, noise_samples
from mne_beamspace._core.noise.estimators import NOISE_FLOOR, FixedNoise
from mne_beamspace._core.noise.shrinkage import (
    fit_target,
    model_whitener,
    scatter,
    shrunk_whitener,
)
from mne_beamspace._core.rank import complement, spectrum
from mne_beamspace._core.statistics import Trials

_MAX_EXCESS = 3.0  # noise along a rhythm, over the background's, that does no harm
_LOADED = 10.0  # the same, up to which a loaded filter still adapts to the noise


@dataclass(frozen=True)
class BandNoise(FixedNoise):
    """The covariance of residuals, of which the rhythm that is sought is a part.

    A whitener suppresses a strong rhythm, and leaves it to tiny errors of the lead
    fields where it is found. The background alone, ``model``, tells how strong it is.
    """

    model: Array

    @classmethod
    def of(
        cls, trials: Trials, band: Limits, background: Array, given: Array | None
    ) -> "BandNoise":
        """Estimate it at any scale, with a given covariance as a prior."""
        samples = noise_samples(trials, band)
        n_samples = count_epochs(trials) * samples.shape[2]
        cov = scatter(samples, trials.precisions)
        cov += NOISE_FLOOR * np.trace(cov) / len(cov) * np.eye(len(cov))
        target, known = fit_target(cov, n_samples, background, given)
        whitener = shrunk_whitener(cov, n_samples, target)
        root = np.linalg.inv(model_whitener(cov, background))
        level = np.median(np.linalg.svd(whitener @ root, compute_uv=False))
        return cls(whitener, n_samples + known, root @ root.T / level**2)

    def without(self, field: Array) -> "BandNoise":
        """Null one field."""
        rest = complement((self.whitener @ field)[None])
        return replace(self, whitener=rest @ self.whitener)

    @cached_property
    def excess(self) -> Array:
        """The whitened noise's power over the model's, as a quadratic form."""
        shares, axes = spectrum(self.whitener @ self.model @ self.whitener.T)
        return axes.T / np.maximum(shares, 1e-14 * shares[0]) @ axes

    def loaded(self, white: Array) -> Array:
        """Turn whitened fields into filters that cancel no strong source."""
        excess, axes = spectrum(self.excess)
        return white @ (axes.T * np.maximum(excess / _LOADED, 1) @ axes)

    def sparing(self, fields: Array) -> Array:
        """Get a whitener with the noise along some columns capped.

        The noise along a source's own field has no bearing on where it is.
        """
        basis = np.linalg.qr(self.whitener @ fields)[0]
        excess, mixes = spectrum(basis.T @ self.excess @ basis)
        if (excess <= _MAX_EXCESS).all():
            return self.whitener
        axes, gains = mixes @ basis.T, np.sqrt(np.maximum(excess / _MAX_EXCESS, 1))
        duals = axes @ self.excess / excess[:, None]
        return self.whitener + (axes.T * (gains - 1)) @ (duals @ self.whitener)
