"""Line plots, on matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import Array


def plot_error_curve(
    errors: Array, n_components: int, axes: Axes | None, show: bool
) -> Figure:
    """Plot a beamspace's error against its dimension, and mark the chosen one."""
    if axes is None:
        _, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
    percent = 100 * np.maximum(errors, 1e-12)
    shown = min(max(np.sum(errors > 1e-6), 2 * n_components), len(errors))
    axes.semilogy(np.arange(1, shown + 1), percent[:shown])
    chosen = percent[n_components - 1]
    axes.plot(
        n_components, chosen, "o", label=f"{n_components} components: {chosen:.2g} %"
    )
    axes.set(xlabel="Dimension", ylabel="Lead-field energy lost (%)")
    axes.grid(alpha=0.3)
    axes.legend()
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return axes.get_figure(root=True)  # type: ignore[return-value]
