"""Map channels to a space of full rank and comparable units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.memo import remembered, transposed_product
from mne_beamspace._core.noise.shrinkage import inverse_root
from mne_beamspace._core.rank import (
    complement,
    covariance_subspace,
    is_singular,
    sample_subspace,
    spectrum,
)
from mne_beamspace._prepare.channels import channel_types, covariance_matrix, indices_of
from mne_beamspace._prepare.stated_rank import Limit, Rank, stated_limits
from mne_beamspace._utils.logging import decide, logger, warn

# Sensor noise of each type, as in MNE's ad hoc covariance.
_UNITS = {"grad": 5e-13, "mag": 20e-15, "eeg": 0.2e-6}


@dataclass(frozen=True)
class Space:
    """A linear map from named channels, as recorded, to fewer dimensions.

    Attributes
    ----------
    ch_names : list of str
        The channels.
    kinds : ndarray of str, shape (n_channels,)
        The type of each.
    matrix : ndarray, shape (n_dims, n_channels)
        The map. It includes scaling and projectors.
    rank : int
        The rank of the data. It is below ``n_dims`` if a header or the user gives a
        rank, and there are too few samples to tell which directions are missing.
    """

    ch_names: list[str]
    kinds: Array
    matrix: Array
    rank: int

    @property
    def n_dims(self) -> int:
        """The number of dimensions."""
        return len(self.matrix)

    @property
    def source_rank(self) -> int:
        """How many orientations the sensors see well. MEG hardly sees a radial one."""
        return 3 if "eeg" in self.kinds else 2

    def map(self, matrix: Array) -> Array:
        """Map a symmetric matrix over the channels, such as a covariance."""
        return _between(self.matrix, matrix)

    def project(self, data: Array) -> Array:
        """Keep the part of channels' data that lies in a scaled sensor space."""
        variances = np.array([_UNITS[kind] ** 2 for kind in self.kinds])
        return transposed_product(self.matrix * variances, self.matrix) @ data

    def then(self, rows: Array) -> "Space":
        """Follow this map by another."""
        return replace(self, matrix=rows @ self.matrix, rank=min(self.rank, len(rows)))

    def covariance(self, cov: mne.Covariance) -> Array:
        """Map a covariance."""
        return self.map(covariance_matrix(cov, self.ch_names))

    def whitened(self, cov: mne.Covariance | None) -> "Space":
        """Whiten by a covariance, unless too few samples have left it singular."""
        if cov is None or is_singular(mapped := self.covariance(cov)):
            return self
        return self.then(inverse_root(mapped))


def make_sensor_space(
    info: mne.Info,
    names: Sequence[str],
    *,
    samples: Array | None = None,
    covariances: Sequence[mne.Covariance] = (),
    projs: Sequence[mne.Projection] = (),
    rank: Rank = None,
) -> Space:
    """Scale the channels, and keep only the directions that all inputs have.

    Parameters
    ----------
    info : mne.Info
        The measurement info.
    names : sequence of str
        The channels to use.
    samples : ndarray, shape (n_channels, n_samples) | None
        Data, in which to look for rank that was lost without a record.
    covariances : sequence of mne.Covariance
        Covariances, to be searched likewise. Their projectors count too.
    projs : sequence of mne.Projection
        Further projectors.
    rank : int | "info" | "full" | dict | None
        An upper limit on the rank.

    Returns
    -------
    space : Space
        The map.
    """
    kinds = channel_types(info, names)
    scale = np.array([1 / _UNITS[kind] for kind in kinds])
    projs = [*info["projs"], *projs, *(p for cov in covariances for p in cov["projs"])]
    # Whatever its reference, EEG is known up to a constant. That is projected out.
    removed = np.vstack([_projection_vectors(projs, names), kinds == "eeg"]) * scale
    removed = removed[removed.any(axis=1)]
    removed /= np.linalg.norm(removed, axis=1, keepdims=True)
    # Stored projectors have single precision, so that copies of one differ a little.
    basis = complement(removed, tolerance=1e-5) * scale
    if len(basis) == 0:
        raise ValueError(
            f"Nothing is left of the {len(names)} usable channel(s) once projectors "
            "and the EEG reference are taken out. Use more channels."
        )
    declared = Space(list(names), kinds, basis, len(basis))
    space = _occupied(declared, samples, covariances)
    too_high = False
    for limit in stated_limits(info, kinds, rank):
        own, others = _split(space, limit.channels, scale)
        too_high |= limit.rank > len(own) + limit.spare
        space = _limited(space, own, others, limit, samples, covariances)

    counts = ", ".join(f"{n} {kind}" for kind, n in Counter(kinds.tolist()).items())
    decide("Channels", f"Using {len(names)} channels ({counts}) of rank {space.rank}")
    if space.rank < declared.rank:
        logger.info(
            f"    {declared.rank - space.rank} dimension(s) were lost to processing"
        )
    if too_high:
        warn(
            f"rank={rank} is more than the inputs have. Using their rank, {space.rank}."
        )
    return space


