"""Design the projector that best keeps the lead fields of a region."""

from dataclasses import dataclass

import numpy as np

from . import Array
from .rank import spectrum

PUBLISHED_ERROR = 1e-3
SAMPLES_PER_DIMENSION = 3

_MAX_AUTO_DIMENSION = 100  # more costs time, and gains no accuracy
_BACKGROUND_WEIGHT = 1e-5
_RESOLVED = 1e-11  # of the largest eigenvalue; below this, directions are arbitrary


@dataclass(frozen=True)
class Design:
    """Orthonormal directions in order of merit, to be cut at some dimension.

    Attributes
    ----------
    directions : ndarray, shape (n_directions, n_dims)
        The directions, as rows.
    errors : ndarray, shape (n_directions,)
        The fraction of the region's lead-field energy that is lost by keeping the
        first one, two, ... directions.
    """

    directions: Array
    errors: Array

    def dimension(self, max_error: float) -> int:
        """Count the fewest directions that lose no more than ``max_error``."""
        return min(int(np.sum(self.errors > max_error)) + 1, len(self.errors))

    def affordable_dimension(self, n_samples: float) -> int:
        """Choose a dimension for a number of independent noise samples.

        Directions beyond those that hold the region's signal carry noise that is
        correlated with the noise in them. They help as far as the samples can
        estimate that correlation.
        """
        affordable = min(n_samples / SAMPLES_PER_DIMENSION, _MAX_AUTO_DIMENSION)
        needed = self.dimension(PUBLISHED_ERROR)
        return min(max(int(affordable), needed), len(self.errors))


def design_beamspace(gram: Array) -> Design:
    r"""Order the eigenvectors of :math:`G = \sum H H^T`, summed over the region."""
    return _measured(spectrum(gram)[1], gram)


def design_with_background(gram: Array, background: Array) -> Design:
    """Order directions by the region and, where it is silent, by the other sources."""
    weight = _BACKGROUND_WEIGHT * np.trace(gram) / np.trace(background)
    values, directions = spectrum(gram + weight * background)
    return _measured(directions[values > _RESOLVED * values[0]], gram)


def _measured(directions: Array, gram: Array) -> Design:
    kept = np.sum((directions @ gram) * directions, axis=1).clip(0)
    return Design(directions, (1 - np.cumsum(kept) / np.trace(gram)).clip(0))
