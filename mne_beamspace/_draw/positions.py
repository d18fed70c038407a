"""Many positions of a dipole, along a path or in a cluster, on matplotlib."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mne_beamspace._core import Array
from mne_beamspace._draw.figures import add_colorbar, scene_colors
from mne_beamspace._draw.scene import CLOUD_COLOR, Scene, dipole_color
from mne_beamspace._solve.limits import VAGUE, widest_limit

VIEWS = {"From above": [0, 1], "From behind": [0, 2], "From the right": [1, 2]}

_AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, up (mm)")
_CLEAR = 1e3 * VAGUE
_JUMP = 20.0  # mm in one sample; the source has changed, and no line is drawn
_MARKS: list[dict[str, Any]] = [
    {"marker": "o", "color": "k", "markersize": 13, "fillstyle": "none"},
    {"marker": "+", "color": "#0072b2", "markersize": 10},
    {"marker": "x", "color": "#d55e00", "markersize": 8},
]


def draw_path(figure: Figure, dipole: mne.Dipole, points: Array) -> Figure:
    """Draw a moving dipole's positions, coloured by time."""
    positions, limits = 1e3 * dipole.pos, 1e3 * widest_limit(dipole)
    _draw_positions(figure, points, positions, limits, 1e3 * dipole.times, "Time (ms)")
    path = np.where(limits[:, None] > _CLEAR, np.nan, positions)
    jumps = np.flatnonzero(np.linalg.norm(np.diff(path, axis=0), axis=1) > _JUMP)
    path = np.insert(path, jumps + 1, np.nan, axis=0)
    for axes, plane in zip(figure.axes, VIEWS.values()):
        axes.plot(*path[:, plane].T, color="0.3", linewidth=0.8, zorder=2)
    return figure


def draw_cluster(
    figure: Figure, dipoles: Sequence[mne.Dipole], points: Array
) -> Figure:
    """Draw each event's position, coloured by its goodness of fit, with its limit."""
    positions = 1e3 * np.array([dipole.pos[0] for dipole in dipoles])
    limits = 1e3 * np.array([widest_limit(dipole)[0] for dipole in dipoles])
    gof = np.array([dipole.gof[0] for dipole in dipoles])
    _draw_positions(figure, points, positions, limits, gof, "Goodness of fit (%)")
    clear = limits <= _CLEAR
    for axes, plane in zip(figure.axes, VIEWS.values()):
        for center, limit in zip(positions[clear][:, plane], limits[clear]):
            axes.add_patch(Circle(center, limit, fill=False, color="0.4", lw=0.6))
    return figure


def draw_flat(figure: Figure, scene: Scene) -> Figure:
    """Draw a map without anatomy, on its points in head coordinates."""
    points, to_head = scene.grid.positions, np.linalg.inv(scene.grid.head_to_mri)
    panels, colors = head_views(figure, points), scene_colors(scene)
    dipoles, cloud = (
        1e3 * mne.transforms.apply_trans(to_head, marks / 1e3)
        for marks in (scene.positions, scene.cloud)
    )
    order = np.argsort(scene.strength(scene.values))[: np.sum(~np.isnan(scene.values))]
    paint = colors.to_rgba(scene.values[order])
    for axes, plane in zip(panels, VIEWS.values()):
        x, y = 1e3 * points[order][:, plane].T
        axes.scatter(x, y, s=22, c=paint, linewidths=0)
        x, y = cloud[:, plane].T
        axes.scatter(x, y, s=18, color=CLOUD_COLOR, edgecolors="w", linewidths=0.4)
        for i, place in enumerate(dipoles[:, plane]):
            color = dipole_color(i)
            axes.plot(*place, "+", color=color, markersize=10, markeredgewidth=2)
            axes.text(
                place[0] + 5, place[1] + 5, str(i + 1), color=color, fontweight="bold"
            )
    return add_colorbar(figure, scene)


def draw_sensors(figure: Figure, sensors: Array, points: Array) -> Figure:
    """Draw the sensors around the source points."""
    for axes, plane in zip(head_views(figure, points), VIEWS.values()):
        axes.plot(*1e3 * sensors[:, plane].T, ".", color=dipole_color(0))
    return figure


def draw_answers(figure: Figure, answers: dict[str, Array], points: Array) -> Figure:
    """Draw up to three sets of positions beside each other, the true ones first."""
    panels = head_views(figure, points)
    for axes, plane in zip(panels, VIEWS.values()):
        for (name, positions), style in zip(answers.items(), _MARKS):
            axes.plot(*1e3 * positions[:, plane].T, ls="", mew=2, label=name, **style)
    figure.legend(handles=list(panels[0].lines), loc="outside lower center", ncols=3)
    return figure


def head_views(
    figure: Figure, points: Array, panels: Sequence[Axes] = ()
) -> Sequence[Axes]:
    """Make three views of the source points, in head coordinates."""
    if not panels:
        figure.set_size_inches(10, 3.6)
        panels = list(figure.subplots(1, 3))
    for axes, (title, plane) in zip(panels, VIEWS.items()):
        x, y = 1e3 * points[:, plane].T
        axes.scatter(x, y, s=4, color="0.87", linewidths=0)
        axes.set(title=title, xlabel=_AXES[plane[0]], ylabel=_AXES[plane[1]])
        axes.set_aspect("equal", adjustable="datalim")
    return panels


def _draw_positions(
    figure: Figure,
    points: Array,
    positions: Array,
    limits: Array,
    values: Array,
    quantity: str,
) -> None:
    panels, vague = head_views(figure, points), limits > _CLEAR
    for axes, plane in zip(panels, VIEWS.values()):
        x, y = positions[:, plane].T
        label = f"Uncertain by more than {_CLEAR:g} mm"
        axes.scatter(x[vague], y[vague], 26, "0.15", marker="x", lw=1.1, label=label)
        dots = axes.scatter(x[~vague], y[~vague], 28, values[~vague], zorder=3)
        dots.set_clim(values.min(), values.max())
    if vague.any():
        handles = panels[0].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", frameon=False)
    if not vague.all():
        figure.colorbar(dots, ax=panels, label=quantity, shrink=0.8)
