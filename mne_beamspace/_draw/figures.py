"""Draw maps with matplotlib, which needs neither a display nor OpenGL."""

from itertools import product
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.tri import Triangulation
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._draw.cortex import (
    GYRUS_AND_SULCUS,
    Hemisphere,
    camera_axes,
    lay_out,
    panels,
)
from mne_beamspace._draw.scene import (
    ARROW_LENGTH,
    CLOUD_COLOR,
    LEVELS,
    Scene,
    dipole_color,
    spread,
)

_PLANES = {"Sagittal": (1, 2, 0), "Coronal": (0, 2, 1), "Axial": (0, 1, 2)}
_MRI_AXES = ("MRI right (mm)", "MRI anterior (mm)", "MRI superior (mm)")
_SLAB = 10.0  # marks within this distance of a slice are drawn on it
_MEDIAL = 0.5  # cosine between a view and the direction of the other hemisphere
_LIGHT = np.array([-0.25, 0.35, 0.9])


def draw(figure: Figure, scene: Scene, surface: str = "inflated") -> Figure:
    """Fill a figure with the kind of picture that suits the source space."""
    colors = scene_colors(scene)
    if scene.folder is None or not shows_anatomy(scene):
        _draw_scatter(figure, scene, colors)
    elif scene.grid.kind == "surface":
        _draw_cortex(figure, scene, colors, surface, scene.folder)
    else:
        _draw_slices(figure, scene, colors, scene.folder / "mri" / "T1.mgz")
    return add_colorbar(figure, scene)


def scene_colors(scene: Scene) -> ScalarMappable:
    """Map a scene's values to colours."""
    return ScalarMappable(Normalize(*scene.limits), scene.colormap())


def add_colorbar(figure: Figure, scene: Scene) -> Figure:
    """Explain the colours, if the map has any."""
    if not scene.has_colors:
        return figure
    colors = scene_colors(scene)
    bar = figure.colorbar(colors, ax=figure.axes, shrink=0.55, aspect=18, pad=0.03)
    bar.ax.set(facecolor="0.8", ylabel=scene.quantity)
    if scene.credible:
        bar.set_ticks([1, 2], labels=[f"{100 * level:g} %" for level in LEVELS])
    return figure


def shows_anatomy(scene: Scene) -> bool:
    """Tell whether the subject has the files on which this kind of map is drawn."""
    if scene.folder is None or scene.grid.kind == "discrete":
        return False
    surfaces = [f"surf/?h.{kind}" for kind in ("white", "inflated", "curv")]
    needed = surfaces if scene.grid.kind == "surface" else ["mri/T1.mgz"]
    return all(any(scene.folder.glob(pattern)) for pattern in needed)


