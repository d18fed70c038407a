"""The changes of power at one place, by time and band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mne_beamspace._core import Array
from mne_beamspace._core.noise.temporal import stretches

_WIDTH = 5.0  # inches that are added to a figure


class Row(NamedTuple):
    """One band's changes in dB, between these times, and which are significant."""

    name: str
    edges: Array
    changes: Array
    significant: Array


def add_time_frequency(figure: Figure, rows: Sequence[Row]) -> Figure:
    """Widen a figure, and draw the bands to the right of what it holds."""
    width, height = figure.get_size_inches()
    figure.set_size_inches(width + _WIDTH, height)
    left, share = width / (width + _WIDTH), _WIDTH / (width + _WIDTH)
    figure.set_layout_engine("constrained", rect=(0, 0, left, 1))
    axes = figure.add_axes((left + 0.22 * share, 0.17, 0.6 * share, 0.72))
    limit = max(np.abs(row.changes).max() for row in rows)
    for y, (_, edges, changes, significant) in enumerate(rows):
        cells = edges, [y - 0.5, y + 0.5], changes[None]
        mesh = axes.pcolormesh(*cells, cmap="RdBu_r", vmin=-limit, vmax=limit)
        for part in stretches(significant):
            start, stop = edges[[part.start, part.stop]]
            box = Rectangle((start, y - 0.5), stop - start, 1, fill=False, linewidth=2)
            axes.add_patch(box).set(zorder=3, clip_on=False)
    axes.set_yticks(range(len(rows)), [row.name for row in rows])
    axes.set(xlabel="Time (s)", title="At the marked place", facecolor="0.8")
    scale = axes.inset_axes((1.04, 0, 0.04, 1))
    figure.colorbar(mesh, scale, label="Change of power (dB)")
    return figure
