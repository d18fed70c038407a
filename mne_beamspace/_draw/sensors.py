"""The data at the sensors, drawn by MNE's own plots."""

from collections.abc import Sequence
from typing import NamedTuple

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


def draw_traces(
    figure: Figure, evoked: mne.Evoked, window: Array | None, quiet: Sequence[Array]
) -> Figure:
    """Draw all channels over time, and mark the window and the stretches of noise."""
    kinds = _kinds_in(evoked)
    figure.set_size_inches(8, 0.7 + 1.9 * len(kinds))
    panels = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    half_step = np.array([-0.5, 0.5]) / evoked.info["sfreq"]
    spans = [(part, "#4c9f70", "Taken for noise alone") for part in quiet]
    spans += [] if window is None else [(window, "#f2a900", "Window")]
    marks = {}
    for axes, kind in zip(panels, kinds):
        evoked.plot(
            kind,
            axes=axes,
            show=False,
            selectable=False,
            spatial_colors=False,
            time_unit="ms",
            titles={kind: _KINDS[kind].name},
        )
        for part, color, name in spans:
            edges = 1e3 * (part + half_step)
            marks[name] = axes.axvspan(*edges, color=color, alpha=0.22, linewidth=0)
        axes.label_outer()
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=2)
    return figure


def draw_topographies(
    figure: Figure, parts: dict[str, mne.Evoked], time: float
) -> Figure:
    """Draw fields side by side, on one scale for each type of sensor."""
    kinds = _kinds_in(next(iter(parts.values())))
    figure.set_size_inches(1.2 + 2.2 * len(parts), 2.3 * len(kinds))
    for row, kind in zip(figure.subplots(len(kinds), len(parts), squeeze=False), kinds):
        name, unit, scale = _KINDS[kind]
        fields = [part.copy().pick(kind) for part in parts.values()]
        index = fields[0].time_as_index(time, use_rounding=True)[0]
        largest = scale * max(np.abs(field.data[:, index]).max() for field in fields)
        for axes, title, field in zip(row, parts, fields):
            # Planar gradiometers are shown by the length of each pair's gradient.
            limits = (0 if kind == "grad" else -largest, largest)
            field.plot_topomap(
                time, axes=axes, vlim=limits, colorbar=False, contours=0, show=False
            )
            axes.set_title(title)
        figure.colorbar(row[0].images[0], ax=row, label=f"{name} ({unit})", shrink=0.8)
    return figure


def _kinds_in(evoked: mne.Evoked) -> list[str]:
    return [kind for kind in _KINDS if kind in evoked]
