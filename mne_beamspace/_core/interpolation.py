"""Lead fields between the points of a grid, from the grid alone."""

import numpy as np
from scipy.spatial import distance

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources

_N_FIELDS = 90  # three for each coefficient of a quadratic in each of three axes
_SCALE = 0.01  # metres
_NEAR = 0.02  # of that scale: a source this close is reproduced, all but exactly
_RIDGE = np.repeat([1e-4, 1e-2, 5e-2], [3, 9, 18])  # by the degree of the term


def interpolate(sources: Sources, positions: Array) -> tuple[Array, Array]:
    """Fit a quadratic to the lead fields around each position, the nearest first.

    Fixed orientations serve too, since neighbours point in different directions.

    Parameters
    ----------
    sources : Sources
        The grid.
    positions : ndarray, shape (n_positions, 3)
        Where lead fields are wanted.

    Returns
    -------
    gain : ndarray, shape (n_positions, 3, n_dims)
        The field of a unit moment along each axis of the head.
    slopes : ndarray, shape (n_positions, 3, 3, n_dims)
        Its derivatives by the position, whose axis comes first.
    """
    n_sources, n_orient, n_dims = sources.gain.shape
    count = min(_N_FIELDS // n_orient, n_sources)
    squared = distance.cdist(positions, sources.positions, "sqeuclidean")
    near = np.argpartition(squared, count - 1, axis=1)[:, :count]
    offsets = (sources.positions[near] - positions[:, None]) / _SCALE
    first, second = np.triu_indices(3)
    squares = offsets[..., first] * offsets[..., second]
    terms = np.dstack([np.ones(near.shape), offsets, squares])
    weights = 1 / (np.sum(offsets**2, axis=2) + _NEAR**2)

    design = np.einsum("pn,pnt,pnoa->pnota", weights, terms, sources.axes[near])
    design = design.reshape(len(positions), count * n_orient, -1)
    ridge = np.tile(np.diag(_RIDGE), (len(positions), 1, 1))
    basis, triangle = np.linalg.qr(np.hstack([design, ridge]))
    solver = np.linalg.solve(triangle, basis[:, : count * n_orient].swapaxes(1, 2))
    fields = sources.gain[near] * weights[..., None, None]
    fit = solver[:, :12] @ fields.reshape(len(positions), -1, n_dims)
    return fit[:, :3], fit[:, 3:].reshape(-1, 3, 3, n_dims) / _SCALE
