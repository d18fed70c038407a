"""Draw the cortex in MNE's interactive ``Brain``."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from mne_beamspace._draw.cortex import (
    GYRUS_AND_SULCUS,
    Hemisphere,
    camera_axes,
    lay_out,
)
from mne_beamspace._draw.scene import ARROW_LENGTH, CLOUD_COLOR, LEVELS, Scene


def draw_brain(scene: Scene, surface: str, show: bool) -> "mne.viz.Brain":
    """Open a window with one panel for each hemisphere that the map touches."""
    halves = lay_out(scene, surface)
    brain = _open_window(Path(str(scene.folder)), halves, surface)
    low, high = scene.limits
    for half in halves:
        brain.add_data(
            half.values,
            low,
            (low + high) / 2,
            high,
            colormap=scene.colormap(),
            hemi=half.name,
            time_label=None,
            colorbar=scene.has_colors and not scene.credible,
            colorbar_kwargs={"n_labels": 3, "fmt": "%.3g"},
        )
    if show:
        brain.show()
    for column, half in enumerate(halves):
        brain.plotter.subplot(0, column)
        _add_marks(brain.plotter, half)
        _turn(brain.plotter, half)
        if scene.has_colors and column == 0:  # which has the colour bar
            _explain_colors(brain.plotter, scene)
    brain.plotter.render()
    return brain


def _open_window(folder: Path, halves: list[Hemisphere], surface: str) -> Any:
    split = len(halves) == 2
    try:
        return mne.viz.Brain(
            folder.name,
            "split" if split else halves[0].name,
            surface,
            subjects_dir=folder.parent,
            cortex=[(shade,) * 3 for shade in GYRUS_AND_SULCUS],
            alpha=1.0 if surface == "inflated" else 0.4,
            size=(1000, 500) if split else (750, 560),
            background="white",
            offset=False,
            show=False,
        )
    except (ImportError, RuntimeError) as error:
        raise RuntimeError(
            "Could not open a 3-D window, which needs a display and this package's "
            f"'viz' extra. backend='matplotlib' needs neither. MNE said: {error}"
        ) from error


def _explain_colors(plotter: Any, scene: Scene) -> None:
    if not scene.credible:
        plotter.add_text(
            scene.quantity, position="lower_edge", font_size=8, color="black"
        )
        return
    for corner, (level, color) in zip(("lower_right", "lower_left"), LEVELS.items()):
        text = f" {100 * level:g} % credible region "
        plotter.add_text(text, position=corner, font_size=11, color=color)


def _add_marks(plotter: Any, half: Hemisphere) -> None:
    import pyvista

    def add(mesh: Any, color: str, name: str, **style: Any) -> None:
        style |= {"reset_camera": False, "render": False, "pickable": False}
        plotter.add_mesh(mesh, color=color, name=f"{name}-{half.name}", **style)

    for index, (segments, color) in enumerate(half.outlines):
        if len(segments):
            lines = pyvista.line_segments_from_points(segments.reshape(-1, 3))
            add(lines.tube(radius=0.45), color, f"outline-{index}", lighting=False)
    for index, arrow in enumerate(half.arrows):
        shape: dict[str, Any] = {
            "tip_length": 0.3,
            "tip_radius": 0.11,
            "shaft_radius": 0.04,
        }
        body = pyvista.Arrow(
            start=arrow.tail, direction=arrow.direction, scale=ARROW_LENGTH, **shape
        )
        add(body, arrow.color, f"arrow-{index}", ambient=0.3)
        add(
            pyvista.Sphere(radius=1.6, center=arrow.anchor),
            arrow.color,
            f"dipole-{index}",
            ambient=0.3,
        )
    if len(half.cloud):
        places, counts = np.unique(half.cloud, axis=0, return_counts=True)
        dots = pyvista.PolyData(places)
        dots["size"] = 0.6 + 3 * np.sqrt(counts / counts.sum())
        ball = pyvista.Sphere(radius=1.0, theta_resolution=10, phi_resolution=10)
        add(dots.glyph(geom=ball, scale="size", orient=False), CLOUD_COLOR, "bootstrap")


def _turn(plotter: Any, half: Hemisphere) -> None:
    """Face the peak, and fill the panel above the colour bar."""
    axes = camera_axes(half.view)
    seen = half.points @ axes.T
    width, height, _ = np.ptp(seen, axis=0)
    center = ((seen.min(axis=0) + seen.max(axis=0)) / 2 - [0, 0.07 * height, 0]) @ axes
    panel_width, panel_height = plotter.renderer.GetSize()
    extent = max(1.38 * height, 1.12 * width * panel_height / max(panel_width, 1))
    distance = extent / (2 * np.tan(np.radians(plotter.camera.view_angle / 2)))
    plotter.camera_position = [center + distance * half.view, center, axes[1]]
    plotter.reset_camera_clipping_range()
