"""The maps of components, each beside the field of its dipoles."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_beamspace._solve.record import Record

_N_COLUMNS = 3
_KINDS = ("eeg", "mag", "grad")  # the first that the data have is drawn


def draw_components(records: Sequence[Record], titles: Sequence[str]) -> Figure:
    """Draw a grid of maps and fitted maps, each pair on its own scale."""
    n_rows = -(-len(records) // _N_COLUMNS)
    figure = Figure(figsize=(11, 2.3 * n_rows))
    cells = figure.subfigures(n_rows, _N_COLUMNS, squeeze=False).ravel()
    for cell, record, title in zip(cells, records, titles):
        parts = record.split()
        kind = next(kind for kind in _KINDS if kind in parts["Measured"])
        measured, fitted = (parts[name].pick(kind) for name in ("Measured", "Fitted"))
        peak = np.abs([measured.data, fitted.data]).max() or 1.0
        options = {"vlim": (0 if kind == "grad" else -peak, peak), "show": False}
        panels = cell.subplots(1, 2, gridspec_kw={"top": 0.74, "bottom": 0.04})
        for axes, part in zip(panels, [measured, fitted][: 1 + bool(record.dipoles)]):
            mne.viz.plot_topomap(
                part.data[:, 0], part.info, axes=axes, contours=0, **options
            )
        panels[1].set_axis_off()
        cell.suptitle(title, fontsize=9, y=0.75, va="bottom")
    return figure
