"""The minimum-variance beamformer."""

from dataclasses import dataclass

import numpy as np

from .kernel import Sources, project, safe_inverse
from .method import Method, Scan, inverse_data_root, reciprocal_gap, with_posterior
from .statistics import Statistics


@dataclass(frozen=True)
class Mvb(Method):
    r"""The output power of each source's filter, over its power on noise alone.

    With :math:`A = U^T Q^{-1} U` and :math:`B = U^T R^{-1} U`, the published map is
    :math:`\lambda_{min}(A) / \lambda_{min}(B)`. Its two orientations may differ; the
    default takes the ratio at the one orientation where it is largest.
    """

    name = "mvb"
    takes_covariance = True

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        root = inverse_data_root(stats)
        if stats.kind == "published":
            return _published_scan(stats, sources, root)
        fraction, moments = project(sources.gain, stats.whitener, root).strongest()
        if stats.kind == "covariance":
            return Scan(reciprocal_gap(fraction), moments)
        # As R⁻¹ weighs the components, but with the strongest at its true size.
        signal = root * np.sqrt(stats.n_samples + stats.components()[1][0])
        return with_posterior(reciprocal_gap(fraction), stats, sources, signal)


def _published_scan(stats: Statistics, sources: Sources, root: np.ndarray) -> Scan:
    identity = np.eye(sources.gain.shape[1])
    # The axes are principal ones, so that unit-norm fields are orthonormal.
    to_unit = identity * safe_inverse(np.linalg.norm(sources.gain, axis=2))[..., None]
    seen = project(sources.gain, stats.whitener, root, to_unit)
    noise = np.where(seen.power > 0, seen.power, 2 * seen.power.max())  # never least
    scale = np.sqrt(noise)
    data, fields = np.linalg.eigh(
        scale[..., None] * (identity - seen.captured()) * scale[:, None]
    )
    least = noise.min(axis=1)
    values = least / np.maximum(data[:, 0], 1e-15 * least)
    return Scan(values, seen.moments(scale * fields[..., 0]))
