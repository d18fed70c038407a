"""A group's sources and each person's places, on matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mne_beamspace._core import Array
from mne_beamspace._draw.positions import VIEWS, head_views
from mne_beamspace._draw.scene import dipole_color


def draw_group(
    figure: Figure, points: Array, balls: Array, members: Array, names: list[str]
) -> Figure:
    """Draw three views of MNI space, and below them who has each source.

    A row of ``balls`` is a mean place and its radius, and one of ``members`` is a
    person's place and the probability that they have the source.
    """
    figure.set_size_inches(10, 6)
    layout: Any = [list(VIEWS), ["people"] * 3]
    panels = figure.subplot_mosaic(layout, height_ratios=(2, 1))
    views = head_views(figure, points, [panels[title] for title in VIEWS])
    for axes, plane in zip(views, VIEWS.values()):
        for i, (ball, people) in enumerate(zip(1e3 * balls, members)):
            color, (x, y) = dipole_color(i), 1e3 * people[:, plane].T
            axes.scatter(x, y, s=18, color=color, alpha=people[:, 3], linewidths=0)
            axes.add_patch(
                Circle(ball[plane], ball[3], fill=False, color=color, lw=1.5)
            )
            axes.plot(*ball[plane], "k+", markersize=9)
        axes.set(xlabel=f"MNI {axes.get_xlabel()}", ylabel=f"MNI {axes.get_ylabel()}")
    _draw_chances(panels["people"], members[..., 3], names)
    return figure


def _draw_chances(axes: Axes, chances: Array, names: list[str]) -> None:
    if not names:
        axes.text(0.5, 0.5, "No source is more likely shared than not.", ha="center")
        axes.set_axis_off()
        return
    width = 0.8 / len(names)
    for i, (own, name) in enumerate(zip(chances, names)):
        offsets = np.arange(1, len(own) + 1) - 0.4 + width * (i + 0.5)
        axes.bar(offsets, own, width, color=dipole_color(i), label=name)
    axes.set(xlabel="Person, in the order given", ylabel="Probability of having it")
    axes.set_ylim(0, 1)
    axes.locator_params(axis="x", integer=True)
    axes.figure.legend(loc="outside lower center", ncols=2)
