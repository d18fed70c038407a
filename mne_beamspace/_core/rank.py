"""Find the directions that data lack, without mistaking few samples for low rank."""

import numpy as np

from mne_beamspace._core import Array

ROUNDING = 1e-11  # of the largest eigenvalue: above single precision's squared error
_CLIFF = 1e3  # the least drop between neighbouring eigenvalues that ends a subspace
_SIGNAL_RANK = 20  # below this, a deficient rank is that of a noise-free signal


def spectrum(matrix: Array) -> tuple[Array, Array]:
    """Get the eigenvalues and, as rows, eigenvectors of a matrix, largest first."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].clip(0), vectors[:, ::-1].T


def span_and_complement(vectors: Array, tolerance: float) -> list[Array]:
    """Get orthonormal rows that span the given ones, and rows that span the rest."""
    _, values, rows = np.linalg.svd(vectors)
    return np.split(rows, [np.count_nonzero(values > tolerance * values[0])])


def complement(vectors: Array, tolerance: float = 1e-8) -> Array:
    """Get orthonormal rows that span all that is orthogonal to the given rows."""
    if len(vectors) == 0:
        return np.eye(vectors.shape[1])
    return span_and_complement(vectors, tolerance)[1]


def is_singular(matrix: Array) -> bool:
    """Tell whether a covariance has a direction with no more than rounding in it."""
    try:
        np.linalg.cholesky(matrix - ROUNDING * np.trace(matrix) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return True
    return False


def cliff(values: Array, rounding: float = ROUNDING) -> int | None:
    """Count the eigenvalues before an abrupt fall to rounding error, if any."""
    values = np.maximum(values, 1e-16 * values[0])
    falls = np.where(values[1:] < rounding * values[0], values[:-1] / values[1:], 0)
    if len(falls) == 0 or falls.max() < _CLIFF:
        return None
    rank = int(falls.argmax()) + 1
    return rank if rank >= min(_SIGNAL_RANK, len(values) // 2) else None


def sample_subspace(samples: Array, basis: Array) -> Array | None:
    """Find the subspace to which processing confined ``basis @ samples``.

    Too few samples, or heavily filtered ones, also give a singular covariance. But
    then the rank falls with every sample that is taken away, while a direction that
    was removed from the data is missing from any part of them alike.
    """
    samples = samples - samples.mean(axis=1, keepdims=True)  # ICA leaves an offset
    part, rest = np.split(samples, [int(0.85 * samples.shape[1])], axis=1)
    scatter = basis @ (part @ part.T) @ basis.T
    if not scatter.any() or not is_singular(scatter):
        return None
    values, vectors = spectrum(scatter + basis @ (rest @ rest.T) @ basis.T)
    rank = cliff(values)
    if rank is None or rank != cliff(np.linalg.eigvalsh(scatter)[::-1]):
        return None
    return vectors[:rank]


def covariance_subspace(cov: Array, n_samples: float) -> Array | None:
    """Find the subspace to which processing confined the data behind a covariance."""
    if not cov.any() or not is_singular(cov):
        return None
    values, vectors = spectrum(cov)
    rank = cliff(values, rounding=1e-7)  # FIF files keep some in single precision
    if rank is None or 0.8 * n_samples <= rank <= n_samples + 1:
        return None
    return vectors[:rank]
