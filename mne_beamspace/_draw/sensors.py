"""The data at the sensors."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_beamspace._core import Array


class _Kind(NamedTuple):
    name: str
    unit: str
    scale: float


_KINDS = {
    "grad": _Kind("Gradiometers", "fT/cm", 1e13),
    "mag": _Kind("Magnetometers", "fT", 1e15),
    "eeg": _Kind("EEG", "µV", 1e6),
}
_AROUND = 0.25  # seconds on each side of an event, which show its wave and background


def draw_traces(
    figure: Figure,
    evoked: mne.Evoked,
    window: Array | None = None,
    quiet: Sequence[Array] = (),
) -> Figure:
    """Draw all channels over time, and mark the window and the stretches of noise."""
    kinds = _kinds_in(evoked)
    figure.set_size_inches(8, 0.7 + 1.9 * len(kinds))
    panels = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    for axes, kind in zip(panels, kinds):
        marks = _draw_butterfly(axes, evoked, kind, window, quiet)
        axes.label_outer()
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=2)
    return figure


def draw_topographies(
    figure: Figure, parts: dict[str, mne.Evoked], time: float
) -> Figure:
    """Draw fields side by side, on one scale for each type of sensor."""
    kinds = _kinds_in(parts["Measured"])
    figure.set_size_inches(1.2 + 2.2 * len(parts), 2.3 * len(kinds))
    for row, kind in zip(figure.subplots(len(kinds), len(parts), squeeze=False), kinds):
        _draw_fields(row, parts, kind, time)
    return figure


def draw_event(
    figure: Figure,
    evoked: mne.Evoked,
    parts: dict[str, mne.Evoked],
    window: Array,
    time: float,
) -> Figure:
    """Draw the traces around one event, and beside them its fields at one time."""
    kinds = _kinds_in(evoked)
    figure.set_size_inches(10, 2.5 * len(kinds))
    rows = figure.subplots(len(kinds), 4, squeeze=False, width_ratios=(2.4, 1, 1, 1))
    for (axes, *maps), kind in zip(rows, kinds):
        _draw_butterfly(axes, evoked, kind, window, ())
        axes.axvline(1e3 * time, color="#d7301f", linewidth=1)
        edges = (window + [-_AROUND, _AROUND]).clip(*evoked.times[[0, -1]])
        axes.set_xlim(1e3 * edges)
        _draw_fields(maps, parts, kind, time)
    return figure


def _draw_butterfly(
    axes: Any, evoked: mne.Evoked, kind: str, window: Any, quiet: Sequence[Array]
) -> dict[str, Any]:
    name, unit, scale = _KINDS[kind]
    axes.plot(1e3 * evoked.times, scale * evoked.get_data(kind).T, "k", linewidth=0.4)
    axes.set(xlabel="Time (ms)", ylabel=f"{name} ({unit})", xmargin=0)
    half_step = np.array([-0.5, 0.5]) / evoked.info["sfreq"]
    spans = [(part, "#4c9f70", "Taken for noise alone") for part in quiet]
    spans += [] if window is None else [(window, "#f2a900", "Window")]
    return {
        label: axes.axvspan(*1e3 * (part + half_step), color=color, alpha=0.22, lw=0)
        for part, color, label in spans
    }


def _draw_fields(
    row: Any, parts: dict[str, mne.Evoked], kind: str, time: float
) -> None:
    (name, unit, scale), first = _KINDS[kind], parts["Measured"]
    picks = np.flatnonzero(np.equal(first.get_channel_types(), kind))
    info, sample = mne.pick_info(first.info, picks), np.abs(first.times - time).argmin()
    fields = scale * np.array([part.data[picks, sample] for part in parts.values()])
    # Planar gradiometers are shown by the length of each pair's gradient.
    limits = (0 if kind == "grad" else -np.abs(fields).max(), np.abs(fields).max())
    for axes, title, field in zip(row, parts, fields):
        options = {"vlim": limits, "contours": 0, "show": False}
        image, _ = mne.viz.plot_topomap(field, info, axes=axes, **options)
        axes.set_title(title)
    axes.figure.colorbar(image, ax=row, label=f"{name} ({unit})", shrink=0.8)


def _kinds_in(evoked: mne.Evoked) -> list[str]:
    return [kind for kind in _KINDS if kind in evoked]
