"""The text of a section: the answer, the sources, and how they came about."""

from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

import numpy as np

from mne_beamspace._solve.record import Record
from mne_beamspace._utils.html import html_box, html_grid, html_table
from mne_beamspace.viz._report.facts import (
    CRITERIA,
    criteria_met,
    dipole_facts,
    millimetres,
    name_places,
    recording_facts,
)
from mne_beamspace.viz._report.result import Result

_FIRST = ("Time", "Signal-to-noise ratio", "Field explained", "Widest 95 % limit")
_TEMPLATE = "The brain is a template, and not this person's."
_NOTICE = "This is research software. It is not validated for diagnosis or treatment."
_LEGEND = (
    "Limits and confidence volumes allow for noise alone, and the credible radius for "
    "the head model too. The signal-to-noise ratio is the field's size over its size "
    "in the quiet stretches. That and the measures of fit are of all sources together. "
    "Chi-square is near its degrees of freedom if only noise is left. Directions are "
    "to the right, forward and up."
)


def write_summary(result: Result) -> str:
    """Write the answer and the warnings, which are all that is read at first."""
    return summarize(result.record, _answer(result))


def summarize(record: Record, answer: Iterable[str], head: str = "") -> str:
    """Lay out an answer's first sentence, its other lines, and the warnings."""
    first, *others = answer
    warnings = record.log.warnings if record.log else []
    head = head or _TEMPLATE * record.grid.on_template
    items = "".join(f"<li>{escape(line)}</li>" for line in others)
    return (
        f'<p class="lead fw-normal mb-1">{escape(first)}</p><ul>{items}</ul>'
        f"{html_box('Warnings', warnings, 'warning')}"
        f'<p class="text-muted small mb-0">{head} {_NOTICE}</p>'
    )


def write_dipoles(result: Result) -> str:
    """Tabulate the dipoles: a column for each source, or a row for each event."""
    facts = dipole_facts(result.record, result.peaks)
    numbers = range(1, len(result.peaks) + 1)
    if result.record.of_events:
        verdicts = ["passes" if ok else "fails" for ok in result.passes]
        facts = {name: facts[name] for name in _FIRST if name in facts} | facts
        rows = list(zip(numbers, verdicts, *facts.values()))
        header = ["Event", "Verdict", *facts]
        table = html_grid("Events, each at the peak of its field", header, rows)
    else:
        header = ["", *(f"Source {number}" for number in numbers)]
        lines = [[name, *values] for name, values in facts.items()]
        table = html_grid("Sources, each at the peak of its field", header, lines)
    return f'{table}<p class="text-muted small">{_LEGEND}</p>'


def write_method(result: Result, missing: list[str]) -> str:
    """Tabulate the data, the decisions and the settings, and list what is missing."""
    record, missing = result.record, list(missing)
    known = recording_facts(record)
    decided = dict(record.log.decisions) if record.log else {}
    known |= {k: decided.pop(k) for k in ("Head model", "Sensor fit") if k in decided}
    if record.log is None:
        missing.append(
            "The decisions and warnings of the analysis are known only for a map as "
            "this package returned it, and not once it was changed or read from a file."
        )
    if record.head_to_mni is None:
        missing.append(
            "MNI positions need subjects_dir, with talairach.xfm and an MRI."
        )
    stated = ((k, v) for k, v in record.settings.items() if k != "single_events")
    settings = [f"{k}={v!r}" for k, v in stated if v is not None and v is not False]
    call = {"Keywords": ", ".join(settings), "Version": record.version}
    tables: dict[str, Any] = {
        "Recording and head": known,
        "Resampling": result.bootstrap._summary() if result.bootstrap else {},
        "Decided for you": decided,
        "mne-beamspace": call if settings else {},
    }
    html = "".join(html_table(name, rows) for name, rows in tables.items() if rows)
    return html + html_box("Not shown", missing, "secondary")


def _answer(result: Result) -> Iterator[str]:
    """Yield the answer in a sentence, and then the lines that spell it out."""
    record = result.record
    if record.of_events and record.dipoles:
        yield from _events(result)
    elif record.dipoles:
        yield from _sources(result)
    elif record.count_probabilities is not None:
        yield record.reason or "No source is more likely there than not."
    else:
        peak = record.grid.scanned[np.abs(record.values).max(axis=1).argmax()]
        yield f"The map peaks in the {_place(result, record.grid.positions[peak])}."
    if result.bootstrap is not None:
        radius = result.bootstrap._summary()["95 % radius"]
        yield f"By resampling, which shows noise alone, the 95 % radius is {radius}."
    if result.p_values is not None:
        yield f"The smallest corrected p-value is {result.p_values.data.min():.2g}."


def _sources(result: Result) -> Iterator[str]:
    record, dipoles = result.record, [peak.dipole for peak in result.peaks]
    names = name_places(record, np.array([dipole.pos[0] for dipole in dipoles]))
    radii, lines = record.radii(0.95, dipoles), []
    for i, parts in enumerate(record.anatomy() or []):
        names[i] = "{} (probability {:.2f})".format(*parts[0])
    is_power = record.settings.get("induced")
    for i, (dipole, name) in enumerate(zip(dipoles, names)):
        moment, time = 1e9 * dipole.amplitude[0], 1e3 * dipole.times[0]
        line = f"most likely in the {name}" if len(radii) else f"in the {name}"
        if len(radii):
            line += f", placed to within {1e3 * radii[i]:.0f} mm"
        if is_power:
            line += f", where the power {'falls' if moment < 0 else 'rises'}"
        elif record.traces is not None:
            line += f", with {abs(moment):.3g} nAm at {time:z.0f} ms"
        lines.append(line)
    counted = record.count_probabilities is not None
    noun, verb = ("source", "found") if counted else ("dipole", "fitted")
    if result.is_path:
        yield f"At the peak of the field, the moving dipole lies {lines[0]}."
    elif len(lines) == 1:
        yield f"One {noun} was {verb}, {lines[0]}."
    else:
        yield f"{len(lines)} {noun}s were {verb}."
        yield from (f"Source {n} is {line}." for n, line in enumerate(lines, 1))
    if record.probabilities is not None:
        chances = ", ".join(f"{chance:.2f}" for chance in record.probabilities)
        which = "it" if len(lines) == 1 else "each"
        yield f"The probability that {which} is there at all: {chances}."


def _events(result: Result) -> Iterator[str]:
    met, passes = criteria_met(result.peaks), result.passes
    counts = f"Of {len(met)} events, {passes.sum()} passed and {np.sum(~passes)} failed"
    positions = np.array([peak.dipole.pos[0] for peak in result.peaks])[passes]
    if len(positions):
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        central = distances.sum(axis=1).argmin()
        near = np.median(distances[central])
        around = f"within {1e3 * near:.0f} mm of it" if near else "at that very point"
        counts += (
            f". The most central of those that passed lies in the "
            f"{_place(result, positions[central])}, and half of them {around}"
        )
    yield f"{counts}."
    for criterion, own in zip(CRITERIA, met.T):
        yield f"{np.sum(~own)} failed for lack of {criterion}."


def _place(result: Result, position: np.ndarray) -> str:
    (name,) = name_places(result.record, position[None])
    return f"{name}, at {millimetres(1e3 * position)} in the head"
