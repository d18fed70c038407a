"""Turn given covariances or cross-spectra into those that a spatial filter inverts."""

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import SAMPLES_PER_DIMENSION
from mne_beamspace._core.noise.shrinkage import model_whitener, shrunk_whitener
from mne_beamspace._core.rank import ROUNDING
from mne_beamspace._methods.filters.maths.weights import (
    Spectrum,
    hermitian_spectrum,
    negative_power,
    transformed,
)

MANY_SAMPLES = 1e9  # stand behind a matrix that has no sampling error
# Samples per dimension at which a source has its full share in a filter. Without a
# measured noise, the background looks like sources too, and must be nulled sooner.
AGAINST_NOISE, AGAINST_MODEL = 30, 5

_N_CLIPS = 10  # rounds, after which the bulk no longer changes
_BULK_SAMPLES = 2  # per dimension, at which the data may have their full share
# Squared correlations with a lead field, from plain interference to a plain source.
_RESEMBLANCE = (0.25, 0.5)


def count_spectral_samples(csd: Array) -> float:
    """Count the real samples in a cross-spectrum, which does not record them.

    Volume conduction has no lag, so that the imaginary part is mostly sampling error.
    Once the real part is white, its entries have variance ``1 / (n - 1)``. True lagged
    coupling lowers the count, which errs toward more shrinkage.
    """
    whitener = range_whitener(csd.real)
    lagged, rank = np.sum(transformed(whitener, csd.imag) ** 2), len(whitener)
    if lagged < 1e-12:  # no sampling error: a model, or a simulation without noise
        return MANY_SAMPLES
    return min(1 + rank * (rank - 1) / lagged, MANY_SAMPLES)


def range_whitener(cov: Array) -> Array:
    """Whiten the directions that a covariance has, and drop the others."""
    values, vectors = hermitian_spectrum(cov)
    kept = values > ROUNDING * values[0]
    return vectors[kept] / np.sqrt(values[kept])[:, None]


def shrunk_noise(cov: Array, n_samples: float, background: Array) -> Array:
    """Shrink a noise covariance toward the best mix of brain and sensor noise."""
    model = model_whitener(cov.real, background)
    values, vectors = hermitian_spectrum(transformed(model, cov))
    return _assembled(_shrunk(values, n_samples), vectors @ model)


def shrunk_data(
    cov: Array, n_samples: float, model: Array, gain: Array, enough: float
) -> Array:
    """Shrink a data covariance toward the noise that ``model`` whitens.

    Over few samples a source correlates with the noise by chance, and a filter uses
    that to cancel about ``n_dims / n_samples`` of it. So the data get no greater share
    than keeps this small. Eigenvalues beyond those that sampling error explains are
    kept whole, to be nulled, unless they look like one of the lead fields ``gain``.
    Those are whole only from ``enough`` samples per dimension.
    """
    values, vectors = hermitian_spectrum(transformed(model, cov))
    rows, per_dimension = vectors @ model, n_samples / len(values)
    bulk = values
    for _ in range(_N_CLIPS):  # to the upper edge of the Marchenko-Pastur law
        bulk = np.minimum(values, bulk.mean() * (1 + per_dimension**-0.5) ** 2)
    spread = np.ptp(bulk)
    share = np.ptp(_shrunk(bulk, n_samples)) / spread if spread else 1.0
    share = min(share, per_dimension / _BULK_SAMPLES)
    excess = share * (bulk - bulk.mean()) + values - bulk
    for_sources = min(1, per_dimension / enough)
    kept = np.interp(_resemblance(gain, rows), _RESEMBLANCE, (1, for_sources))
    shrunk = bulk.mean() + np.minimum(excess, kept * excess)
    if per_dimension >= SAMPLES_PER_DIMENSION:  # no direction is very quiet by chance
        shrunk = np.minimum(shrunk, values / (1 - per_dimension**-0.5))
    return _assembled(shrunk, rows)


def loaded(cov: Array, whitener: Array, reg: float, n_dims: int) -> Spectrum:
    """Whiten a covariance, and load it by ``reg`` times its trace over ``n_dims``."""
    values, vectors = hermitian_spectrum(transformed(whitener, cov))
    return Spectrum(values, vectors, reg * values.sum() / n_dims)


def _resemblance(gain: Array, rows: Array) -> Array:
    """Get each direction's greatest squared correlation with any source's field."""
    fields = np.tensordot(gain, rows.T, 1)
    bases = negative_power(fields @ fields.conj().swapaxes(1, 2), -0.5) @ fields
    return np.sum(np.abs(bases) ** 2, axis=1).max(axis=0)


def _shrunk(values: Array, n_samples: float) -> Array:
    """Shrink eigenvalues, so that the matrix may be complex."""
    root = shrunk_whitener(np.diag(values), n_samples, np.eye(len(values)))
    return 1 / np.sum(root**2, axis=1)


def _assembled(values: Array, rows: Array) -> Array:
    """Make the positive definite matrix that ``rows`` map to a diagonal of values."""
    values = np.maximum(values, 100 * ROUNDING * values.max())
    return transformed(np.linalg.inv(rows), np.diag(values))
