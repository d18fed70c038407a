"""Confidence limits of a dipole, from its posterior over the source points.

MNE linearizes the fit, which is right only while the posterior has one narrow peak.
Here the limits are quantiles of draws from the whole posterior. Only the peak at a
refined dipole is linearized, since the grid is too coarse to show it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtri

from mne_beamspace._core import Array
from mne_beamspace._core.credible import CELL, PositionPosterior
from mne_beamspace._core.interpolation import interpolate
from mne_beamspace._core.kernel import Sources, safe_inverse
from mne_beamspace._core.moments import TimeCourse
from mne_beamspace._core.refine import Refined
from mne_beamspace._core.statistics import Statistics

LEVEL = 0.95  # as in MNE and Xfit

_N_DRAWS = 1000  # of the position; they give a Gaussian's limits within 2 %


def confidence_limits(
    stats: Statistics,
    course: TimeCourse,
    grid: Sources,
    posterior: PositionPosterior,
    origin: Array,
    variance: float,
    rotating: bool = False,
) -> dict[str, Array]:
    """Get the 95 % limits of one dipole, as in ``mne.Dipole.conf``.

    Parameters
    ----------
    stats : Statistics
        The data, with any other dipoles nulled.
    course : TimeCourse
        The dipole.
    grid : Sources
        The source points.
    posterior : PositionPosterior
        Where it may be. As in MNE, the error of the head model is left out.
    origin : ndarray, shape (3,)
        The centre of the head, through which the depth axis runs.
    variance : float
        The variance of the noise in a sample of the whitened ``stats.average``.
    rotating : bool
        Whether each sample has its own orientation.

    Returns
    -------
    conf : dict of ndarray, shape (n_times,)
        The volume in m³, the half-widths ``depth``, ``long`` and ``trans`` in m, and
        ``qlong`` and ``qtrans`` in A·m.
    """
    local = _Linearized.of(stats, course, grid, rotating)
    offsets = _draw_offsets(course, posterior, local)
    axes = dipole_axes(course.dipole.position - origin, course.orientation)
    distinct = axes if rotating else axes[:1]
    long, trans, depth = np.broadcast_to(
        _upper_limit(np.abs(distinct @ offsets.T)), axes.shape[:2]
    ).T
    # A moment errs by the noise, and in proportion to its size by the position's error.
    shifted = _upper_limit(np.abs(distinct @ (offsets @ local.moment_slopes).T))
    noise = local.moment_variance(course, axes, variance, rotating)
    moment = np.hypot(
        course.amplitude[:, None] * shifted, ndtri((1 + LEVEL) / 2) * np.sqrt(noise)
    )
    return {
        "vol": np.full(len(axes), _volume(offsets)),
        "depth": depth,
        "long": long,
        "trans": trans,
        "qlong": moment[:, 0],
        "qtrans": moment[:, 1],
    }


def dipole_axes(radius: Array, orientations: Array) -> Array:
    """Get MNE's longitudinal, transverse and depth axes, ``(n_times, 3, 3)``."""
    trans = np.cross(radius, orientations)
    radial = np.linalg.norm(trans, axis=1) < 1e-9
    if radial.any():  # any axis across the dipole will do
        ways = orientations[radial]
        trans[radial] = np.cross(np.eye(3)[np.abs(ways).argmin(axis=1)], ways)
    trans /= np.linalg.norm(trans, axis=1, keepdims=True)
    return np.stack([orientations, trans, np.cross(orientations, trans)], axis=1)


def excess_misfit(stats: Statistics, gain: Array) -> float:
    """Get the factor, at least 1, by which a source fits worse than noise would let it.

    This is the reduced chi-square along the source's own time course. It grows with
    noise that the model has missed, and with sources that were not asked for.
    """
    white = stats.whitener @ gain.T
    fitted = white @ np.linalg.lstsq(white, stats.signal, rcond=1e-4)[0]
    course = np.linalg.svd(fitted, full_matrices=False)[2][0]
    misfit = np.sum(((stats.signal - fitted) @ course) ** 2)
    return max(float(misfit) / max(len(white) - len(gain), 1), 1.0)


