"""The scatter of a bootstrap, on matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mne_beamspace._core import Array
from mne_beamspace._draw.curves import finish
from mne_beamspace._draw.positions import VIEWS, head_views
from mne_beamspace._draw.scene import dipole_color

_MAX_POINTS = 5000


def plot_resamples(
    positions: Array, radii: Array, level: float, candidates: Array, show: bool
) -> Figure:
    """Plot ``(n_dipoles, n_resamples, 3)`` positions with their confidence balls."""
    figure = plt.figure(layout="constrained")
    panels = head_views(figure, candidates)
    for axes, plane in zip(panels, VIEWS.values()):
        for i, (points, radius) in enumerate(zip(1e3 * positions, 1e3 * radii)):
            colour, center = dipole_color(i), points[:, plane].mean(axis=0)
            # Resamples on a grid coincide, so the area of a dot gives their number.
            shown = points[:_MAX_POINTS]
            places, counts = np.unique(shown, axis=0, return_counts=True)
            areas = 4 + 400 * counts / len(shown)
            x, y = places[:, plane].T
            axes.scatter(x, y, areas, colour, alpha=0.5, linewidths=0)
            name = f"{100 * level:g} % radius: {radius:.1f} mm"
            axes.add_patch(Circle(center, radius, fill=False, color=colour, label=name))
            axes.plot(*center, "k+")
    figure.legend(handles=list(panels[0].patches), loc="outside lower center", ncols=4)
    return finish(figure, show)
