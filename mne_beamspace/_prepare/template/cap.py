"""Put a cap on the template's scalp."""

from collections.abc import Callable, Sequence
from itertools import compress

import mne
import numpy as np
from mne.transforms import Transform, apply_trans
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares

from mne_beamspace._core import Array
from mne_beamspace._prepare.electrodes import (
    check_cap,
    places_by_name,
    stated_places,
    turn_to_standard,
    wrong_frame,
)
from mne_beamspace._utils.logging import decide, listing, warn

_ON_SCALP = 0.005  # metres on average; the standard caps lie this near as they are
_USUAL_TILT = 12.0  # degrees; twice as much as standard caps differ from one another
_USUAL_SIZES = (0.8, 1.2)  # of heads from school age on, relative to the template's
_OFF_SCALP = 0.03  # metres; farther than any head's shape explains


def place_electrodes(
    info: mne.Info, names: Sequence[str], scalp: Array
) -> tuple[dict[str, Array], Transform]:
    """Find the electrodes' positions, and move the template's head under them.

    The electrodes stay in the person's head coordinates. The size of the cap is fitted
    too, but is no part of the transform: a forward projects electrodes on the scalp.

    Parameters
    ----------
    info : mne.Info
        The measurement info.
    names : sequence of str
        Its EEG channels.
    scalp : ndarray, shape (n_vertices, 3)
        The scalp, in the template's head coordinates.

    Returns
    -------
    places : dict
        The position of each electrode that has one in ``info``, or a standard name.
    move : mne.transforms.Transform
        From the person's head coordinates to the template's.
    """
    places, standard = stated_places(info, names), places_by_name(names)
    stated, good = np.isfinite(places[:, 0]), ~np.isin(names, info["bads"])
    center, height = _height_above(scalp)
    move, size, used = np.eye(4), 1.0, stated & good
    if used.any():
        check_cap(list(compress(names, used)), places[used])
        move, size = _fit(places[used], standard[used], center, height)
    named = apply_trans(np.linalg.inv(move), center + size * (standard - center))
    places[~stated] = named[~stated]
    placed = np.isfinite(places[:, 0])
    _check_placed(list(compress(names, good)), placed[good])

    used, moved = placed & good, apply_trans(move, places)
    gaps = np.abs(height(center + (moved[used] - center) / size))
    if far := list(compress(compress(names, used), gaps > _OFF_SCALP)):
        warn(
            f"The electrodes {listing(far)} lie over {1e3 * _OFF_SCALP:.0f} mm from "
            "the template's scalp. Check their positions, or mark them as bad."
        )
    if not _USUAL_SIZES[0] < size < _USUAL_SIZES[1]:
        warn(
            f"The head is {size:.2f} times the size of the template, an adult's, so "
            "that positions are rough. Compute a forward on a template for that age."
        )
    shift = np.linalg.norm(moved - places, axis=1)[used].mean()
    decide(
        "Sensor fit",
        f"{(stated & good).sum()} electrodes came with a position, and "
        f"{(used & ~stated).sum()} were placed by name. To reach the template's scalp, "
        f"the cap moved by {1e3 * shift:.0f} mm, and then each electrode by "
        f"{1e3 * np.abs(height(moved[used])).mean():.0f} mm on average",
    )
    found = dict(zip(compress(names, placed), places[placed]))
    return found, Transform("head", "head", move)


def _height_above(scalp: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Get the head's centre, and the height of points above the scalp seen from it."""
    center = scalp.mean(axis=0)
    radii = np.linalg.norm(scalp - center, axis=1)
    radius = RBFInterpolator((scalp - center) / radii[:, None], radii, kernel="linear")

    def height(points: Array) -> Array:
        distances = np.linalg.norm(points - center, axis=1)
        return distances - radius((points - center) / distances[:, None])

    return center, height


def _fit(
    places: Array, standard: Array, center: Array, height: Callable[[Array], Array]
) -> tuple[Array, float]:
    """Get the rigid move, and the cap's size, by the names or else by the shape."""
    move, named = np.eye(4), turn_to_standard(places, standard)
    tilted = named is not None and np.degrees(named[0].magnitude()) > _USUAL_TILT
    if not tilted and np.abs(height(places)).mean() < _ON_SCALP:
        return move, 1.0
    if named is None:
        move[:3, 3], size, misfit = _fit_shape(places, center, height)
        if _fit_shape(places[:, [1, 0, 2]], center, height)[2] < misfit / 2:
            raise wrong_frame("fit a head far better when they are turned by 90°")
        return move, size
    if tilted:
        move[:3, :3] = named[0].as_matrix()
    known = np.isfinite(standard[:, 0])
    ours, theirs = apply_trans(move, places[known]), standard[known]
    size = float(np.sqrt(ours.var(axis=0).sum() / theirs.var(axis=0).sum()))
    move[:3, 3] = center + size * (theirs.mean(axis=0) - center) - ours.mean(axis=0)
    return move, size


def _fit_shape(
    places: Array, center: Array, height: Callable[[Array], Array]
) -> tuple[Array, float, float]:
    """Fit a shift and a size, and give the mean distance that is left."""

    def misfits(x: Array) -> Array:
        gaps = height(center + (places + x[:3] - center) / np.exp(x[3]))
        return np.append(gaps, _ON_SCALP * x / 0.1)  # for what a small cap leaves open

    fit = least_squares(misfits, np.zeros(4), loss="soft_l1", f_scale=_ON_SCALP)
    return fit.x[:3], float(np.exp(fit.x[3])), float(np.abs(fit.fun[:-4]).mean())


def _check_placed(names: Sequence[str], placed: Array) -> None:
    if placed.all():
        return
    fault = (
        f"The EEG channels {listing(list(compress(names, ~placed)))} have no position "
        "and no name of the 10-05 system"
    )
    if placed.mean() <= 0.5:
        raise ValueError(f"{fault}. Give them positions with set_montage.")
    warn(f"{fault}, and are left out. Set their positions, or their channel types.")
