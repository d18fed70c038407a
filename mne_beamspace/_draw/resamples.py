"""The scatter of a bootstrap, on matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._draw.curves import finish
from mne_beamspace._draw.scene import dipole_color

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VIEWS = {"From above": [0, 1], "From behind": [0, 2], "From the right": [1, 2]}
AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, up (mm)")
_MAX_POINTS = 5000


def plot_resamples(
    positions: Array, radii: Array, level: float, candidates: Array, show: bool
) -> "Figure":
    """Plot ``(n_dipoles, n_resamples, 3)`` positions with their confidence balls."""
    import matplotlib.pyplot as plt
    from matplotlib.patches import Circle

    figure, panels = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
    for axes, (title, plane) in zip(panels, VIEWS.items()):
        axes.scatter(*1e3 * candidates[:, plane].T, s=4, color="0.82", linewidths=0)
        for i, (points, radius) in enumerate(zip(1e3 * positions, 1e3 * radii)):
            colour, center = dipole_color(i), points[:, plane].mean(axis=0)
            # Resamples on a grid coincide, so the area of a dot gives their number.
            shown = points[:_MAX_POINTS]
            places, counts = np.unique(shown, axis=0, return_counts=True)
            areas = 4 + 400 * counts / len(shown)
            axes.scatter(*places[:, plane].T, areas, colour, alpha=0.5, linewidths=0)
            name = f"{100 * level:g} % radius: {radius:.1f} mm"
            axes.add_patch(Circle(center, radius, fill=False, color=colour, label=name))
            axes.plot(*center, "k+")
        axes.set(title=title, xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
        axes.set_aspect("equal", adjustable="datalim")
    figure.legend(handles=list(panels[0].patches), loc="outside lower center", ncols=4)
    return finish(figure, show)
