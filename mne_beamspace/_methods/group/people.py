"""Take from each person's model what a group needs, and check that they can pool."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.count import LOG_PRIOR_ODDS
from mne_beamspace._methods.group.maths.population import Evidence
from mne_beamspace._methods.group.places import common_places
from mne_beamspace._methods.sources.result import SourceModel, read_source_model
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.record import Record
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import decide, listing, warn
from mne_beamspace._utils.storage import PathLike

_LEAST = 1e-30  # likelihood ratio, so that a person always has some place
_POOLED = ("find_sources", "fit_components")
NOBODY = {"", "0", "X"}  # what MNE's anonymization and EDF put in place of an identity


@dataclass(frozen=True)
class Person:
    """The little that is kept of one model.

    Attributes
    ----------
    name : str
        The model's place in the list, or its file.
    evidence : dict
        That for a rise (1) and a fall (-1) of power, or for a phase-locked source (0).
    way : str
        How the points came to the template.
    on_cortex : bool
        Whether they all lie on the cortex.
    window : ndarray, shape (2,)
        The first and the last time that was localized.
    tstep : float
        The sampling interval.
    settings : dict
        The keywords of the fit.
    fingerprints : list of str
        A hash of each epoch.
    identities : list of str
        Whatever names the person.
    n_trials : int
        The number of trials that the response is worth.
    warned : bool
        Whether the fit gave a warning.
    """

    name: str
    evidence: dict[int, Evidence]
    way: str
    on_cortex: bool
    window: Array
    tstep: float
    settings: dict[str, Any]
    fingerprints: list[str]
    identities: list[str]
    n_trials: int
    warned: bool

    @property
    def span(self) -> str:
        """The window in words."""
        return "{:z.0f} to {:z.0f} ms".format(*1e3 * self.window)


def read_people(
    models: Iterable[SourceModel | PathLike], subjects_dir: Folder
) -> list[Person]:
    """Read the models one at a time, and refuse those that cannot be pooled."""
    if isinstance(models, str | Mapping) or not isinstance(models, Iterable):
        raise TypeError(
            "models must be a list with one SourceModel, or its file, for each person, "
            f"got {type(models).__name__}."
        )
    people = []
    for index, model in enumerate(models):
        name = f"models[{index}]"
        if isinstance(model, str | os.PathLike):
            name, model = os.fspath(model), read_source_model(model)
        check_type(name, model, SourceModel, hint="Pass results of find_sources.")
        people.append(_person(model._record, name, subjects_dir))
    if len(people) < 2:
        raise ValueError(f"A group needs at least two people, got {len(people)}.")
    _check_kinds(people)
    _check_distinct(people)
    _check_settings(people)
    _describe(people)
    return people


def _person(record: Record, name: str, subjects_dir: Folder) -> Person:
    grid, traces = record.grid, record.traces
    if (method := record.settings.get("method")) not in _POOLED:
        raise ValueError(
            f"{name} must be a result of {' or '.join(_POOLED)}, not of {method}."
        )
    assert traces is not None and record.info is not None
    places, way = common_places(record, subjects_dir, name)
    # The posterior over the prior number of sources at a point is the likelihood ratio
    # of one there, beside the person's others.
    ratios = record.values[:, 0] * len(grid.scanned) / np.exp(LOG_PRIOR_ODDS)
    signs, evidence = 0 if record.signs is None else record.signs, {}
    for sign in (0,) if record.signs is None else (1, -1):
        evidence[sign] = Evidence(places, np.ones(len(places)))  # 1 outside a label
        evidence[sign].ratios[grid.scanned] = np.maximum(
            ratios * (signs == sign), _LEAST
        )
    his_id = str((record.info["subject_info"] or {}).get("his_id", ""))
    identities = [] if his_id in NOBODY else [f"his_id {his_id!r} in subject_info"]
    if grid.subject and not grid.in_mni:
        identities.append(f"anatomy of the subject {grid.subject!r}")
    return Person(
        name,
        evidence,
        way,
        grid.kind == "surface",
        traces.times[traces.window][[0, -1]],
        record.tstep,
        record.settings,
        record.fingerprints,
        identities,
        traces.nave,
        bool(record.log and record.log.warnings),
    )


def _check_kinds(people: Sequence[Person]) -> None:
    locked = [person.name for person in people if 0 in person.evidence]
    if 0 < len(locked) < len(people):
        induced = [person.name for person in people if 0 not in person.evidence]
        raise ValueError(
            f"A change of a rhythm's power ({listing(induced, 3)}) cannot be pooled "
            f"with a phase-locked response ({listing(locked, 3)}). Fit everyone with "
            "the same value of induced."
        )


def _check_distinct(people: Sequence[Person]) -> None:
    """Refuse a person who comes twice. A name that all have may be no one's own."""
    owners: dict[str, list[str]] = {}
    for person in people:
        for mark in {*person.fingerprints, *person.identities}:
            owners.setdefault(mark, []).append(person.name)
    identities = {mark for person in people for mark in person.identities}
    for mark, names in owners.items():
        is_name = mark in identities
        if is_name and len(names) == len(people):
            warn(f"All the models have the {mark}. Each must be of another person.")
        elif len(names) > 1:
            raise ValueError(
                f"{names[0]} and {names[1]} are the same person: they share "
                f"{f'the {mark}' if is_name else 'some of their data'}. Give one model "
                "for each person, fitted to all of their trials together."
            )


def _describe(people: Sequence[Person]) -> None:
    """Note what is pooled, for the group's report."""
    first, counts = people[0], [person.n_trials for person in people]
    settings = first.settings
    parts = [first.span]
    if settings.get("induced"):
        parts.append("the power at {fmin:g} to {fmax:g} Hz".format(**settings))
    if contrast := settings.get("contrast"):
        parts.append("{} minus {}".format(*contrast))
    decide("Response", f"The first person's fit is of {', '.join(parts)}")
    decide("Trials", f"A response is worth {min(counts)} to {max(counts)} trials")
    if warned := [person.name for person in people if person.warned]:
        decide(
            "Warned fits",
            f"{len(warned)} of the {len(people)} fits gave warnings, which their own "
            f"reports show: {listing(warned)}",
        )


def _check_settings(people: Sequence[Person]) -> None:
    windows = np.array([person.window for person in people])
    if np.ptp(windows, axis=0).max() > 1.001 * max(person.tstep for person in people):
        _warn_of("windows", [person.span for person in people])
    for what, keys in {"bands": ("fmin", "fmax"), "contrasts": ("contrast",)}.items():
        values = [[person.settings.get(key) for key in keys] for person in people]
        if any(own != values[0] for own in values):
            _warn_of(what, [" to ".join(map(str, own)) for own in values])


def _warn_of(what: str, values: list[str]) -> None:
    warn(
        f"The models' {what} differ ({listing(list(dict.fromkeys(values)), 4)}). They "
        "are pooled as if they showed the same response."
    )
