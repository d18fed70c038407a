"""Maximum-likelihood time courses of dipoles at known places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.search import Found
from mne_beamspace._core.statistics import Statistics


@dataclass(frozen=True)
class TimeCourse:
    """One dipole over the window.

    Attributes
    ----------
    dipole : Found
        Where it is.
    orientation : ndarray, shape (n_times, 3)
        Unit vectors in head coordinates, on the outer side of the cortex.
    amplitude : ndarray, shape (n_times,)
        The signed moment in A·m.
    gof : ndarray, shape (n_times,)
        The percentage of the whitened response that all dipoles explain together.
    misfit : ndarray, shape (n_times,)
        The whitened energy that they leave.
    n_free : int
        The dimensions less the moments that were fitted to each sample.
    """

    dipole: Found
    orientation: Array
    amplitude: Array
    gof: Array
    misfit: Array
    n_free: int


def fit_time_courses(
    stats: Statistics,
    dipoles: Sequence[Found],
    rotating: bool = False,
    keep_order: bool = False,
) -> list[TimeCourse]:
    """Fit all dipoles at once by whitened least squares, and put the strongest first.

    A covariance has no time axis. It gives one sample, the root-mean-square moment.
    """
    bases = [_basis(dipole, rotating) for dipole in dipoles]
    fields = np.vstack([gain for gain, _ in bases]) @ stats.whitener.T
    data = stats.whitener @ stats.average
    unmixing = np.linalg.pinv(fields.T, 1e-8)
    weights = unmixing @ data
    residual = stats.over_time(data - fields.T @ weights)
    gof = goodness_of_fit(stats.over_time(data), residual)
    misfit = np.sum(residual**2, axis=0)
    # A single sample sets the orientation too.
    n_fitted = (
        sum(d.source.rank for d in dipoles) if data.shape[1] == 1 else len(fields)
    )
    n_free = max(len(data) - n_fitted, 0)
    weights = stats.over_time(weights)

    parts = np.split(np.arange(len(fields)), len(dipoles))
    courses = []
    for dipole, (_, axes), part in zip(dipoles, bases, parts):
        orientation, amplitude = _polar(weights[part].T @ axes, dipole, rotating)
        amplitude = stats.amplitude(amplitude, unmixing[part] @ stats.whitener)
        courses.append(TimeCourse(dipole, orientation, amplitude, gof, misfit, n_free))
    energies = [np.sum((fields[part].T @ weights[part]) ** 2) for part in parts]
    return courses if keep_order else [courses[i] for i in np.argsort(energies)[::-1]]


def goodness_of_fit(data: Array, residual: Array) -> Array:
    """Get the percentage of each column's energy that a fit explains."""
    misfit, total = np.sum(residual**2, axis=0), np.sum(data**2, axis=0)
    left = np.divide(misfit, total, out=np.ones_like(total), where=total > 0)
    return 100 * (1 - left).clip(0)


def _basis(dipole: Found, rotating: bool) -> tuple[Array, Array]:
    """Get the fields and head-frame directions of a dipole's degrees of freedom."""
    if rotating:
        source = dipole.source.principal()[0]
        return source.gain[0], source.axes[0]
    return dipole.field[None], (dipole.moment @ dipole.source.axes[0])[None]


def _polar(moments: Array, dipole: Found, rotating: bool) -> tuple[Array, Array]:
    """Split ``(n_times, 3)`` moments into orientations and signed amplitudes."""
    sizes = np.linalg.norm(moments, axis=1, keepdims=True)
    main = dipole.moment @ dipole.source.axes[0]
    main = main / np.linalg.norm(main) if main.any() else np.array([0.0, 0.0, 1.0])
    orientation = np.tile(main, (len(moments), 1))
    if rotating:
        np.divide(moments, sizes, out=orientation, where=sizes > 0)
    # Without a cortex, the sign is the one that makes the peak positive.
    normal = dipole.source.normals[0]
    outward = normal if normal.any() else moments[sizes.argmax()]
    orientation *= np.where(orientation @ outward < 0, -1, 1)[:, None]
    return orientation, np.sum(moments * orientation, axis=1)
