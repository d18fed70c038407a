"""Keep what depends only on the forward and the channels, from one call to the next."""

from collections.abc import Callable
from functools import lru_cache, wraps
from threading import Lock

import numpy as np

from mne_beamspace._core import Array

_MAX_BYTES = 1e8  # twice what 20,484 sources need

_kept: dict[tuple[object, ...], Array] = {}
_lock = Lock()


def remembered(function: Callable[..., Array]) -> Callable[..., Array]:
    """Keep the latest results of a pure function of matrices, which become read-only.

    A matrix is known by its products with fixed, irregular vectors. That is far quicker
    than a hash, and any change beyond rounding shows in it, even one made in place.
    """

    @wraps(function)
    def look_up(*matrices: Array) -> Array:
        sketches = [_sketch(matrix) for matrix in matrices]
        if not np.isfinite(np.concatenate(sketches)).all():
            return function(*matrices)
        key = function, *((m.shape, s.tobytes()) for m, s in zip(matrices, sketches))
        with _lock:
            result = _kept.pop(key, None)
        if result is None:
            result = function(*matrices)
            result.flags.writeable = False
        with _lock:
            _kept[key] = result
            while sum(array.nbytes for array in _kept.values()) > _MAX_BYTES:
                del _kept[next(iter(_kept))]
        return result

    return look_up


@remembered
def transposed_product(first: Array, second: Array) -> Array:
    """Get ``first.T @ second``."""
    return first.T @ second


def forget() -> None:
    """Drop all results, so that the next call is as slow as a first one."""
    with _lock:
        _kept.clear()


def _sketch(matrix: Array) -> Array:
    """Sum along the rows and the columns, as either may differ in their units."""
    return np.r_[matrix @ _probe(matrix.shape[1]), _probe(len(matrix)) @ matrix]


@lru_cache
def _probe(length: int) -> Array:
    return np.random.default_rng(0).uniform(1, 2, length)
