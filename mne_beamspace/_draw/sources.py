"""A set of sources with their credible balls, on matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._draw.curves import draw_time_courses, finish
from mne_beamspace._draw.resamples import AXES, VIEWS
from mne_beamspace._draw.scene import dipole_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAINTEST = 1e-3  # expected sources at a point, whose dot would be too small to see


def plot_sources(
    dipoles: Sequence[mne.Dipole],
    probabilities: Array,
    radii: Array,
    level: float,
    counts: Array,
    points: Array,
    intensity: Array,
    show: bool,
) -> "Figure":
    """Plot three views of the sources, their moments, and the posterior of a count."""
    import matplotlib.pyplot as plt
    from matplotlib.patches import Circle

    figure, panels = plt.subplot_mosaic(
        [list(VIEWS), ["moments", "moments", "count"]],
        figsize=(10, 7),
        height_ratios=(3, 2),
        layout="constrained",
    )
    for title, plane in VIEWS.items():
        axes = panels[title]
        _draw_points(axes, 1e3 * points[:, plane], intensity)
        for i, (dipole, radius) in enumerate(zip(dipoles, 1e3 * radii)):
            center, color = 1e3 * dipole.pos[0, plane], dipole_color(i)
            axes.add_patch(Circle(center, radius, fill=False, color=color, lw=1.5))
            axes.plot(*center, "+", color=color, markersize=9, markeredgewidth=2)
        axes.set(title=title, xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
        axes.set_aspect("equal", adjustable="datalim")
    names = [
        f"{dipole.name}: probability {chance:.2f}, {100 * level:g} % within {mm:.0f} mm"
        for dipole, chance, mm in zip(dipoles, probabilities, 1e3 * radii)
    ]
    _draw_moments(panels["moments"], dipoles, names)
    draw_counts(panels["count"], counts)
    return finish(figure, show)


def draw_counts(axes: "Axes", counts: Array) -> None:
    """Draw the probability of each number of sources."""
    axes.bar(np.arange(len(counts)), counts, color="0.4")
    axes.set(xlabel="Number of sources", ylabel="Probability", ylim=(0, 1))
    axes.locator_params(axis="x", integer=True)


def _draw_points(axes: "Axes", points: Array, intensity: Array) -> None:
    """Draw the source space in grey, and dots whose area is the expected count."""
    x, y = points.T
    axes.scatter(x, y, s=4, color="0.85", linewidths=0, rasterized=True)
    shown = intensity > _FAINTEST
    axes.scatter(x[shown], y[shown], 150 * intensity[shown], "#e66100", linewidths=0)


def _draw_moments(
    axes: "Axes", dipoles: Sequence[mne.Dipole], names: list[str]
) -> None:
    if not dipoles:
        axes.text(0.5, 0.5, "No source is more likely there than not.", ha="center")
        axes.set_axis_off()
        return
    draw_time_courses(axes, dipoles)
    axes.legend().remove()
    lines = axes.get_legend_handles_labels()[0]
    axes.figure.legend(lines, names, loc="outside lower center", ncols=2)
