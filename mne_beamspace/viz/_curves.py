"""Line plots, on matplotlib."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._logging import Verbose, verbose
from .._scatter import Bootstrap
from ..core import Array
from ._scene import dipole_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@verbose
def plot_consistency(
    n_epochs: Sequence[int],
    bootstraps: Sequence[Bootstrap] | Mapping[str, Sequence[Bootstrap]],
    *,
    distance: float = 0.01,
    axes: "Axes | None" = None,
    show: bool = True,
    verbose: Verbose = None,
) -> "Figure":
    """Plot how often resampled positions agree, against the number of epochs.

    Parameters
    ----------
    n_epochs : sequence of int
        The numbers of epochs.
    bootstraps : list of Bootstrap | dict
        The result of :func:`~mne_beamspace.bootstrap` for each of ``n_epochs``. A dict
        of such lists gives one named curve for each.
    distance : float
        The distance from the centre, in metres, within which a position agrees.
    axes : matplotlib.axes.Axes | None
        Where to draw. ``None`` makes a figure.
    show : bool
        Whether to show the figure.
    %(verbose)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    curves = bootstraps if isinstance(bootstraps, Mapping) else {"": bootstraps}
    percents = {}
    for name, results in curves.items():
        if len(results) != len(n_epochs):
            raise ValueError(
                f"There must be one Bootstrap for each of the {len(n_epochs)} numbers "
                f"of epochs, got {len(results)}."
            )
        percents[name] = np.array([100 * r.fraction_within(distance) for r in results])
    axes, order = _axes(axes), np.argsort(n_epochs)
    for name, percent in percents.items():
        axes.semilogx(np.sort(n_epochs), percent[order], "o-", label=name)
    axes.set_xticks(n_epochs, [str(count) for count in n_epochs])
    axes.minorticks_off()
    ylabel = f"Resamples within {1e3 * distance:g} mm (%)"
    axes.set(xlabel="Epochs", ylabel=ylabel, ylim=(0, 103))
    if any(curves):
        axes.legend()
    return finish(axes.get_figure(root=True), show)


def plot_error_curve(
    errors: Array, n_components: int, axes: "Axes | None", show: bool
) -> "Figure":
    """Plot a beamspace's error against its dimension, and mark the chosen one."""
    axes = _axes(axes)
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
    """Draw each dipole's moment in the colour that it has on the map."""
    axes.axhline(0, color="0.6", linewidth=0.8)
    for index, dipole in enumerate(dipoles):
        axes.plot(
            1e3 * dipole.times,
            1e9 * dipole.amplitude,
            marker="o" if len(dipole.times) == 1 else None,
            color=dipole_color(index),
            label=f"Dipole {index + 1}",
        )
    _axes(axes).set(xlabel="Time (ms)", ylabel="Moment (nAm)")
    axes.legend()


def finish(figure: Any, show: bool) -> "Figure":
    """Show a figure, if that is wanted and possible."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def _axes(axes: "Axes | None") -> "Axes":
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
    axes.grid(alpha=0.3)
    return axes
