"""Move dipoles off the grid, on lead fields interpolated from a small lattice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.scan import Scanner
from mne_beamspace._core.search import Found, without_others
from mne_beamspace._core.statistics import Statistics

_DEGREE = 5  # 56 terms, which the lattice's 180 points determine well
_POWERS = np.array(
    [p for p in product(range(_DEGREE + 1), repeat=3) if sum(p) <= _DEGREE]
)
_STENCIL = np.array(list(product((0, -0.5, 0.5, -1, 1), repeat=3)))  # centre first
_STEP, _SUPPORT = 0.4, 1.4  # of the lattice and of one interpolant, in search radii
_TOLERANCE = 5e-5  # metres
_MAX_SWEEPS = 40  # close dipoles settle slowly; more are warned of
_MAX_POLYNOMIALS = 400  # kept at a time, which bounds the memory


def lattice_around(centers: Array, radius: float) -> Array:
    """List the lattice points that a search within ``radius`` of the centres needs."""
    step, reach = _STEP * radius, int(np.ceil(_SUPPORT / _STEP))
    offsets = np.array(list(product(range(-reach, reach + 1), repeat=3)))
    cells = np.unique(np.round(centers / step).astype(int), axis=0)
    points = step * np.unique((cells[:, None] + offsets).reshape(-1, 3), axis=0)
    return points[KDTree(centers).query(points)[0] <= _SUPPORT * radius]


@dataclass(frozen=True)
class Refined(Found):
    """A dipole between the grid's points.

    Attributes
    ----------
    gain : ndarray, shape (3, n_dims)
        The field of a unit moment along each axis of the head.
    slopes : ndarray, shape (3, 3, n_dims)
        Its derivatives by the position, whose axis comes first.
    reach : float
        How far the dipole was free to move.
    """

    gain: Array
    slopes: Array
    reach: float


@dataclass(frozen=True)
class Lattice:
    """Lead fields on a lattice, which may have holes where it leaves the head.

    Attributes
    ----------
    points : ndarray, shape (n_points, 3)
        The positions.
    gain : ndarray, shape (n_points, 3, n_dims)
        The beamspace lead fields along the head's axes.
    rank : int
        As in :class:`Sources`.
    radius : float
        How far a dipole may move.
    spacing : float
        The spacing of the grid that the dipoles start from.
    allowed : callable
        Masks the positions that lie inside the skull.
    """

    points: Array
    gain: Array
    rank: int
    radius: float
    spacing: float
    allowed: Callable[[Array], Array]
    _polynomials: dict[bytes, Array] = field(default_factory=dict, repr=False)

    def sources(self, anchor: Sources, positions: Array) -> Sources:
        """Interpolate lead fields near a grid source, whose normal they inherit."""
        center, count = anchor.positions[0], len(positions)
        gain = self._monomials(positions, center) @ self._polynomial(center)
        axes = np.broadcast_to(np.eye(3), (count, 3, 3))
        normals = np.broadcast_to(anchor.normals, (count, 3))
        return Sources(gain.reshape(count, 3, -1), axes, positions, normals, self.rank)

    def refined(self, anchor: Sources, dipole: Found) -> Refined:
        """Give a dipole near a grid source the derivatives of its lead field."""
        steps = _TOLERANCE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        gain = self.sources(anchor, dipole.position + steps).gain
        slopes = (gain[1:4] - gain[4:]) / (2 * _TOLERANCE)
        return Refined(
            dipole.index, dipole.source, dipole.moment, gain[0], slopes, self.radius
        )

    def _polynomial(self, center: Array) -> Array:
        polynomial = self._polynomials.get(key := center.tobytes())
        if polynomial is None:
            if len(self._polynomials) >= _MAX_POLYNOMIALS:
                self._polynomials.clear()
            distance = np.linalg.norm(self.points - center, axis=1)
            near = distance <= _SUPPORT * self.radius
            terms = self._monomials(self.points[near], center)
            values = self.gain[near].reshape(near.sum(), -1)
            polynomial = self._polynomials[key] = np.linalg.pinv(terms, 1e-6) @ values
        return polynomial

    def _monomials(self, positions: Array, center: Array) -> Array:
        offsets = (positions - center) / self.radius
        x, y, z = (np.vander(axis, _DEGREE + 1, increasing=True) for axis in offsets.T)
        return x[:, _POWERS[:, 0]] * y[:, _POWERS[:, 1]] * z[:, _POWERS[:, 2]]


def refine(
    method: Scanner,
    stats: Statistics,
    dipoles: Sequence[Found],
    lattice: Lattice,
    tolerance: float = _TOLERANCE,
) -> tuple[list[Found], bool]:
    """Search around each dipole in turn; return them, and whether they settled."""
    anchors, dipoles = [dipole.source for dipole in dipoles], list(dipoles)
    for _ in range(_MAX_SWEEPS):
        before = np.array([dipole.position for dipole in dipoles])
        for i, anchor in enumerate(anchors):
            rest = without_others(stats, dipoles, i, free=True)
            dipoles[i] = _climb(method, rest, lattice, anchor, dipoles[i], tolerance)
        moved = np.abs(before - [dipole.position for dipole in dipoles]).max()
        if len(dipoles) == 1 or moved < 2 * tolerance:
            return dipoles, True
    return dipoles, False


def _climb(
    method: Scanner,
    stats: Statistics,
    lattice: Lattice,
    anchor: Sources,
    start: Found,
    tolerance: float,
) -> Found:
    """Scan a shrinking stencil that follows the best point."""
    center, best, width = anchor.positions[0], start, 0.6 * lattice.radius
    for _ in range(60):
        points = best.position + width * _STENCIL
        distance = np.linalg.norm(points - center, axis=1)
        usable = (distance <= lattice.radius) & lattice.allowed(points)
        usable[0] = True
        sources = method.candidates(lattice.sources(anchor, points[usable]))
        scan = method.scan(stats, sources, 1)
        score = scan.values
        if scan.evidence is not None:  # weak evidence leaves a dipole near the grid
            score = scan.evidence - 2 * (distance[usable] / lattice.spacing) ** 2
        pick = int(score.argmax())
        best = Found.at(start.index, sources, scan, pick)
        if np.abs(_STENCIL[usable][pick]).max() < 1:
            width /= 2.5
        if width < tolerance:
            break
    return lattice.refined(anchor, best)
