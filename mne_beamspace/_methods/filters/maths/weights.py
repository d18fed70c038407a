"""Linearly constrained minimum-variance weights for a stack of lead fields."""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import safe_inverse

_BLOCK = 256  # sources at a time, so that their fields stay in the cache
_SILENT = 1e-7  # of a source's largest eigenvalue, as in MNE


@dataclass(frozen=True)
class Constraint:
    """The form of a filter. The fields are those of ``mne.beamformer.make_lcmv``."""

    pick_ori: str | None
    weight_norm: str | None
    reduce_rank: bool
    inversion: str


@dataclass(frozen=True)
class Spectrum:
    """A whitened data covariance, as eigenvalues, eigenvectors in rows, and loading."""

    values: Array
    vectors: Array
    loading: float

    @property
    def inverse(self) -> Array:
        """The eigenvalues of the loaded covariance's pseudo-inverse."""
        loaded = self.values + self.loading
        return safe_inverse(loaded * (loaded > 1e-14 * loaded.max()))


def minimum_variance_weights(
    gain: Array,
    scales: Array,
    whitener: Array,
    data: Spectrum,
    constraint: Constraint,
    output: Array,
) -> tuple[Array, Array]:
    r"""Compute :math:`W = (H^T C^{-1} H)^{-1} H^T C^{-1}` and its variants.

    Every variant is a small matrix times :math:`H^T C^{-1}`, and that matrix follows
    from :math:`H^T C^{-k} H` for :math:`k = 0, 1, 2`.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_dims)
        The lead fields.
    scales : ndarray, shape (n_sources, n_orient)
        The depth weight of each.
    whitener : ndarray, shape (n_white, n_dims)
        The whitener of the noise. It may be complex, as may ``data``.
    data : Spectrum
        The whitened data covariance.
    constraint : Constraint
        The form of the filter.
    output : ndarray, shape (n_white, n_out)
        The weights on whitened data are multiplied by this.

    Returns
    -------
    weights : ndarray, shape (n_sources * n_filters, n_out)
        One filter for each source, or one for each of its axes.
    orientations : ndarray, shape (n_sources, n_orient)
        The orientations of greatest power, if those were asked for.
    """
    n_sources, n_orient, n_dims = gain.shape
    n_filters = 1 if constraint.pick_ori in ("normal", "max-power") else n_orient
    inward, inverse = _adjoint(data.vectors @ whitener), data.inverse
    outward = inverse[:, None] * data.vectors @ output
    if constraint.weight_norm == "nai":
        outward *= safe_inverse(np.sqrt(np.array(max(data.values[-1], data.loading))))
    dtype = np.result_type(inward, outward, scales)
    weights = np.empty((n_sources * n_filters, output.shape[1]), dtype)
    orientations = np.zeros((n_sources, n_orient))
    for start in range(0, n_sources, _BLOCK):
        block = slice(start, start + _BLOCK)
        fields = gain[block].reshape(-1, n_dims) @ inward
        fields = fields.reshape(-1, n_orient, len(inverse))
        fields = fields * scales[block, :, None].conj()
        mixing, orientations[block] = _mixing(fields, inverse, constraint)
        rows = weights[start * n_filters : (start + _BLOCK) * n_filters]
        np.matmul((mixing @ fields).reshape(len(rows), -1), outward, out=rows)
    return weights, orientations


def hermitian_spectrum(matrix: Array) -> tuple[Array, Array]:
    """Get eigenvalues, largest first, and the rows that diagonalize a matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].clip(0), _adjoint(vectors[:, ::-1])


def transformed(rows: Array, matrix: Array) -> Array:
    """Map a Hermitian matrix, such as a cross-spectrum."""
    return rows @ matrix @ _adjoint(rows)


def negative_power(
    matrices: Array, exponent: float, drop_weakest: bool = False
) -> Array:
    """Raise matrices to a negative power, leaving out their silent directions."""
    values, vectors = np.linalg.eigh(matrices)
    values[values <= _SILENT * values[:, -1:]] = 0
    values[:, : int(drop_weakest)] = 0
    return vectors * safe_inverse(values)[:, None] ** -exponent @ _adjoint(vectors)


def _mixing(fields: Array, inverse: Array, form: Constraint) -> tuple[Array, Array]:
    """Get each source's small matrix, and its orientation."""
    n_sources, n_orient, _ = fields.shape
    filtered = fields * inverse
    response, noise = _inner(filtered, fields), _inner(filtered, filtered)
    axes = np.broadcast_to(np.eye(n_orient), response.shape)
    if form.reduce_rank:
        weakest = np.linalg.eigh(_inner(fields, fields))[1][..., :1]
        axes = axes - weakest @ _adjoint(weakest)
        response, noise = transformed(axes, response), transformed(axes, noise)
    orientations = np.zeros((n_sources, n_orient))
    if form.pick_ori in ("normal", "max-power"):
        orientations[:, -1] = 1
        if form.pick_ori == "max-power":
            orientations = _strongest(response, noise, form)
        pick = orientations[:, None]
        response, noise = transformed(pick, response), transformed(pick, noise)
        axes = pick @ axes
    if form.weight_norm == "unit-noise-gain-invariant":
        return negative_power(noise, -0.5) @ axes, orientations
    mixing = _inverse(response, form)
    if form.weight_norm is not None:
        variance = np.einsum("soo->so", transformed(mixing, noise)).real
        mixing = mixing * np.sqrt(safe_inverse(variance))[..., None]
    return mixing @ axes, orientations


def _strongest(response: Array, noise: Array, form: Constraint) -> Array:
    """Find the orientation whose filter, as normalized, has the greatest output."""
    if form.weight_norm is None:
        ratio = _inverse(response, form)
    else:
        ratio = _inverse(noise, form) @ response
    values, vectors = np.linalg.eig(ratio.real)
    best = vectors[np.arange(len(ratio)), :, np.abs(values).argmax(axis=1)].real
    return np.where(best[:, -1:] < 0, -best, best)


def _inverse(matrices: Array, form: Constraint) -> Array:
    n_orient = matrices.shape[1]
    if n_orient == 1 or form.inversion == "single":
        diagonals = np.einsum("soo->so", matrices).real
        return np.eye(n_orient) * safe_inverse(diagonals)[..., None]
    return negative_power(matrices, -1, form.reduce_rank)


def _inner(first: Array, second: Array) -> Array:
    return np.einsum("sod,spd->sop", first, second.conj())


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
