"""The minimum-variance beamformer."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core.kernel import Sources, project, safe_inverse
from mne_beamspace._core.method import Method
from mne_beamspace._core.posterior import project_with_prior
from mne_beamspace._core.scan import (
    Scan,
    inverse_data_root,
    reciprocal_gap,
    with_posterior,
)
from mne_beamspace._core.statistics import Statistics


@dataclass(frozen=True)
class Mvb(Method):
    r"""The output power of each source's filter, over its power on noise alone.

    The ratio is taken at the one orientation where it is largest.
    """

    name = "mvb"
    takes_covariance = True

    def published(self) -> Method:
        """Get the paper's form."""
        return PublishedMvb()

    def for_covariance(self) -> Method:
        """Get the form that scans a data covariance."""
        return CovarianceMvb()

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        directions, energies = stats.components()
        shares = np.sqrt(energies / (energies + stats.n_samples))  # that R⁻¹ takes away
        seen = project_with_prior(sources, stats.whitener, directions, stats.nulled)
        fraction, moments = replace(
            seen, coordinates=seen.coordinates * shares
        ).strongest()
        if not self.has_posterior:
            return Scan(reciprocal_gap(fraction), moments)
        left = shares**2 * (stats.n_samples + energies[0])  # the first keeps its own
        return with_posterior(reciprocal_gap(fraction), seen, stats, left)


class CovarianceMvb(Mvb):
    """The scan of a covariance, most of whose energy is not the dipoles'."""

    has_posterior = maps_each_dipole = refits_pairs = False


class PublishedMvb(Mvb):
    r"""The ratio :math:`\lambda_{min}(U^T Q^{-1} U) / \lambda_{min}(U^T R^{-1} U)`."""

    has_posterior = maps_each_dipole = False

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        identity = np.eye(sources.gain.shape[1])
        # The axes are principal ones, so that unit-norm fields are orthonormal.
        to_unit = (
            identity * safe_inverse(np.linalg.norm(sources.gain, axis=2))[..., None]
        )
        seen = project(sources.gain, stats.whitener, inverse_data_root(stats), to_unit)
        noise = np.where(
            seen.power > 0, seen.power, 2 * seen.power.max()
        )  # never least
        scale = np.sqrt(noise)
        data, fields = np.linalg.eigh(
            scale[..., None] * (identity - seen.captured()) * scale[:, None]
        )
        least = noise.min(axis=1)
        values = least / np.maximum(data[:, 0], 1e-15 * least)
        return Scan(values, seen.moments(scale * fields[..., 0]))
