"""Line plots, on matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._draw.scene import dipole_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_error_curve(
    errors: Array, n_components: int, axes: "Axes | None", show: bool
) -> "Figure":
    """Plot a beamspace's error against its dimension, and mark the chosen one."""
    axes = make_axes(axes)
    percent = 100 * np.maximum(errors, 1e-12)
    shown = min(max(int(np.sum(errors > 1e-6)), 2 * n_components), len(errors))
    axes.semilogy(np.arange(1, shown + 1), percent[:shown])
    chosen = percent[n_components - 1]
    axes.plot(
        n_components, chosen, "o", label=f"{n_components} components: {chosen:.2g} %"
    )
    axes.set(xlabel="Dimension", ylabel="Lead-field energy lost (%)")
    axes.legend()
    return finish(axes.get_figure(root=True), show)


def draw_time_courses(axes: "Axes", dipoles: Sequence[mne.Dipole]) -> None:
    """Draw each dipole's moment in the colour that it has on the map.

    The band is the 95 % limit of the moment, where the dipole has one.
    """
    axes.axhline(0, color="0.6", linewidth=0.8)
    timeless = all(len(dipole.times) == 1 for dipole in dipoles)
    for index, dipole in enumerate(dipoles):
        times, moment, color = (
            1e3 * dipole.times,
            1e9 * dipole.amplitude,
            dipole_color(index),
        )
        limit = 1e9 * dipole.conf.get("qlong", np.zeros(len(times)))
        name = f"Source {index + 1}"
        if len(times) == 1:
            place = index + 1 if timeless else times
            axes.errorbar(place, moment, limit, fmt="o", color=color, label=name)
            continue
        axes.plot(times, moment, color=color, label=name)
        axes.fill_between(
            times, moment - limit, moment + limit, color=color, alpha=0.2, lw=0
        )
    make_axes(axes).set(xlabel="Time (ms)", ylabel="Moment (nAm)")
    if timeless:  # as for a component, or a change of power
        count = len(dipoles)
        axes.set(xlabel="Source", xticks=range(1, count + 1), xlim=(0.5, count + 0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def finish(figure: Any, show: bool) -> "Figure":
    """Show a figure, if that is wanted and possible."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def make_axes(axes: "Axes | None") -> "Axes":
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
    axes.grid(alpha=0.3)
    return axes
