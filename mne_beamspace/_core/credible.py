"""Where a source may be, given its posterior on the grid and an error of the head."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import chndtr

from mne_beamspace._core import Array

HEAD_ERROR = 0.003  # metres; that of a careful coregistration with the subject's MRI

_N_QUANTILES = 500  # of the posterior; they give a radius within about 2 %
_CELL = 0.35  # standard deviation of a source about its grid point, in grid spacings
_BLOCK = 4096  # points weighed at a time, which bounds the memory
_FARTHEST = 1.0  # metres, beyond any two points of a head


@dataclass(frozen=True)
class Whereabouts:
    """A posterior over points, each of which is blurred by a Gaussian.

    Attributes
    ----------
    positions : ndarray, shape (n_points, 3)
        The points.
    posterior : ndarray, shape (n_points,)
        Their probabilities.
    spacing : float
        The distance between the points near the source.
    head_error : float
        The root-mean-square distance by which the head model misplaces it.
    """

    positions: Array
    posterior: Array
    spacing: float
    head_error: float

    def radius(self, center: Array, level: float) -> float:
        """Get the radius of the ball that holds the source with a probability."""
        (points, weights), blur = self._summary, self._blur(n_cells=1)
        offsets = np.sum((points - center) ** 2, axis=1) / blur**2

        def excess(radius: float) -> float:
            held = chndtr((radius / blur) ** 2, 3, offsets)
            return float(weights @ held - level * weights.sum())

        return brentq(excess, 0, _FARTHEST, xtol=1e-6)

    def credible_set(self, level: float) -> Array:
        """Mask the fewest points that hold the source with a probability."""
        # The grid errs twice: in the fit, and in the point that stands for the source.
        (points, weights), blur = self._summary, self._blur(n_cells=2)
        starts = range(0, len(self.positions), _BLOCK)
        density = np.zeros(len(self.positions))
        for block in (slice(start, start + _BLOCK) for start in starts):
            squares = cdist(self.positions[block], points, "sqeuclidean")
            density[block] = np.exp(-np.minimum(squares / blur**2, 200) / 2) @ weights
        ordered = np.sort(density)[::-1]
        held = np.cumsum(ordered)
        return density >= ordered[np.searchsorted(held, level * held[-1])]

    def _blur(self, n_cells: int) -> float:
        """Get the standard deviation along each axis that no data can reduce."""
        return (n_cells * (_CELL * self.spacing) ** 2 + self.head_error**2 / 3) ** 0.5

    @cached_property
    def _summary(self) -> tuple[Array, Array]:
        """Get a few weighted points that stand for the posterior."""
        order = np.argsort(self.posterior)
        mass = np.cumsum(self.posterior[order])
        levels = mass[-1] * (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
        picks, counts = np.unique(np.searchsorted(mass, levels), return_counts=True)
        return self.positions[order[picks]], counts / _N_QUANTILES
