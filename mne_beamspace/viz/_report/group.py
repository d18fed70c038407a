"""The section of a report that shows a group's sources."""

from dataclasses import replace
from html import escape

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_beamspace._draw.figures import draw
from mne_beamspace._draw.scene import make_scene
from mne_beamspace._methods.group.result import GroupModel
from mne_beamspace._utils.html import html_box, html_grid, html_table
from mne_beamspace._utils.logging import Log
from mne_beamspace.viz._report.pictures import Picture
from mne_beamspace.viz._report.section import Item, add_section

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
    lead = f"{group._title()}."
    summary = f'<p class="lead fw-normal mb-1">{escape(lead)}</p>'
    answer = Picture("Map", group._draw(_figure(), 0.95), _PLACES)
    details: list[Item] = []
    with mne.use_log_level("error"):
        if len(group.mni):
            summary += _sources(group)
            unsigned = replace(record, values=np.abs(record.values))
            figure = draw(_figure(), make_scene(unsigned, None, credible=True))
            details.append(Picture("Credible regions", figure, _REGIONS))
        known = log.decisions | {"Version": record.version}
        details.append(("Recording and method", html_table("Group", known)))
        details.insert(0, ("People", _people(group)))
        summary += html_box("Warnings", log.warnings, "warning")
        add_section(report, title, summary, answer, details)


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
        "Each person's MNI position, and the probability that they have the source"
    )
    return html_grid(caption, header, list(zip(group._population.names, *columns)))


def _figure() -> Figure:
    return Figure(dpi=110, layout="constrained")
