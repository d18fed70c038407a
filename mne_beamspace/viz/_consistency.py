"""How the scatter of a bootstrap falls with the number of epochs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mne_beamspace._draw.curves import finish, make_axes
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._workflows.confidence.result import Bootstrap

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
    axes, order = make_axes(axes), np.argsort(n_epochs)
    for name, percent in percents.items():
        axes.semilogx(np.sort(n_epochs), percent[order], "o-", label=name)
    axes.set_xticks(n_epochs, [str(count) for count in n_epochs])
    axes.minorticks_off()
    ylabel = f"Resamples within {1e3 * distance:g} mm (%)"
    axes.set(xlabel="Epochs", ylabel=ylabel, ylim=(0, 103))
    if any(curves):
        axes.legend()
    return finish(axes.get_figure(root=True), show)
