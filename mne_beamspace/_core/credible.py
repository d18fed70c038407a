"""Where a source may be, given its posterior on the grid and an error of the head."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import chndtr

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import BLOCK

HEAD_ERROR = 0.003  # metres; that of a careful coregistration with the subject's MRI
TEMPLATE_ERROR = 0.016  # metres; brains sit differently between nasion and ears
CELL = 0.35  # standard deviation of a source about its grid point, in grid spacings

_N_QUANTILES = 500  # of the posterior; they give a radius within about 2 %
_FARTHEST = 1.0  # metres, beyond any two points of a head


@dataclass(frozen=True)
class PositionPosterior:
    """A posterior over points, each of which is blurred by a Gaussian.

    Attributes
    ----------
    positions : ndarray, shape (n_points, 3)
        The points.
    probabilities : ndarray, shape (n_points,)
        Their probabilities, up to a factor.
    spacing : float
        The distance between the points near the source.
    head_error : float
        The root-mean-square distance by which the head model misplaces it.
    """

    positions: Array
    probabilities: Array
    spacing: float
    head_error: float

    def compact(self) -> "PositionPosterior":
        """Keep a few weighted points that stand for all."""
        order = np.argsort(self.probabilities)
        mass = np.cumsum(self.probabilities[order])
        levels = mass[-1] * (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
        picks, counts = np.unique(np.searchsorted(mass, levels), return_counts=True)
        points = self.positions[order[picks]]
        return replace(self, positions=points, probabilities=counts / _N_QUANTILES)

    def radius(self, center: Array, level: float) -> float:
        """Get the radius of the ball that holds the source with a probability."""
        weights, blur = self.probabilities, self._blur(n_cells=1)
        offsets = np.sum((self.positions - center) ** 2, axis=1) / blur**2

        def excess(radius: float) -> float:
            held = chndtr((radius / blur) ** 2, 3, offsets)
            return float(weights @ held - level * weights.sum())

        return brentq(excess, 0, _FARTHEST, xtol=1e-6)

    def density(self, grid: Array) -> Array:
        """Get the probability of each point of a grid, up to a factor."""
        # The grid errs twice: in the fit, and in the point that stands for the source.
        weights, blur = self.probabilities, self._blur(n_cells=2)
        density = np.zeros(len(grid))
        for block in (slice(i, i + BLOCK) for i in range(0, len(grid), BLOCK)):
            squares = cdist(grid[block], self.positions, "sqeuclidean")
            density[block] = np.exp(-np.minimum(squares / blur**2, 200) / 2) @ weights
        return density

    def credible_set(self, grid: Array, level: float) -> Array:
        """Mask the fewest points of a grid that hold the source with a probability."""
        density = self.density(grid)
        ordered = np.sort(density)[::-1]
        held = np.cumsum(ordered)
        return density >= ordered[np.searchsorted(held, level * held[-1])]

    def _blur(self, n_cells: int) -> float:
        """Get the standard deviation along each axis that no data can reduce."""
        return (n_cells * (CELL * self.spacing) ** 2 + self.head_error**2 / 3) ** 0.5
