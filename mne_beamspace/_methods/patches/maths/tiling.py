"""Cover a triangulated surface with overlapping discs of equal area."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import dijkstra

from mne_beamspace._core import Array


@dataclass(frozen=True)
class Mesh:
    """A surface as a graph.

    Attributes
    ----------
    edges : sparse array, shape (n_vertices, n_vertices)
        The length of each edge, in both directions.
    areas : ndarray, shape (n_vertices,)
        The area that belongs to each vertex: a third of each of its triangles.
    """

    edges: sparse.csr_matrix
    areas: Array

    @classmethod
    def of(cls, points: Array, faces: Array) -> "Mesh":
        """Measure a triangulation."""
        pairs = (faces.ravel(), np.roll(faces, 1, axis=1).ravel())
        sides = points[pairs[0]] - points[pairs[1]]
        edges = sparse.csr_matrix(
            (np.linalg.norm(sides, axis=1), pairs), shape=(len(points),) * 2
        )
        thirds = np.linalg.norm(np.cross(sides[::3], sides[1::3]), axis=1) / 6
        areas = np.bincount(faces.ravel(), np.repeat(thirds, 3), len(points))
        return cls(edges.maximum(edges.T), areas)

    def part(self, vertices: Array) -> "Mesh":
        """Keep some vertices, and number them in that order."""
        return Mesh(self.edges[vertices][:, vertices], self.areas[vertices])

    def nearest(self, seeds: Array) -> Array:
        """Find each vertex's nearest seed; negative where none can be reached."""
        return dijkstra(
            self.edges, indices=seeds, min_only=True, return_predecessors=True
        )[2]

    def grow(self, center: int, area: float) -> tuple[Array, Array]:
        """List vertices outward from one until they fill an area, if they can.

        Also returns the area that is filled at each, counting half of its own.
        """
        for radius in np.sqrt(area / np.pi) * np.array([1.3, 2, 4, np.inf]):
            distances = dijkstra(self.edges, indices=center, limit=radius)
            reached = np.flatnonzero(distances < np.inf)
            if self.areas[reached].sum() >= area:
                break
        order = reached[np.argsort(distances[reached], kind="stable")]
        filled = np.cumsum(self.areas[order]) - self.areas[order] / 2
        filled[0] = 0
        return order, filled


def cover(mesh: Mesh, sources: Array, area: float, overlap: float) -> Iterator[Array]:
    """Yield the sorted vertices of discs that are centred on sources and hold all.

    Centres are laid outward from the first source. A source becomes one unless it lies
    in the core of an earlier disc, whose size follows from ``overlap``.
    """
    core = area * min(_center_distance(overlap), 1) ** 2
    taken = np.zeros(len(mesh.areas), dtype=bool)
    distances = dijkstra(mesh.edges, indices=sources[0])[sources]
    for center in sources[np.argsort(distances, kind="stable")]:
        if not taken[center]:
            vertices, filled = mesh.grow(center, area)
            taken[vertices[filled <= core]] = True
            yield np.sort(vertices[filled <= area])


def _center_distance(overlap: float) -> float:
    """Get the distance at which two unit discs share this fraction of their area."""

    def shared(half: float) -> float:
        return 2 / np.pi * (np.arccos(half) - half * np.sqrt(1 - half**2))

    return 2 * optimize.brentq(lambda half: shared(half) - overlap, 0, 1)
