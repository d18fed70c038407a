"""A cubic lattice, on which people with different source points meet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array

STEP = 0.005  # metres


@dataclass(frozen=True)
class Lattice:
    """A box of cells, whose centres are multiples of ``STEP``."""

    corner: Array
    shape: tuple[int, ...]

    @classmethod
    def around(cls, clouds: Sequence[Array]) -> "Lattice":
        """Enclose sets of points, with a cell to spare."""
        low = np.min([points.min(axis=0) for points in clouds], axis=0)
        high = np.max([points.max(axis=0) for points in clouds], axis=0)
        corner = np.floor(low / STEP) - 1
        return cls(corner, tuple(int(n) for n in np.ceil(high / STEP) + 2 - corner))

    def cells(self, points: Array) -> Array:
        """Get the flat index of the cell that holds each point."""
        indices = (np.rint(points / STEP) - self.corner).astype(int)
        return np.ravel_multi_index(tuple(indices.T), self.shape)

    def centers(self, cells: Array) -> Array:
        """Get the positions of cells."""
        return STEP * (np.transpose(np.unravel_index(cells, self.shape)) + self.corner)

    def total(self, cells: Array, values: Array | None = None) -> Array:
        """Add up the values, or count the entries, in each cell."""
        return np.bincount(cells, values, int(np.prod(self.shape)))

    def blur(self, values: Array, width: float) -> Array:
        """Convolve flat values with a Gaussian whose peak is 1."""
        for size in self.shape:  # each turn moves the first axis to the end
            offsets = STEP * np.subtract.outer(range(size), range(size)) / width
            values = values.reshape(size, -1).T @ np.exp(
                -np.minimum(offsets**2 / 2, 99)
            )
        return values.ravel()
