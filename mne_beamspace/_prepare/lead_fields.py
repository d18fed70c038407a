"""Read the lead fields of chosen sources, in blocks of bounded size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import BLOCK, N_SAMPLED, Sources
from mne_beamspace._core.memo import transposed_product
from mne_beamspace._prepare.channels import check_finite, indices_of
from mne_beamspace._prepare.regions import (
    RegionLike,
    describe,
    select_sources,
    source_positions,
)
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_type

_ZOOM = 0.025  # metres around a dipole, in which it may have been held back by a rim
_MARGIN = 0.012  # metres around a region in which a source is not told from its own


@dataclass(frozen=True)
class Region:
    """Some of the sources of a forward solution.

    Attributes
    ----------
    forward : mne.Forward
        The whole forward.
    indices : ndarray of int, shape (n_sources,)
        The sources, ascending.
    name : str
        What to call the region.
    """

    forward: mne.Forward
    indices: Array
    name: str = ""

    @classmethod
    def of(cls, forward: mne.Forward, label: RegionLike) -> "Region":
        """Select the sources in any kind of region."""
        check_type("forward", forward, mne.Forward)
        return cls(forward, select_sources(forward, label), describe(label))

    @classmethod
    def at(cls, forward: mne.Forward, positions: Sequence[Array]) -> "Region":
        """Select the sources nearest to a few points, or to none."""
        distances = cdist(np.reshape(positions, (-1, 3)), source_positions(forward))
        return cls(forward, np.unique(distances.argmin(axis=1)))

    def __len__(self) -> int:
        """Count the sources."""
        return len(self.indices)

    @property
    def n_orient(self) -> int:
        """The number of lead fields for each source: 1 or 3."""
        return self.forward["sol"]["data"].shape[1] // self.forward["nsource"]

    @property
    def positions(self) -> Array:
        """The positions, in head coordinates."""
        return source_positions(self.forward)[self.indices]

    @property
    def normals(self) -> Array:
        """The cortical normals in head coordinates; zero off the cortex."""
        parts = []
        for src in self.forward["src"]:
            normals = src["nn"][src["vertno"]]
            parts.append(normals if src["type"] == "surf" else np.zeros_like(normals))
        return np.concatenate(parts)[self.indices].astype(float)

    def gram(self, ch_names: Sequence[str]) -> Array:
        """Sum ``H @ H.T`` over the sources, on these channels."""
        total = np.zeros((len(ch_names),) * 2)
        for _, block in self._blocks(ch_names):
            total += transposed_product(block.T, block.T)
        if not total.any():
            raise ValueError(
                f"The sensors cannot see the region {self.name}: its lead fields are "
                "zero, as for MEG at the centre of a sphere. Use a larger region."
            )
        return total

    def lead_fields(self, ch_names: Sequence[str]) -> Array:
        """Get the ``(n_channels, n_fields)`` lead fields of a small region."""
        return np.hstack([block for _, block in self._blocks(ch_names)])

    def sources(self, space: Space) -> Sources:
        """Map the lead fields into a space."""
        gain = np.empty((len(self) * self.n_orient, space.n_dims))
        for columns, block in self._blocks(space.ch_names):
            gain[columns] = transposed_product(block, space.matrix.T)
        axes = self.forward["source_nn"].reshape(-1, self.n_orient, 3)[self.indices]
        return Sources(
            gain.reshape(len(self), self.n_orient, -1),
            axes.astype(float),
            self.positions,
            self.normals,
            min(self.n_orient, space.source_rank),
        )

    def fields(self, space: Space) -> Array:
        """List the ``(n_fields, n_dims)`` topographies that the sensors see well."""
        if len(self) == 0:
            return np.zeros((0, space.n_dims))
        return self.sources(space).principal()[0].gain.reshape(-1, space.n_dims)

    def sample(self, count: int) -> "Region":
        """Take at most ``count`` of the sources, evenly."""
        picks = np.linspace(0, len(self) - 1, min(len(self), count)).astype(int)
        return Region(self.forward, self.indices[picks], self.name)

    def background(self) -> "Region":
        """Sample the whole source space."""
        return Region.of(self.forward, None).sample(N_SAMPLED)

    def outside(self) -> "Region":
        """Sample the sources well outside the region."""
        others = np.setdiff1d(self.background().indices, self.indices, True)
        far = self.is_beyond(source_positions(self.forward)[others])
        return Region(self.forward, others[far])

    def is_beyond(self, points: Array) -> Array:
        """Mask the points that lie well outside the region."""
        return cdist(points, self.positions).min(axis=1) > _MARGIN

    def around(self, point: Array) -> "Region":
        """Select the forward's sources near a point, in the region or not."""
        distances = np.linalg.norm(source_positions(self.forward) - point, axis=1)
        return Region(self.forward, np.flatnonzero(distances < _ZOOM))

    def spacing_at(self, index: int) -> float:
        """Measure the grid's spacing around the region's source ``index``."""
        distances = np.sort(self._distances(index))[1:5]
        return float(distances.mean()) if len(distances) else np.inf

    def on_rim(self, index: int) -> bool:
        """Tell whether the region's source ``index`` has a neighbour outside it."""
        if len(self) in (1, self.forward["nsource"]):
            return False
        neighbours = self._mesh_neighbours(self.indices[index])
        if neighbours is None:
            neighbours = np.flatnonzero(
                self._distances(index) < 1.1 * self.spacing_at(index)
            )
        return not np.isin(neighbours, self.indices).all()

    def _distances(self, index: int) -> Array:
        everywhere = source_positions(self.forward)
        return np.linalg.norm(everywhere - everywhere[self.indices[index]], axis=1)

    def _mesh_neighbours(self, source: int) -> Array | None:
        """List a source's neighbours along the cortex, if the grid is a mesh."""
        starts = np.cumsum([0] + [src["nuse"] for src in self.forward["src"]])
        part = int(np.searchsorted(starts, source, side="right")) - 1
        src = self.forward["src"][part]
        if src["type"] != "surf":
            return None
        faces = src["use_tris"] if src["use_tris"] is not None else src["tris"]
        vertex = src["vertno"][source - starts[part]]
        around = np.isin(src["vertno"], faces[(faces == vertex).any(axis=1)])
        return starts[part] + np.flatnonzero(around) if around.sum() > 2 else None

    def _blocks(self, ch_names: Sequence[str]) -> Iterator[tuple[slice, Array]]:
        """Yield ``(n_channels, n_columns)`` of lead fields, and their columns."""
        data, n_orient = self.forward["sol"]["data"], self.n_orient
        rows = indices_of(ch_names, self.forward["sol"]["row_names"])
        all_rows = np.array_equal(rows, np.arange(len(data)))
        columns = (n_orient * self.indices[:, None] + np.arange(n_orient)).ravel()
        for start in range(0, len(columns), n_orient * BLOCK):
            part = slice(start, start + n_orient * BLOCK)
            first, last = columns[part][[0, -1]]
            in_a_run = last - first + 1 == len(columns[part])
            block = data[:, first : last + 1] if in_a_run else data[:, columns[part]]
            block = np.asarray(block if all_rows else block[rows], dtype=float)
            yield part, _finite(block, ch_names)


def _finite(block: Array, ch_names: Sequence[str]) -> Array:
    """Silence the odd source whose field is undefined, as at a sphere's centre."""
    with np.errstate(invalid="ignore"):
        if np.isfinite(block @ np.ones(block.shape[1])).all():
            return block
    finite = np.isfinite(block)
    check_finite(np.where(finite.any(axis=1), 0, np.nan), ch_names, "The forward holds")
    return np.where(finite.all(axis=0), block, 0)
