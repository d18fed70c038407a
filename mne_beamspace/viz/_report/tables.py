"""The text of a section: the sources, what was decided, and what to beware of."""

import re

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._draw.scene import peak_row
from mne_beamspace._solve.limits import widest_limit
from mne_beamspace._utils.html import html_box, html_grid, html_table
from mne_beamspace.viz._report.anatomy import mni_positions, region_names
from mne_beamspace.viz._report.result import Result

_NAME = re.compile(r"(\w+), dimension (\d+)(?:, (\S+) samples per dimension)?")


def write_tables(result: Result, missing: list[str]) -> str:
    """Write the HTML, which ends in a list of all that is missing from the section."""
    log, missing = result.record.log, list(missing)
    sources = _sources(result, missing)
    if log is None:
        missing.append(
            "The decisions and warnings of the analysis are known only for a map as "
            "this package returned it, and not once it was changed or read from a file."
        )
    tables = {
        "Confidence": _confidence(result),
        "Decided for you": _decisions(result),
    }
    return "".join(
        [
            html_box("Warnings", log.warnings if log else [], "warning"),
            sources,
            *(html_table(name, rows) for name, rows in tables.items() if rows),
            html_box("Not shown", missing, "secondary"),
        ]
    )


def _sources(result: Result, missing: list[str]) -> str:
    """Tabulate the dipoles: a column for each source, or a row for each event."""
    if not result.record.dipoles:
        counted = result.record.count_probabilities is not None
        none = ["No source is more likely there than not."] if counted else []
        return html_box("Sources", none, "info")
    facts = _places(result, missing) | _moments(result.record.dipoles) | _doubts(result)
    numbers = range(1, len(result.record.dipoles) + 1)
    if result.record.of_events:
        rows = list(zip(numbers, *facts.values()))
        return html_grid(
            "Events, each at its largest moment in the window", ["Event", *facts], rows
        )
    header = ["", *(f"Source {number}" for number in numbers)]
    lines = [[name, *values] for name, values in facts.items()]
    return html_grid("Sources, each at its largest moment in the window", header, lines)


def _places(result: Result, missing: list[str]) -> dict[str, list[str]]:
    positions = np.array(
        [dipole.pos[peak_row(dipole)] for dipole in result.record.dipoles]
    )
    facts, folder = (
        {"Head position": _millimetres(1e3 * positions)},
        result.scene.folder,
    )
    if folder is None:
        missing.append("MNI positions and anatomical labels need subjects_dir.")
        return facts
    if (mni := mni_positions(positions, result.record.grid, folder)) is not None:
        facts["MNI position"] = _millimetres(mni)
    else:
        missing.append("MNI positions need the subject's talairach.xfm and MRI.")
    if names := region_names(positions, result.record.grid, folder):
        facts["Anatomical label"] = names
    else:
        missing.append("Anatomical labels need the subject's aparc parcellation.")
    return facts


def _moments(dipoles: list[mne.Dipole]) -> dict[str, list[str]]:
    peaks = [dipole[peak_row(dipole)] for dipole in dipoles]
    return {
        "Moment": [
            f"{1e9 * peak.amplitude[0]:.1f} nAm at {1e3 * peak.times[0]:.0f} ms"
            for peak in peaks
        ],
        "Goodness of the whole fit": [f"{peak.gof[0]:.0f} %" for peak in peaks],
    }


def _doubts(result: Result) -> dict[str, list[str]]:
    dipoles, posteriors, facts = result.record.dipoles, result.record.posteriors, {}
    limits = [widest_limit(dipole)[peak_row(dipole)] for dipole in dipoles]
    if len(posteriors) == len(dipoles):
        radii = result.record.radii(0.95)
        facts["95 % credible radius"] = [f"{1e3 * r:.0f} mm" for r in radii]
    elif np.isfinite(limits).all():
        facts["Widest 95 % limit"] = [f"{1e3 * limit:.0f} mm" for limit in limits]
    if (chances := result.record.probabilities) is not None:
        facts["Probability that it is there"] = [f"{p:.2f}" for p in chances]
    return facts


def _decisions(result: Result) -> dict[str, object]:
    """List what was logged or, failing that, what the dipoles' name holds."""
    match = (
        _NAME.match(result.record.dipoles[0].name or "")
        if result.record.dipoles
        else None
    )
    names = ("Method", "Dimension", "Independent samples per dimension")
    rows = dict[str, object](zip(names, match.groups("unknown") if match else ()))
    if (log := result.record.log) is None:
        return rows | {"Sources scanned": len(result.record.values)}
    return rows | log.decisions | ({} if log.warnings else {"Warnings": "None"})


def _confidence(result: Result) -> dict[str, object]:
    rows = dict[str, object](result.bootstrap._summary() if result.bootstrap else {})
    if result.p_values is not None:
        rows["Smallest p-value, corrected"] = f"{result.p_values.data.min():.2g}"
    return rows


def _millimetres(points: Array) -> list[str]:
    return ["({:.1f}, {:.1f}, {:.1f}) mm".format(*point) for point in points]
