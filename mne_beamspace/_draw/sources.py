"""A set of sources with their credible balls, on matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mne_beamspace._core import Array
from mne_beamspace._draw.curves import draw_time_courses, finish
from mne_beamspace._draw.positions import VIEWS, head_views
from mne_beamspace._draw.scene import dipole_color
from mne_beamspace._solve.record import Record

_FAINTEST = 1e-3  # expected sources at a point, whose dot would be too small to see


def plot_sources(record: Record, level: float, show: bool) -> Figure:
    """Plot three views of the sources, their moments, and the posterior of a count."""
    import matplotlib.pyplot as plt

    assert record.probabilities is not None and record.count_probabilities is not None
    figure, panels = plt.subplot_mosaic(
        [list(VIEWS), ["moments", "moments", "count"]],
        figsize=(10, 7),
        height_ratios=(3, 2),
        layout="constrained",
    )
    points, expected = record.grid.positions[record.grid.scanned], record.values[:, 0]
    views = head_views(figure, points, [panels[title] for title in VIEWS])
    shown, radii = expected > _FAINTEST, 1e3 * record.radii(level)
    for axes, plane in zip(views, VIEWS.values()):
        x, y = 1e3 * points[shown][:, plane].T
        axes.scatter(x, y, 150 * expected[shown], "#e66100", linewidths=0)
        for i, (dipole, radius) in enumerate(zip(record.dipoles, radii)):
            center, color = 1e3 * dipole.pos[0, plane], dipole_color(i)
            axes.add_patch(Circle(center, radius, fill=False, color=color, lw=1.5))
            axes.plot(*center, "+", color=color, markersize=9, markeredgewidth=2)
    draw_counts(panels["count"], record.count_probabilities)
    axes = panels["moments"]
    if not record.dipoles:
        axes.text(0.5, 0.5, "No source is more likely there than not.", ha="center")
        axes.set_axis_off()
        return finish(figure, show)
    names = [
        f"{dipole.name}: probability {chance:.2f}, {100 * level:g} % within {mm:.0f} mm"
        for dipole, chance, mm in zip(record.dipoles, record.probabilities, radii)
    ]
    draw_time_courses(axes, record.dipoles)
    axes.legend().remove()
    lines = axes.get_legend_handles_labels()[0]
    figure.legend(lines, names, loc="outside lower center", ncols=2)
    return finish(figure, show)


def draw_counts(axes: Axes, counts: Array) -> None:
    """Draw the probability of each number of sources."""
    axes.bar(np.arange(len(counts)), counts, color="0.4")
    axes.set(xlabel="Number of sources", ylabel="Probability", ylim=(0, 1))
    axes.locator_params(axis="x", integer=True)
