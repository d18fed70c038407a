"""The section of a report that shows a group's sources."""

from collections.abc import Iterator
from dataclasses import replace

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_beamspace._draw.figures import draw
from mne_beamspace._draw.scene import make_scene
from mne_beamspace._methods.group.result import GroupModel
from mne_beamspace._utils.html import html_grid, html_table
from mne_beamspace._utils.logging import Log
from mne_beamspace.viz._report.pictures import Picture
from mne_beamspace.viz._report.section import Item, add_section
from mne_beamspace.viz._report.tables import summarize

_PLACES = (
    "A cross marks a mean place, which its circle holds with a probability of 95 %. A "
    "dot is a person's own place, and fades if they may not have the source."
)
_REGIONS = (
    "A mean place lies in its orange region with a probability of 95 %, and in the red "
    "one with 50 %."
)


def add_group(report: mne.Report, group: GroupModel, title: str) -> None:
    """Add the sources with their names, the group's map, and each person's place."""
    record, log = group._record, group._record.log or Log()
    caption = _PLACES if len(group.mni) else ""
    answer = Picture("Map", group._draw(_figure(), 0.95), caption)
    details: list[Item] = [("People", _people(group))]
    with mne.use_log_level("error"):
        if len(group.mni):
            details.insert(0, ("Sources", _sources(group)))
            unsigned = replace(record, values=np.abs(record.values))
            figure = draw(_figure(), make_scene(unsigned, None, credible=True))
            details.append(Picture("Credible regions", figure, _REGIONS))
        known = log.decisions | {"Version": record.version}
        details.append(("Recording and method", html_table("Group", known)))
        summary = summarize(record, _answer(group), "The places are in MNI space.")
        add_section(report, title, summary, answer, details)


def _answer(group: GroupModel) -> Iterator[str]:
    """Yield the number of sources, and then a line for each."""
    table, people = group.to_data_frame(), len(group._population.names)
    count = {0: "No source was", 1: "One source was"}.get(len(table))
    count = count or f"{len(table)} sources were"
    yield f"{count} found to be shared in this group of {people} people."
    changes = {1: ", where the power rises", -1: ", where the power falls", 0: ""}
    for row in table.itertuples():
        name, chance = group.anatomy[row.Index][0]
        yield (
            f"Source {row.Index + 1} is most likely in the {name} (probability "
            f"{chance:.2f}), placed to within {1e3 * row.radius:.0f} mm"
            f"{changes[row.sign]}. The probability that it is shared is "
            f"{row.probability:.2f}."
        )


def _sources(group: GroupModel) -> str:
    table, change = group.to_data_frame(), {1: " (rise)", -1: " (fall)", 0: ""}
    rows = [
        [
            f"{row.Index + 1}{change[row.sign]}",
            "{} {:.2f}".format(*group.anatomy[row.Index][0]),
            f"({row.mni_x:z.0f}, {row.mni_y:z.0f}, {row.mni_z:z.0f}) mm",
            f"{1e3 * row.radius:.0f} mm",
            f"{row.probability:.2f}",
            f"{1e3 * row.spread:.0f} mm",
            "{:.0f} % ({:.0f} to {:.0f})".format(*100 * group.prevalence[row.Index]),
        ]
        for row in table.itertuples()
    ]
    header = ["Source", "Anatomy", "MNI position", "95 % radius", "Probability"]
    return html_grid("Mean places", [*header, "Spread", "Prevalence"], rows)


def _people(group: GroupModel) -> str:
    cell = "({:z.0f}, {:z.0f}, {:z.0f}) mm, {:.2f}"
    columns = [[cell.format(*row) for row in own.values] for own in group.members]
    header = ["Person", *(f"Source {i + 1}" for i in range(len(columns)))]
    caption = (
        "Each person's MNI position, and the probability that they have the source. "
        "Both lean on the group where a person's own data say little."
    )
    return html_grid(caption, header, list(zip(group._population.names, *columns)))


def _figure() -> Figure:
    return Figure(dpi=110, layout="constrained")
