"""Find the record that a picture is to show, from what the user passed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np

from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._solve.grid import VECTOR_MAPS, Grid, SourceMap
from mne_beamspace._solve.record import Record, record_behind, same_dipole
from mne_beamspace._utils.checks import check_type

Dipoles: TypeAlias = mne.Dipole | Sequence[mne.Dipole] | None

_MOST_ARROWS = 8  # more dipoles of unknown origin are taken for single events


def shown_record(stc: Any, dipoles: Dipoles, forward: mne.Forward | None) -> Record:
    """Get the record behind a map and dipoles, or else make a bare one of them."""
    dipoles = listed("dipoles", dipoles, mne.Dipole)
    stc = stc.magnitude() if isinstance(stc, VECTOR_MAPS) else stc
    if stc is not None or not dipoles:
        check_type("stc", stc, *SourceMap.__args__)
    record = record_behind(dipoles[0] if stc is None else stc)
    if forward is not None or record is None:
        hint = "Only a result as this package returned it knows its own."
        check_type("forward", forward, mne.Forward, hint=hint)
        grid = Grid.of(Region.of(forward, None))
        stc = grid.stc(np.zeros(len(grid.positions))) if stc is None else stc
        grid = replace(grid, scanned=np.flatnonzero(grid.find(stc)))
    if record is not None:
        return _with_dipoles(record, dipoles)
    if np.iscomplexobj(stc.data) or not np.isfinite(stc.data).all():
        raise ValueError("stc must hold real, finite values to be drawn.")
    grid = replace(grid, subject=grid.subject or stc.subject)
    many = len(dipoles) > _MOST_ARROWS
    return Record(grid=grid, values=stc.data, dipoles=dipoles, of_events=many)


def listed(name: str, items: Any, *kinds: type) -> list:
    """Take None, one item or several as a list."""
    if not isinstance(items, list | tuple):
        items = [] if items is None else [items]
    for item in items:
        check_type(name, item, *kinds)
    return list(items)


def _with_dipoles(record: Record, dipoles: list[mne.Dipole]) -> Record:
    """Put other dipoles in a record, and drop what was true only of its own."""
    pairs = list(zip(record.dipoles, dipoles))
    as_many = len(dipoles) == len(record.dipoles)
    if as_many and all(same_dipole(*pair) for pair in pairs):
        return record
    if dipoles and not (
        as_many and all((a.pos[0] == b.pos[0]).all() for a, b in pairs)
    ):
        record = replace(record, posteriors=[], maps_posterior=False)
    traces = record.traces and replace(record.traces, fitted=None)
    return replace(
        record,
        dipoles=dipoles,
        probabilities=None,
        traces=None if record.of_events else traces,
    )
