"""Scan many signals under one whitener."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources
from mne_beamspace._core.posterior import (
    degrees_of,
    prepare_for,
    project_with_prior,
    root_shares,
    typical_power,
    weigh_projection,
)
from mne_beamspace._core.statistics import Statistics

_BATCH = 48  # columns of signal, from which a product runs at full speed
# A source is out of the running if it explains this much less energy than the best,
# which no prior makes up for, and less than this share, which no coarse grid does.
_MARGIN, _SHARE = 60.0, 0.7


class Scans(NamedTuple):
    """What a sample or an event says by itself; of several, in stacked rows.

    Attributes
    ----------
    evidence : ndarray, shape (..., n_sources)
        The log odds of a dipole at each place.
    fields : ndarray, shape (..., n_white)
        The whitened field of the likeliest dipole, of unit length.
    """

    evidence: Array
    fields: Array


def scan_all(sources: Sources, pieces: Sequence[Statistics]) -> Iterator[Scans]:
    """Scan pieces of data in batches, since reading the lead fields is the cost."""
    whitener, count = pieces[0].whitener, -(-_BATCH // min(pieces[0].signal.shape))
    sources = prepare_for(sources, whitener)
    for start in range(0, len(pieces), count):
        batch = pieces[start : start + count]
        signals = np.hstack([_principal(stats) for stats in batch])
        seen = project_with_prior(sources, whitener, signals)
        typical, parts = typical_power(seen), np.split(seen.coordinates, len(batch), 2)
        energies = np.einsum("sok,sok->sk", seen.coordinates, seen.coordinates)
        explained = np.repeat(np.eye(len(batch)), parts[0].shape[2], 1) @ energies.T
        for stats, part, row in zip(batch, parts, explained):
            yield _scan(stats, sources, replace(seen, coordinates=part), row, typical)


def _principal(stats: Statistics) -> Array:
    directions, energies = stats.components()
    return directions * root_shares(stats, energies)


def _scan(
    stats: Statistics,
    sources: Sources,
    seen: Projection,
    explained: Array,
    typical: float,
) -> Scans:
    """Weigh the sources that are in the running, and rank the rest by their energy."""
    degrees, most = degrees_of(stats), min(explained.max(), 1.0)
    kept = np.flatnonzero(explained >= min(most - _MARGIN / degrees, _SHARE * most))
    seen = Projection(seen.coordinates[kept], seen.power[kept], seen.axes[kept])
    exact, moments = weigh_projection(seen, stats, typical=typical)
    best = exact.argmax()
    evidence = exact.min() + degrees * (explained - explained[kept].min()) / 2
    evidence[kept] = exact
    field = stats.whitener @ (moments[best] @ sources.gain[kept[best]])
    return Scans(evidence, field / (np.linalg.norm(field) or 1.0))
