"""The scan kernel: a signal's coordinates in the lead field of every source at once."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.eigen import eigenpairs, leading_eigenpair

N_SAMPLED = 400  # sources, which lie about 2 cm apart if they stand for a brain

BLOCK = 2048  # sources handled at a time, which bounds the memory
_SILENT = 1e-8  # power of a moment that the sensors do not see, relative to the others
_ROUNDING = 1e-13  # of a field's power; what a subtraction may leave of it is less


class Nulled(NamedTuple):
    """How the whitener ``after`` came from ``before``: by the loss of these rows."""

    before: Array
    rows: Array
    after: Array


@dataclass(frozen=True)
class Sources:
    """Candidate sources in beamspace.

    Attributes
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_dims)
        The field of a unit moment along each axis.
    axes : ndarray, shape (n_sources, n_orient, 3)
        The orthonormal axes, in head coordinates.
    positions : ndarray, shape (n_sources, 3)
        The positions, in head coordinates.
    normals : ndarray, shape (n_sources, 3)
        The cortical normals; zero where there is no cortex.
    rank : int
        How many axes the sensors see well: at most two for MEG alone.
    """

    gain: Array
    axes: Array
    positions: Array
    normals: Array
    rank: int
    _last: list[Array] = field(default_factory=list, init=False, repr=False)

    def __len__(self) -> int:
        """Count the sources."""
        return len(self.gain)

    def __getitem__(self, picks: Array | slice | list[int]) -> "Sources":
        """Select sources."""
        arrays = (self.gain, self.axes, self.positions, self.normals)
        gain, axes, positions, normals = (array[picks] for array in arrays)
        selected = Sources(gain, axes, positions, normals, self.rank)
        if last := self._last[:]:  # a copy, as another thread may replace them
            selected._last[:] = last[0], last[1][picks]
        return selected

    def sample(self) -> "Sources":
        """Take a few of the sources, evenly."""
        return self[:: -(-len(self) // N_SAMPLED)]

    def products(
        self, whitener: Array, signal: Array, nulled: Nulled | None = None
    ) -> tuple[Array, Array]:
        """Multiply each source's whitened fields with each other, and with a signal.

        The former are kept for the last whitener. To null some fields then changes
        them by a term of low rank, and no lead field is whitened again.
        """
        if nulled is None or nulled.after is not whitener:
            gram, cross = _products(self.gain, whitener, signal)
            self._last[:] = whitener, gram
            return gram, cross
        whole = self._gram(nulled.before)
        columns = np.hstack([nulled.rows.T, whitener.T @ signal])
        seen = self.gain.reshape(-1, len(columns)) @ columns
        seen = seen.reshape(*self.gain.shape[:2], columns.shape[1])
        lost, cross = np.split(seen, [len(nulled.rows)], axis=2)
        gram = whole - _row_products(lost)
        diagonal = np.einsum("soo->so", gram)
        diagonal += _ROUNDING * np.einsum("soo->s", whole)[:, None]
        return gram, cross

    def _gram(self, whitener: Array) -> Array:
        if (last := self._last[:]) and last[0] is whitener:
            return last[1]
        return self.products(whitener, np.zeros((len(whitener), 0)))[0]

    def principal(self) -> tuple["Sources", Array]:
        """Keep the well-seen axes, and get the gain along each: zero if silent."""
        power, rotation = _principal_axes(self.gain @ self.gain.swapaxes(1, 2))
        power, rotation = power[:, -self.rank :], rotation[:, -self.rank :]
        rotation = rotation * (power > 0)[..., None]
        kept = replace(self, gain=rotation @ self.gain, axes=rotation @ self.axes)
        return kept, np.sqrt(power)

    def white_bases(self, whitener: Array) -> Array:
        """Get orthonormal rows for each whitened lead field; zero where silent."""
        white, norms = replace(self, gain=self.gain @ whitener.T).principal()
        return white.gain * safe_inverse(norms)[..., None]


@dataclass(frozen=True)
class Projection:
    """A signal as each source sees it, on the principal axes of its whitened field.

    Attributes
    ----------
    coordinates : ndarray, shape (n_sources, n_orient, n_components)
        The signal in the orthonormal basis that those axes' fields form.
    power : ndarray, shape (n_sources, n_orient)
        The squared norm of each axis's field, ascending; zero if it is silent.
    axes : ndarray, shape (n_sources, n_orient, n_orient)
        Each principal axis, as a row of weights on the source's own axes.
    """

    coordinates: Array
    power: Array
    axes: Array

    @classmethod
    def of(cls, gram: Array, cross: Array, metric: Array | None) -> "Projection":
        """Find the axes from :meth:`Sources.products`, as :func:`project` does."""
        if metric is not None:
            gram = metric @ gram @ metric.swapaxes(1, 2)
        power, axes = _principal_axes(gram)
        if metric is not None:
            axes = axes @ metric
        return cls(axes @ cross * safe_inverse(np.sqrt(power))[..., None], power, axes)

    def strongest(self) -> tuple[Array, Array]:
        """Get the most energy that one orientation captures, and that orientation."""
        energy, directions = leading_eigenpair(self.captured())
        return energy, self.moments(directions)

    def captured(self) -> Array:
        """Get the signal's scatter matrix in each source's basis."""
        return _row_products(self.coordinates)

    def moments(self, fields: Array) -> Array:
        """Get the least moments whose fields have these coordinates, one per source."""
        weights = fields * safe_inverse(np.sqrt(self.power))
        moments = np.einsum("sp,spo->so", weights, self.axes)
        if self.power[:, 0].all():
            return moments
        silent = self.axes[:, 0] * (self.power[:, :1] == 0)
        along = np.sum(moments * silent, axis=1) * safe_inverse(
            np.sum(silent**2, axis=1)
        )
        return moments - along[:, None] * silent


def project(
    gain: Array, whitener: Array, signal: Array, metric: Array | None = None
) -> Projection:
    """Project a whitened signal onto a stack of lead fields.

    Parameters
    ----------
    gain : ndarray, shape (n_sources, n_orient, n_dims)
        The lead fields.
    whitener : ndarray, shape (n_white, n_dims)
        The whitener, which may also null known sources.
    signal : ndarray, shape (n_white, n_components)
        The whitened signal.
    metric : ndarray, shape (n_sources, n_orient, n_orient) | None
        Rows that count as orthonormal moments, in place of the source's own axes.

    Returns
    -------
    projection : Projection
        The result for every source.
    """
    return Projection.of(*_products(gain, whitener, signal), metric)


def safe_inverse(values: Array) -> Array:
    """Invert positive numbers, and leave zeros as they are."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _products(gain: Array, whitener: Array, signal: Array) -> tuple[Array, Array]:
    n_sources, n_orient, n_dims = gain.shape
    gram = np.empty((n_sources, n_orient, n_orient))
    cross = np.empty((n_sources, n_orient, signal.shape[1]))
    for start in range(0, n_sources, BLOCK):
        block = slice(start, start + BLOCK)
        white = gain[block].reshape(-1, n_dims) @ whitener.T
        cross[block] = (white @ signal).reshape(cross[block].shape)
        gram[block] = _row_products(white.reshape(-1, n_orient, len(whitener)))
    return gram, cross


def _row_products(stack: Array) -> Array:
    if stack.shape[2] > 50:  # long rows make the copy below the greater cost
        return np.einsum("sod,spd->sop", stack, stack)
    # With a copy, NumPy skips its symmetric routine, which is slow on small matrices.
    return stack @ stack.copy().swapaxes(1, 2)


def _principal_axes(gram: Array) -> tuple[Array, Array]:
    power, axes = eigenpairs(gram)
    threshold = _SILENT * np.maximum(power[:, -1:], 1e-5 * power.max())
    return power * (power > threshold), axes
