"""Eigenvectors of many small scatter matrices at once."""

import numpy as np

from mne_beamspace._core import Array

_FEW_MATRICES = 60  # below which one call of LAPACK beats many of NumPy
_GAP = 1e-2  # between eigenvalues, relative to their mean, that the closed form needs


def leading_eigenpair(matrices: Array) -> tuple[Array, Array]:
    r"""Get the largest eigenvalue and its vector, for stacked scatter matrices.

    For 3 × 3 this is several times faster than LAPACK. The eigenvalue is the largest
    root of the characteristic cubic, and the adjugate of :math:`A - \lambda I` is
    proportional to :math:`v v^T`. Near a double root, LAPACK takes over.
    """
    if matrices.shape[1] != 3 or len(matrices) < _FEW_MATRICES:
        values, vectors = np.linalg.eigh(matrices)
        return values[:, -1], vectors[..., -1]
    entries = matrices.reshape(-1, 9).T[[0, 4, 8, 5, 2, 1]]  # xx yy zz yz xz xy
    mean = entries[:3].sum(axis=0) / 3
    a, b, c, d, e, f = entries / np.maximum(mean, 1e-300)
    a, b, c, dd, ee, ff = a - 1, b - 1, c - 1, d * d, e * e, f * f
    spread = np.sqrt((a * a + b * b + c * c) / 6 + (dd + ee + ff) / 3) + 1e-30
    determinant = a * b * c + 2 * d * e * f - a * dd - b * ee - c * ff
    cosine = np.clip(determinant / (2 * spread * spread * spread), -1, 1)
    root = 2 * spread * np.cos(np.arccos(cosine) / 3)

    a, b, c = a - root, b - root, c - root
    yz, xz, xy = e * f - a * d, d * f - b * e, d * e - c * f
    diagonal = b * c - dd, a * c - ee, a * b - ff
    adjugate = [[diagonal[0], xy, xz], [xy, diagonal[1], yz], [xz, yz, diagonal[2]]]
    vectors = np.array(adjugate)[np.argmax(diagonal, axis=0), :, np.arange(len(root))]
    norms = np.sqrt(np.einsum("so,so->s", vectors, vectors))
    values, vectors = mean * (1 + root), vectors / np.maximum(norms, _GAP)[:, None]
    if (close := (norms < _GAP) | (mean <= 0)).any():
        exact = np.linalg.eigh(matrices[close])
        values[close], vectors[close] = exact[0][:, -1], exact[1][..., -1]
    return values, vectors


def eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """Get the ascending eigenvalues of stacked scatter matrices, and vectors as rows.

    For 3 × 3, one rotation in the plane across the leading vector finds the others.
    """
    if matrices.shape[1] != 3 or len(matrices) < 4 * _FEW_MATRICES:
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors.swapaxes(1, 2)
    largest, leading = leading_eigenpair(matrices)
    x, y, z = leading.T.copy()
    sign = np.copysign(1, z)  # a reflection takes the z axis to the leading vector
    tilt_x, tilt_y = x / (sign + z), y / (sign + z)
    u = np.array([1 - sign * x * tilt_x, -sign * x * tilt_y, -sign * x])
    v = np.array([-x * tilt_y, sign - y * tilt_y, -y])

    entries = matrices.transpose(1, 2, 0).copy()
    image_u, image_v = np.sum(entries * u, axis=1), np.sum(entries * v, axis=1)
    uu, uv, vv = np.sum([u * image_u, u * image_v, v * image_v], axis=1)
    mean, half_gap = (uu + vv) / 2, np.hypot((uu - vv) / 2, uv)
    angle = np.arctan2(2 * uv, uu - vv) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    values = np.column_stack([mean - half_gap, mean + half_gap, largest])
    return values, np.stack([(cos * v - sin * u).T, (cos * u + sin * v).T, leading], 1)