@remembered
def _between(rows: Array, matrix: Array) -> Array:
    return rows @ matrix @ rows.T


def _projection_vectors(projs: Sequence[mne.Projection], names: Sequence[str]) -> Array:
    vectors = [np.zeros((0, len(names)))]
    for proj in projs:
        columns, data = proj["data"]["col_names"], proj["data"]["data"]
        shared = sorted(set(columns) & set(names))
        vectors.append(np.zeros((len(data), len(names))))
        vectors[-1][:, indices_of(shared, names)] = data[:, indices_of(shared, columns)]
    return np.vstack(vectors)


def _occupied(
    space: Space, samples: Array | None, covariances: Sequence[mne.Covariance]
) -> Space:
    """Keep the subspace that the data and the covariances all occupy."""
    ranks = set()
    if samples is not None:
        rows = sample_subspace(samples, space.matrix)
        if rows is not None or samples.shape[1] > 2 * space.n_dims:
            ranks.add(space.n_dims if rows is None else len(rows))
        reduced = space if rows is None else space.then(rows)
    else:
        reduced = space
    for cov in covariances:
        if cov["diag"]:
            continue
        rows = covariance_subspace(space.covariance(cov), cov["nfree"])
        ranks.add(space.n_dims if rows is None else len(rows))
        if rows is not None and reduced is not space:
            rows = covariance_subspace(reduced.covariance(cov), cov["nfree"])
        reduced = reduced if rows is None else reduced.then(rows)
    if len(ranks) > 1:
        warn(
            f"The data and covariances differ in rank ({sorted(ranks)}). Using their "
            f"common subspace, of rank {reduced.rank}. Compute covariances from data "
            "that were processed in the same way."
        )
    return reduced


def _split(space: Space, channels: Array, scale: Array) -> tuple[Array, Array]:
    """Divide a space into the rows that lie on some channels, and all the others."""
    if channels.all():
        return np.eye(space.n_dims), np.zeros((0, space.n_dims))
    part = (space.matrix / scale)[:, channels]
    shares, rows = spectrum(part @ part.T)  # 0 or 1, unless processing mixed the types
    return rows[shares > 0.5], rows[shares <= 0.5]


def _limited(
    space: Space,
    own: Array,
    others: Array,
    limit: Limit,
    samples: Array | None,
    covariances: Sequence[mne.Covariance],
) -> Space:
    """Cut the rows ``own`` down to a limit, if the inputs show which part to keep."""
    if (excess := len(own) - limit.rank) <= 0:
        return space
    part, rank = space.then(own), max(space.rank - excess, 1)
    candidates = [part.covariance(cov) for cov in covariances if not cov["diag"]]
    if samples is not None:
        mapped = part.matrix @ samples
        candidates.insert(0, mapped @ mapped.T)
    for scatter in candidates:
        values, vectors = spectrum(scatter)
        if values[limit.rank - 1] > 1e-11 * values[0]:
            space = space.then(np.vstack([vectors[: limit.rank] @ own, others]))
            break
    return replace(space, rank=rank)
