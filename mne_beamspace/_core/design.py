"""Design the projector that best keeps the lead fields of a region."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.memo import remembered
from mne_beamspace._core.rank import ROUNDING, spectrum

PUBLISHED_ERROR = 1e-3  # the paper's rule
SAMPLES_PER_DIMENSION = 3  # an estimated whitener then keeps two thirds of the SNR
MIN_DIMENSION = 20  # fewer do not tell the outside of a region from its inside

_MAX_AUTO_DIMENSION = 80  # 100 cost a fifth more time, and gain under 0.1 mm
_BACKGROUND_WEIGHT = 1e-5  # far below that error, so that the region comes first
_LEAK = 1e-4  # the fraction of a suppressed region's energy that may pass
_MAX_COST = 0.25  # the fraction of the region's own energy that this may take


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
    floor : float
        The part of every error that is the price of suppressing another region.
    """

    directions: Array
    errors: Array
    floor: float = 0.0

    def dimension(self, max_error: float) -> int:
        """Count the fewest directions that lose ``max_error`` above the floor."""
        too_few = np.sum(self.errors > self.floor + max_error)
        return min(int(too_few) + 1, len(self.errors))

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
    return _measured(_resolved(gram + weight * background), gram)


def suppressing_subspace(gram: Array, unwanted: Array) -> Array:
    r"""Get orthonormal rows that pass a region and next to nothing of another.

    They are the eigenvectors of :math:`G - \mu G_s` whose eigenvalues are not negative,
    with both matrices at unit trace. No subspace passes less of the other region at
    the same loss. :math:`\mu` is the least that attenuates enough, or else the
    greatest that the region can afford.
    """
    gram, unwanted = gram / np.trace(gram), unwanted / np.trace(unwanted)
    # What neither region produces is kept, and the search is the faster without it.
    values, directions = spectrum(gram + unwanted)
    seen, silent = np.split(directions, [int(np.sum(values > 1e-4 * _LEAK))])
    gram, unwanted = seen @ gram @ seen.T, seen @ unwanted @ seen.T

    def subspace(log_weight: float) -> Array:
        values, vectors = np.linalg.eigh(gram / 10**log_weight - unwanted)
        return vectors.T[values > -1e-3 * _LEAK]

    low, high = -4.0, 6.0
    for _ in range(10):
        rows = subspace(middle := (low + high) / 2)
        if passed(rows, unwanted) < _LEAK or passed(rows, gram) < 1 - _MAX_COST:
            high = middle
        else:
            low = middle
    rows = subspace(high)
    if passed(rows, gram) < 1 - _MAX_COST:
        rows = subspace(low)
    return np.vstack([rows @ seen, silent])


def design_within(rows: Array, gram: Array, background: Array | None = None) -> Design:
    """Design inside a subspace. The errors include what lies outside it."""
    inner = rows @ gram @ rows.T
    if background is None:
        design = design_beamspace(inner)
    else:
        design = design_with_background(inner, rows @ background @ rows.T)
    floor = max(1 - passed(rows, gram), 0)
    return replace(_measured(design.directions @ rows, gram), floor=floor)


def passed(rows: Array, gram: Array) -> float:
    """Get the fraction of a region's energy that lies along orthonormal rows."""
    return float(np.sum((rows @ gram) * rows) / np.trace(gram))


@remembered
def _resolved(gram: Array) -> Array:
    values, directions = spectrum(gram)
    return directions[values > ROUNDING * values[0]]


def _measured(directions: Array, gram: Array) -> Design:
    kept = np.sum((directions @ gram) * directions, axis=1).clip(0)
    return Design(directions, (1 - np.cumsum(kept) / np.trace(gram)).clip(0))
