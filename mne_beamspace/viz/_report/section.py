"""Put text and figures into a section of an ``mne.Report``, with the details folded."""

from collections.abc import Sequence
from typing import Any

import mne

from mne_beamspace.viz._report.pictures import Picture

Item = Picture | tuple[str, str]  # the other is a title and its HTML

_TITLES = {
    "Sources",
    "Events",
    "Peaks",
    "People",
    "Data",
    "Fit at the sensors",
    "Each event",
    "Number of sources",
    "Credible regions",
    "Path",
    "Cluster",
    "Time courses",
    "Sensors and head",
}
# MNE can fold only whole sections. On paper, nothing is folded.
_FOLD = """<style>@media print {.accordion-collapse {display: block !important}}</style>
<script>document.addEventListener("DOMContentLoaded", () => {
  const items = '.accordion-item[data-mne-tags*=" details "]:not(.section)';
  for (const item of document.querySelectorAll(items)) {
    item.querySelector(".accordion-collapse").classList.remove("show");
    item.querySelector(".accordion-button").classList.add("collapsed");
    item.querySelector(".accordion-button").ariaExpanded = false;
  }
});</script>"""


def add_section(
    report: mne.Report,
    title: str,
    summary: str,
    answer: Picture,
    details: Sequence[Item],
) -> None:
    """Add a section, or replace the one that has this title."""
    place: dict[str, Any] = {"section": title, "tags": ("beamspace",), "replace": True}
    report.add_html(summary + _FOLD, "Summary", **place)
    if not any(summary in html for html in report.html):
        _remove(report, title, "Summary")  # MNE hides a section behind such a figure
        return add_section(report, f"{title} (sources)", summary, answer, details)
    for item in (answer, *details):
        if isinstance(item, Picture):
            name, figure, caption = item
            report.add_figure(figure, name, caption=caption or None, **place)
        else:
            report.add_html(item[1], item[0], **place)
        place["tags"] = ("beamspace", "details")
    for name in _TITLES - {item[0] for item in details}:
        _remove(report, title, name)
    return None


def _remove(report: mne.Report, section: str, name: str) -> None:
    """Remove an item of one section. MNE replaces by section, but removes by tag."""
    report.add_html("", name, section=section, tags=("beamspace-stale",), replace=True)
    report.remove(title=name, tags=("beamspace-stale",))
