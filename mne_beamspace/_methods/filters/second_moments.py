"""Read a covariance or a cross-spectrum for a spatial filter."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.time_frequency import CrossSpectralDensity

from mne_beamspace._core import Array
from mne_beamspace._methods.filters.maths.covariances import (
    MANY_SAMPLES,
    count_spectral_samples,
)
from mne_beamspace._prepare.channels import check_finite, covariance_matrix, indices_of
from mne_beamspace._prepare.sensors import Space

_BRAIN_BANDWIDTH = 40.0  # hertz; above it, too little power to count as samples


@dataclass(frozen=True)
class Moments:
    """A covariance, or a cross-spectrum at one frequency.

    Attributes
    ----------
    cov : mne.Covariance
        The real part.
    lagged : ndarray | None
        The imaginary part of a cross-spectrum, on the channels of ``cov``.
    real : bool
        Whether the filter leaves the imaginary part out.
    """

    cov: mne.Covariance
    lagged: Array | None = None
    real: bool = True

    @classmethod
    def of_csd(cls, csd: CrossSpectralDensity, index: int, real: bool) -> "Moments":
        """Take one frequency of a cross-spectrum."""
        matrix = csd.get_data(index=index)
        size = np.sqrt(np.abs(matrix.diagonal()))
        usable = np.flatnonzero(np.isfinite(size) & (size > 0))
        with np.errstate(invalid="ignore"):  # refused later, by the channels' names
            coherency = (matrix[np.ix_(usable, usable)] / size[usable]).T / size[usable]
        finite = len(usable) > 0 and np.isfinite(coherency).all()
        nfree = round(count_spectral_samples(coherency)) if finite else 1
        cov = mne.Covariance(matrix.real, list(csd.ch_names), [], csd.projs, nfree)
        return cls(cov, matrix.imag, real)

    def matrix(self, ch_names: Sequence[str], whole: bool = False) -> Array:
        """Get what the filter uses or, with ``whole``, all there is."""
        matrix = covariance_matrix(self.cov, ch_names)
        if self.lagged is None or (self.real and not whole):
            return matrix
        picks = indices_of(ch_names, self.cov.ch_names)
        lagged = self.lagged[np.ix_(picks, picks)]
        check_finite(lagged.sum(axis=1), ch_names, "The cross-spectrum holds")
        return matrix + 1j * lagged

    @property
    def regularized(self) -> bool:
        """Whether MNE has shrunk the covariance already."""
        return self.cov.get("method") in ("oas", "ledoit_wolf", "shrunk", "shrinkage")

    def count(self, info: mne.Info, probe: Space) -> float:
        """Estimate the number of independent samples."""
        if self.lagged is not None:
            whole = self.matrix(probe.ch_names, whole=True)
            return count_spectral_samples(probe.map(whole))
        if self.cov["diag"] or self.cov["nfree"] < 2:  # a model, and no estimate
            return MANY_SAMPLES
        band = min(info["lowpass"] - info["highpass"], _BRAIN_BANDWIDTH)
        return max(self.cov["nfree"] * min(2 * band / info["sfreq"], 1), 1)