@dataclass(frozen=True)
class _Linearized:
    """The fit near a dipole, to first order in its position.

    Attributes
    ----------
    information : ndarray, shape (3, 3)
        The Fisher information on the position, if the moment is unknown.
    score : ndarray, shape (3,)
        The gradient of the log likelihood.
    moment_slopes : ndarray, shape (3, 3)
        The change of a fitted unit moment with each coordinate of the position.
    moment_cov : ndarray, shape (3, 3)
        The covariance of the moment that the sensors see, in unit noise.
    power : float
        The squared norm of the whitened field of a unit moment.
    energy : float
        The squared norm of the moment's components in the signal.
    """

    information: Array
    score: Array
    moment_slopes: Array
    moment_cov: Array
    power: float
    energy: float

    @classmethod
    def of(
        cls, stats: Statistics, course: TimeCourse, grid: Sources, rotating: bool
    ) -> "_Linearized":
        dipole = course.dipole
        if isinstance(dipole, Refined):
            gain, slopes = dipole.gain, dipole.slopes
        else:
            gain, slopes = (x[0] for x in interpolate(grid, dipole.position[None]))
        excess = excess_misfit(stats, dipole.source.gain[0])
        gain, slopes = gain @ stats.whitener.T, slopes @ stats.whitener.T
        axes, sizes, basis = np.linalg.svd(gain, full_matrices=False)
        sizes = sizes * (sizes > 1e-4 * sizes[0])
        n_seen = 3 if dipole.source.rank == 3 else 2
        inverse = (axes * safe_inverse(sizes))[:, :n_seen]

        peak = course.orientation[np.abs(course.amplitude).argmax()]
        field = peak @ gain
        power = float(field @ field)
        if rotating:
            moments = inverse @ basis[:n_seen] @ stats.signal
        else:
            moments = np.outer(peak, field @ stats.signal / (power or 1.0))
        across = slopes - slopes @ basis[sizes > 0].T @ basis[sizes > 0]
        jacobian = (moments.T @ across).reshape(3, -1)
        return cls(
            jacobian @ jacobian.T / excess,
            jacobian @ stats.signal.T.ravel() / excess,
            peak @ slopes @ basis[:n_seen].T @ inverse.T,
            inverse @ inverse.T,
            power,
            float(np.sum(moments**2)) / excess,
        )

    def moment_variance(
        self, course: TimeCourse, axes: Array, variance: float, rotating: bool
    ) -> Array:
        """Get the noise of each sample's moment along its axes, at a known position."""
        free = variance * np.sum((axes @ self.moment_cov) * axes, axis=2).clip(0)
        if rotating or not self.power * self.energy * variance:
            return free
        # One orientation serves the window, and a sample bears a share of its error.
        share = np.minimum(course.amplitude**2 / (self.energy * variance), 1)[:, None]
        return share * free + (1 - share) * [variance / self.power, 0, 0]


def _draw_offsets(
    course: TimeCourse, posterior: PositionPosterior, local: _Linearized
) -> Array:
    """Draw ``(n_draws, 3)`` true positions, as seen from the dipole."""
    dipole, mass = course.dipole, np.cumsum(posterior.probabilities)
    picks = np.searchsorted(mass, mass[-1] * (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS)
    centers = posterior.positions[picks] - dipole.position
    normal = _normal_draws()
    offsets = centers + normal * CELL * posterior.spacing
    if isinstance(dipole, Refined):
        values, axes = np.linalg.eigh(local.information)
        # No wider than an even spread over the ball that the peak stands for.
        variances = 1 / np.maximum(values, 5 / dipole.reach**2)
        step = axes @ (variances * (local.score @ axes))
        step /= max(np.linalg.norm(step) / dipole.reach, 1)
        root = axes * np.sqrt(variances) @ axes.T
        near = np.linalg.norm(centers, axis=1) <= dipole.reach
        offsets[near] = step + normal[near] @ root
    return offsets


@cache
def _normal_draws() -> Array:
    """Get standard normal points in three dimensions, spread evenly and not at random.

    Their lengths are the exact quantiles. The order and the directions come from
    multiples of irrational numbers, so that any run of them is spread evenly too.
    """
    uniform = (np.arange(_N_DRAWS)[:, None] + 0.5) / 1.2207440846 ** np.arange(1, 4) % 1
    lengths = np.sqrt(chdtri(3, (uniform[:, 0].argsort().argsort() + 0.5) / _N_DRAWS))
    height, angle = 2 * uniform[:, 1] - 1, 2 * np.pi * uniform[:, 2]
    ring = np.sqrt(1 - height**2)
    return (lengths * [ring * np.cos(angle), ring * np.sin(angle), height]).T


def _upper_limit(values: Array) -> Array:
    rank = round(LEVEL * values.shape[-1])
    return np.partition(values, rank, axis=-1)[..., rank]


def _volume(offsets: Array) -> float:
    """Measure the ellipsoid about the dipole that holds most draws, in their shape."""
    inside = offsets
    for _ in range(2):  # the second shape is free of the few draws that lie far out
        variances, axes = np.linalg.eigh(inside.T @ inside)
        variances = np.maximum(variances, 1e-12 * variances[-1] + 1e-60)
        distances = (offsets @ axes) ** 2 @ (1 / variances)
        limit = _upper_limit(distances)
        inside = offsets[distances <= limit]
    return float(4 / 3 * np.pi * np.sqrt(np.prod(limit * variances)))
