"""Turn given covariances or cross-spectra into those that a spatial filter inverts."""

import numpy as np

from . import Array
from .beamformer import Spectrum, hermitian_spectrum, transformed
from .shrinkage import model_whitener, shrunk_whitener

MANY_SAMPLES = 1e9

_ROUNDING = 1e-11  # of the largest eigenvalue


def count_spectral_samples(csd: Array) -> float:
    """Count the real samples in a cross-spectrum, which does not record them.

    Volume conduction has no lag, so that the imaginary part is mostly sampling error.
    Once the real part is white, its entries have variance ``1 / (n - 1)``. True lagged
    coupling lowers the count, which errs toward more shrinkage.
    """
    whitener = range_whitener(csd.real)
    lagged, rank = np.sum(transformed(whitener, csd.imag) ** 2), len(whitener)
    if lagged < 1e-12:  # a real matrix, about which only its rank tells
        return rank if rank < len(csd) else MANY_SAMPLES
    return min(1 + rank * (rank - 1) / lagged, MANY_SAMPLES)


def range_whitener(cov: Array) -> Array:
    """Whiten the directions that a covariance has, and drop the others."""
    values, vectors = hermitian_spectrum(cov)
    kept = values > _ROUNDING * values[0]
    return vectors[kept] / np.sqrt(values[kept])[:, None]


def shrunk_to_background(cov: Array, n_samples: float, background: Array) -> Array:
    """Shrink a covariance toward the best mix of brain and sensor noise."""
    return shrunk(cov, n_samples, model_whitener(cov.real, background))


def shrunk(cov: Array, n_samples: float, model: Array) -> Array:
    """Shrink a Hermitian covariance toward the one that ``model`` whitens."""
    values, vectors = hermitian_spectrum(transformed(model, cov))
    root = shrunk_whitener(np.diag(values), n_samples, np.eye(len(values)))
    values = np.maximum(1 / np.sum(root**2, axis=1), 10 * _ROUNDING * values[0])
    return transformed(np.linalg.inv(vectors @ model), np.diag(values))


def loaded(cov: Array, whitener: Array, reg: float, n_dims: int) -> Spectrum:
    """Whiten a covariance, and load it by ``reg`` times its trace over ``n_dims``."""
    values, vectors = hermitian_spectrum(transformed(whitener, cov))
    return Spectrum(values, vectors, reg * values.sum() / n_dims)
