"""Split a cloud of sources into tiles, and join the tiles' maps without seams."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array

_TILE_RADIUS = 0.033  # root mean square, in metres
_MARGIN = 0.015  # over which a tile's weight fades beyond its border


def split(positions: Array, members: Array | None = None) -> list[Array]:
    """Halve the points across their longest axis, until every part is compact."""
    members = np.arange(len(positions)) if members is None else members
    offsets = positions[members] - positions[members].mean(axis=0)
    spread, axes = np.linalg.eigh(offsets.T @ offsets / len(members))
    if spread.sum() <= _TILE_RADIUS**2:
        return [np.sort(members)]
    halves = np.array_split(members[np.argsort(offsets @ axes[:, -1])], 2)
    return [tile for half in halves for tile in split(positions, half)]


def widen(positions: Array, members: Array) -> tuple[Array, Array]:
    """Add a margin to a tile, and get its points with weights that fade across it."""
    distance = KDTree(positions[members]).query(
        positions, distance_upper_bound=_MARGIN
    )[0]
    points = np.flatnonzero(distance < _MARGIN)
    return points, np.cos(np.pi / 2 * distance[points] / _MARGIN) ** 2


def blend(tiles: Sequence[tuple[Array, Array]], maps: Sequence[Array]) -> Array:
    """Average the maps of widened tiles, each by its weights."""
    points, weights = (np.concatenate(part) for part in zip(*tiles))
    total = np.bincount(points, weights * np.concatenate(maps))
    return total / np.bincount(points, weights)
