"""Put a cap on the template's scalp."""

from collections.abc import Callable, Sequence
from itertools import compress

import mne
import numpy as np
from mne.transforms import Transform, apply_trans
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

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
_FEWEST = 14  # electrodes, or twice the numbers that are fitted
_LEEWAY = 0.1  # in metres, radians and log size; settles what a round cap leaves open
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
    """Get the rigid move and the cap's size, by its names and then by its shape.

    A turn is read from the shape only if that is a head's: a sphere has no right one.
    """
    move, size, named = np.eye(4), 1.0, turn_to_standard(places, standard)
    if named:
        tilted = np.degrees(named[0].magnitude()) > _USUAL_TILT
        if tilted or np.abs(height(places)).mean() > _ON_SCALP:
            turn = named[0] if tilted else Rotation.identity()
            move, size = _fit_names(places, standard, center, turn)
    # Standard positions say nothing of this person's head.
    if len(places) < _FEWEST or (named and named[1] < _ON_SCALP):
        return move, size
    if not named:
        move, size, _ = _fit_shape(places, center, height, turns=False)
    further, own_size, misfit = _fit_shape(apply_trans(move, places), center, height)
    if not named and _fit_shape(places[:, [1, 0, 2]], center, height)[2] < misfit / 2:
        raise wrong_frame("fit a head far better when they are turned by 90°")
    return (further @ move, own_size) if misfit < _ON_SCALP / 2 else (move, size)


def _fit_names(
    places: Array, standard: Array, center: Array, turn: Rotation
) -> tuple[Array, float]:
    """Give a turned cap the middle and the spread of its standard places."""
    known, move = np.isfinite(standard[:, 0]), np.eye(4)
    ours, theirs = turn.apply(places[known]), standard[known] - center
    size = float(np.sqrt(ours.var(axis=0).sum() / theirs.var(axis=0).sum()))
    shift = center + size * theirs.mean(axis=0) - ours.mean(axis=0)
    move[:3] = np.c_[turn.as_matrix(), shift]
    return move, size


def _fit_shape(
    places: Array, center: Array, height: Callable[[Array], Array], turns: bool = True
) -> tuple[Array, float, float]:
    """Fit a shift, a turn and a size, and give the mean distance that is left."""

    def move(x: Array) -> Array:
        matrix, turn = np.eye(4), Rotation.from_rotvec(turns * x[3:6])
        matrix[:3] = np.c_[turn.as_matrix(), center + x[:3] - turn.apply(center)]
        return matrix

    def misfits(x: Array) -> Array:
        gaps = height(center + (apply_trans(move(x), places) - center) / np.exp(x[6]))
        return np.append(gaps, _ON_SCALP * x / _LEEWAY)

    fit = least_squares(misfits, np.zeros(7), loss="soft_l1", f_scale=_ON_SCALP)
    return move(fit.x), float(np.exp(fit.x[6])), float(np.abs(fit.fun[:-7]).mean())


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