def _draw_cortex(
    figure: Figure, scene: Scene, colors: ScalarMappable, surface: str, folder: Path
) -> None:
    halves = [panel for half in lay_out(scene, surface) for panel in panels(half)]
    n_columns = len(halves) if len(halves) < 4 else 2
    n_rows = -(-len(halves) // n_columns)
    figure.set_size_inches(2 + 4.2 * n_columns, 0.8 + 3.4 * n_rows)
    for index, half in enumerate(halves, 1):
        axes = figure.add_subplot(n_rows, n_columns, index)
        curvature = nib.freesurfer.read_morph_data(
            folder / "surf" / f"{half.name}.curv"
        )
        depth = np.clip(0.5 + 10 * curvature, 0, 1)
        grey = np.interp(depth, [0, 1], GYRUS_AND_SULCUS)[:, None]
        paint = colors.to_rgba(half.values)
        _draw_hemisphere(axes, half, grey + paint[:, 3:] * (paint[:, :3] - grey))
        side = "Left" if half.name == "lh" else "Right"
        medial = half.view[0] * (1 if half.name == "lh" else -1) > _MEDIAL
        axes.set(
            aspect="equal", title=f"{side} hemisphere" + ", medial side" * int(medial)
        )
        axes.set_axis_off()


def _draw_hemisphere(axes: Axes, half: Hemisphere, paint: Array) -> None:
    """Paint shaded triangles from back to front, and then the marks."""
    camera = camera_axes(half.view).T
    seen, normals = half.points @ camera, half.normals @ camera
    faces = half.faces[normals[half.faces, 2].max(axis=1) > -0.2]
    faces = faces[np.argsort(seen[faces, 2].sum(axis=1))]
    light = 0.55 + 0.5 * np.clip(normals @ _LIGHT, 0, 1)[:, None]
    mesh = Triangulation(seen[:, 0], seen[:, 1], faces)
    shaded = np.clip(paint * light, 0, 1)
    axes.add_collection(
        TriMesh(mesh, facecolors=shaded, rasterized=True), autolim=False
    )
    axes.update_datalim(seen[:, :2])
    tree = KDTree(half.points)
    for segments, color in half.outlines:
        front = segments[normals[tree.query(segments[:, 0])[1], 2] > 0] @ camera
        style: dict[str, Any] = {
            "colors": color,
            "linewidths": 1.2,
            "capstyle": "round",
        }
        axes.add_collection(LineCollection(list(front[..., :2]), **style))
    _draw_cloud(axes, (half.cloud @ camera)[:, :2])
    for arrow in half.arrows:
        places = np.array([arrow.anchor, arrow.tail, arrow.direction]) @ camera
        _draw_dipole(axes, places[:, :2], arrow.color)
    axes.margins(0.02)
    axes.autoscale_view()


def _draw_slices(
    figure: Figure, scene: Scene, colors: ScalarMappable, mri: Path
) -> None:
    """Draw three slices through each dipole."""
    image: Any = nib.load(mri)
    anatomy = np.asarray(image.dataobj)
    to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
    center = (scene.points.min(axis=0) + scene.points.max(axis=0)) / 2
    half_width = max(np.ptp(scene.points, axis=0).max() / 2 + 12, 60)
    steps = np.linspace(-half_width, half_width, 200)
    figure.set_size_inches(10, 3.4 * len(scene.foci))
    all_axes = figure.subplots(len(scene.foci), 3).ravel()
    for axes, (focus, name) in zip(all_axes, product(scene.foci, _PLANES)):
        u, v, w = _PLANES[name]
        grid = np.tile(focus, (len(steps), len(steps), 1))
        grid[..., u], grid[..., v] = np.meshgrid(center[u] + steps, center[v] + steps)
        voxels = np.moveaxis(nib.affines.apply_affine(to_voxels, grid), -1, 0)
        grey = map_coordinates(anatomy, voxels, float, 1)
        _draw_slice(axes, scene, colors, grey, grid, _PLANES[name])
        title = f"{name}, {'xyz'[w]} = {focus[w]:.0f} mm"
        axes.set(title=title, xlabel=_MRI_AXES[u], ylabel=_MRI_AXES[v])


def _draw_slice(
    axes: Axes,
    scene: Scene,
    colors: ScalarMappable,
    grey: Array,
    grid: Array,
    plane: tuple[int, int, int],
) -> None:
    u, v, w = plane
    x, y, depth = grid[0, :, u], grid[:, 0, v], grid[0, 0, w]
    values, region = (
        part.reshape(grey.shape)
        for part in spread(
            scene.points, scene.values, scene.region, grid.reshape(-1, 3)
        )
    )
    extent = x[0], x[-1], y[0], y[-1]
    axes.imshow(grey, cmap="gray", origin="lower", extent=extent)
    axes.imshow(colors.to_rgba(values), origin="lower", extent=extent)
    if region.any() and not scene.region.all():
        smooth = gaussian_filter(region.astype(float), 1.5)
        axes.contour(x, y, smooth, [smooth.max() / 3], colors="c", linewidths=0.8)
    _draw_cloud(
        axes, scene.cloud[np.abs(scene.cloud[:, w] - depth) <= _SLAB][:, [u, v]]
    )
    for i, (position, direction) in enumerate(zip(scene.positions, scene.directions)):
        if abs(position[w] - depth) <= _SLAB:
            places = np.array([position, position, direction])[:, [u, v]]
            _draw_dipole(axes, places, dipole_color(i))
    for side, letter in zip((0.03, 0.93), "PA" if u else "LR"):
        axes.text(side, 0.93, letter, color="w", transform=axes.transAxes)


def _draw_scatter(figure: Figure, scene: Scene, colors: ScalarMappable) -> None:
    figure.set_size_inches(6.5, 5)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    axes.scatter(*scene.points.T, s=3, color="0.6", alpha=0.3, linewidths=0)
    order = np.argsort(scene.strength(scene.values))[: np.sum(~np.isnan(scene.values))]
    paint = colors.to_rgba(scene.values[order])
    axes.scatter(*scene.points[order].T, s=30, c=paint, depthshade=False, linewidths=0)
    axes.scatter(*scene.cloud.T, s=5, color=CLOUD_COLOR)
    for i, (position, direction) in enumerate(zip(scene.positions, scene.directions)):
        axes.quiver(*position, *direction, length=ARROW_LENGTH, color=dipole_color(i))
    axes.set(xlabel=_MRI_AXES[0], ylabel=_MRI_AXES[1], zlabel=_MRI_AXES[2])
    axes.set_aspect("equal")
    x, y, _ = scene.foci[0] - scene.points.mean(axis=0)
    axes.view_init(25, np.degrees(np.arctan2(y, x)))


def _draw_dipole(axes: Axes, places: Array, color: str) -> None:
    anchor, tail, direction = places
    tip = tail + ARROW_LENGTH * direction
    style: dict[str, Any] = {"facecolor": color, "edgecolor": "w", "linewidth": 0.7}
    ends = tuple(tail), tuple(tip)
    axes.add_patch(
        FancyArrowPatch(
            *ends, mutation_scale=14, shrinkA=0, shrinkB=0, zorder=4, **style
        )
    )
    axes.scatter(anchor[0], anchor[1], s=22, zorder=5, **style)


def _draw_cloud(axes: Axes, points: Array) -> None:
    places, counts = np.unique(points, axis=0, return_counts=True)
    x, y = places.T
    sizes = 6 + 150 * counts / max(len(points), 1)
    axes.scatter(x, y, sizes, CLOUD_COLOR, edgecolors="w", linewidths=0.3, zorder=3)
