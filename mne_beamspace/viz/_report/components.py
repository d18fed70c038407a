"""The section for the components of an ICA."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import mne
import numpy as np

from mne_beamspace._draw.components import draw_components
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.record import Record
from mne_beamspace._utils.html import html_grid
from mne_beamspace.viz._report.facts import dipole_facts, name_places
from mne_beamspace.viz._report.pictures import Picture
from mne_beamspace.viz._report.result import Result, read_result
from mne_beamspace.viz._report.section import add_section
from mne_beamspace.viz._report.tables import summarize, write_method

_COLUMNS = (
    "Place, with its probability",
    "Head position",
    "MNI position",
    "95 % credible radius",
    "Probability that it is there",
)
_CAPTION = (
    "Each component's map on the left, and the field of its dipoles on the right. The "
    "name is that of the likeliest part of the brain, with its probability."
)


def is_component(model: Any) -> bool:
    """Tell whether something came from ``fit_components``."""
    return isinstance(model, SourceModel) and "component" in model._record.settings


def add_components(
    report: mne.Report, models: Sequence[Any], title: str, subjects_dir: Folder
) -> None:
    """Show each map beside its fit, and fold a table of the dipoles below."""
    if not models or not all(map(is_component, models)):
        raise TypeError(
            "A list must hold models from fit_components, at least one. Add any other "
            "result by itself, under a title of its own."
        )
    results = [read_result(model, subjects_dir=subjects_dir) for model in models]
    records = [result.record for result in results]
    none, one, two = np.bincount([len(r.dipoles) for r in records], minlength=3)
    answer = (
        f"Components with one dipole: {one}. With a mirrored pair: {two}. With no "
        f"dipole: {none}."
    )
    figure = draw_components(records, [_describe(record) for record in records])
    details = [("Sources", _write_dipoles(results))] if one + two else []
    details.append(("Recording and method", write_method(results[0], [])))
    picture = Picture("Map", figure, _CAPTION)
    add_section(report, title, summarize(records[0], [answer]), picture, details)


def _name(record: Record) -> str:
    return f"ICA{record.settings['component']:03}"


def _residual(record: Record) -> str:
    return f"{100 - record.dipoles[0].gof[0]:.1f} %"


def _describe(record: Record) -> str:
    """Give the residual variance and each dipole's place, or why there is none."""
    if not record.dipoles:
        return f"{_name(record)}: no dipole\n{fill(record.reason or '', 50)}"
    positions = np.array([dipole.pos[0] for dipole in record.dipoles])
    names, mni = name_places(record, positions), record.to_mni(positions)
    if anatomy := record.anatomy():
        names = ["{} ({:.2f})".format(*parts[0]) for parts in anatomy]
    frame, points = ("head", 1e3 * positions) if mni is None else ("MNI", mni)
    lines = [
        "{}, {} ({:z.0f}, {:z.0f}, {:z.0f})".format(name, frame, *point)
        for name, point in zip(names, points)
    ]
    return "\n".join(
        [f"{_name(record)}: residual variance {_residual(record)}", *lines]
    )


def _write_dipoles(results: Sequence[Result]) -> str:
    rows = []
    for result in (result for result in results if result.peaks):
        record, facts = result.record, dipole_facts(result.record, result.peaks)
        columns = [name for name in _COLUMNS if name in facts]
        for cells in zip(*(facts[name] for name in columns)):
            rows.append([_name(record), _residual(record), *cells])
    return html_grid("Dipoles", ["Component", "Residual variance", *columns], rows)
