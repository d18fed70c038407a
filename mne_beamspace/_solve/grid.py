"""The points of a source space, without their lead fields."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import HEMISPHERES, source_positions, subject_of
from mne_beamspace._prepare.template.subject import is_fsaverage

SourceMap: TypeAlias = (
    mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
VECTOR_MAPS = (
    mne.VectorSourceEstimate,
    mne.VolVectorSourceEstimate,
    mne.MixedVectorSourceEstimate,
)

_N_FSAVERAGE = 163842  # vertices in each hemisphere, however it was scaled
_CLASSES = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}


@dataclass(frozen=True, eq=False)
class Grid:
    """All the sources of a forward, and those of them that a map covers.

    Attributes
    ----------
    kind : str
        As ``mne.SourceSpaces.kind``.
    subject : str | None
        Whose anatomy it is.
    head_to_mri : ndarray, shape (4, 4)
        The transform from head to MRI coordinates.
    positions : ndarray, shape (n_points, 3)
        All the sources, in head coordinates.
    vertices : list of ndarray
        Their numbers in each part of the source space.
    hemispheres : list of str
        Each part's ``"lh"`` or ``"rh"``; empty if it is no surface.
    n_vertices : list of int
        The size of each part's full mesh or volume.
    scanned : ndarray of int, shape (n_sources,)
        The points that the map covers, ascending.
    """

    kind: str
    subject: str | None
    head_to_mri: Array
    positions: Array
    vertices: list[Array]
    hemispheres: list[str]
    n_vertices: list[int]
    scanned: Array

    @classmethod
    def of(cls, region: Region) -> "Grid":
        """Take the geometry of a region's forward."""
        src, names = region.forward["src"], {n: h for h, n in HEMISPHERES.items()}
        return cls(
            src.kind,
            subject_of(src),
            np.linalg.inv(region.forward["mri_head_t"]["trans"]),
            source_positions(region.forward).copy(),
            [part["vertno"].copy() for part in src],
            [names.get(p["id"], "") if p["type"] == "surf" else "" for p in src],
            [int(part["np"]) for part in src],
            region.indices,
        )

    @property
    def parts(self) -> Array:
        """The part of the source space to which each point belongs."""
        return np.repeat(range(len(self.vertices)), [len(v) for v in self.vertices])

    @property
    def in_mni(self) -> bool:
        """Whether the MRI coordinates are those of MNI space."""
        return is_fsaverage(self.subject, self.head_to_mri)

    @property
    def on_template(self) -> bool:
        """Whether the brain is fsaverage, scaled or not, and not the person's own."""
        return self.in_mni or self.n_vertices[:2] == [_N_FSAVERAGE] * 2

    def to_mri(self, points: Any, move: bool = True) -> Array:
        """Transform positions, or else directions, from head to MRI coordinates."""
        points = np.reshape(points, (-1, 3))
        return mne.transforms.apply_trans(self.head_to_mri, points, move)

    def scanned_vertices(self) -> list[Array]:
        """List the vertices that are covered, as a source estimate does."""
        numbers = np.concatenate(self.vertices)[self.scanned]
        parts = self.parts[self.scanned]
        vertices = [numbers[parts == part] for part in range(len(self.vertices))]
        if self.kind == "surface" and len(vertices) == 1:
            vertices.insert(int(self.hemispheres == ["lh"]), np.zeros(0, dtype=int))
        return vertices

    def stc(self, values: Array, tmin: float = 0.0, tstep: float = 1.0) -> SourceMap:
        """Make an estimate of ``(n_sources,)`` or ``(n_sources, n_times)`` values."""
        data = np.array(values).reshape(len(self.scanned), -1)
        kind = _CLASSES.get(self.kind, mne.VolSourceEstimate)
        return kind(data, self.scanned_vertices(), tmin, tstep, self.subject)

    def find(self, stc: Any) -> Array:
        """Mask the points that a scalar or vector estimate has; refuse any others."""
        vertices = replace(self, scanned=np.arange(len(self.parts))).scanned_vertices()
        inside = np.concatenate([np.isin(*own) for own in zip(vertices, stc.vertices)])
        on_cortex = isinstance(stc, mne.SourceEstimate | mne.VectorSourceEstimate)
        if (
            on_cortex != (self.kind == "surface")
            or len(vertices) != len(stc.vertices)
            or inside.sum() != len(stc.data)
            or (self.subject and stc.subject and self.subject != stc.subject)
        ):
            raise ValueError(
                f"stc, a {type(stc).__name__} of subject {stc.subject!r}, has sources "
                f"that are not in this {self.kind} forward of subject "
                f"{self.subject!r}. Pass the forward from which it was computed."
            )
        return inside
