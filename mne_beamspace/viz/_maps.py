"""The public functions that draw maps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np

from mne_beamspace._draw.brain import draw_brain
from mne_beamspace._draw.curves import finish
from mne_beamspace._draw.scene import Scene, make_scene
from mne_beamspace._draw.shown import Dipoles, shown_record
from mne_beamspace._methods.beamspace.api import Beamspace
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._utils.checks import check_choice, check_type
from mne_beamspace._utils.logging import Verbose, verbose, warn
from mne_beamspace._workflows.confidence.result import Bootstrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@verbose
def plot_localization(
    stc: SourceMap,
    dipoles: Dipoles,
    forward: mne.Forward | None = None,
    *,
    subjects_dir: Folder = None,
    patches: mne.Label | Sequence[mne.Label] = (),
    bootstrap: Bootstrap | None = None,
    surface: str = "inflated",
    clim: tuple[float, float] | None = None,
    backend: str = "3d",
    show: bool = True,
    verbose: Verbose = None,
) -> "mne.viz.Brain | Figure":
    """Draw a map with its dipoles, turned to face the source.

    A cortical map is drawn on the subject's surface with its region outlined. A volume
    or mixed one is drawn on three slices of the MRI through each dipole. Discrete
    sources, and volumes without an MRI, are drawn as points in space.

    Parameters
    ----------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The map. Of several time points, that of the peak is drawn, and of a vector
        estimate its magnitude. Large values stand out, so draw p-values as their
        negative logarithm.
    dipoles : list of mne.Dipole | mne.Dipole | None
        The dipoles. Each arrow shows the flow of current at the peak of its field.
        Single events are drawn as dots.
    forward : mne.Forward | None
        The forward from which the map came. It is needed only if the map has been
        changed or read from a file.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder. ``None`` is MNE's ``SUBJECTS_DIR``.
    patches : mne.Label | list of mne.Label
        Further areas to outline on the cortex.
    bootstrap : Bootstrap | None
        Resampled positions, drawn as dots that grow with their frequency.
    surface : "inflated" | "white" | "pial"
        On the inflated surface, each dipole sits on the vertex nearest to it, and its
        arrow keeps the direction that it has in the head. The others are see-through,
        with the dipoles at their true positions.
    clim : tuple of float | None
        The values at which the colour starts and is full. ``None`` colours the upper
        70 %% of the map's range, or more to reach the weakest dipole. Opposite values
        give a scale that diverges from zero, as a signed map gets by default. A
        posterior by default shows its 50 %% and 95 %% credible regions instead: the
        smallest regions that hold the source with those probabilities.
    backend : "3d" | "matplotlib"
        What draws the cortex. ``"matplotlib"`` makes a still picture, and needs neither
        a display nor the ``viz`` extra.
    show : bool
        Whether to show the figure.
    %(verbose)s

    Returns
    -------
    figure : mne.viz.Brain | matplotlib.figure.Figure
        A ``Brain`` for a cortical map with ``backend="3d"``, else a figure.
    """
    check_type("bootstrap", bootstrap, Bootstrap, type(None))
    scene = make_scene(
        shown_record(stc, dipoles, forward),
        subjects_dir,
        patches=patches,
        resamples=bootstrap and bootstrap.dipoles,
        clim=clim,
    )
    return _render(scene, surface, backend, show)


@verbose
def plot_gain(
    beamspace: Beamspace,
    forward: mne.Forward,
    *,
    subjects_dir: Folder = None,
    backend: str = "3d",
    show: bool = True,
    verbose: Verbose = None,
) -> "mne.viz.Brain | Figure":
    """Draw the fraction of each source's energy that a beamspace passes.

    Parameters
    ----------
    beamspace : Beamspace
        The beamspace. Its region is outlined, if ``forward`` has its sources.
    forward : mne.Forward
        The sources, inside the region or not.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder. ``None`` is MNE's ``SUBJECTS_DIR``.
    backend : "3d" | "matplotlib"
        What draws the cortex, as in :func:`plot_localization`.
    show : bool
        Whether to show the figure.
    %(verbose)s

    Returns
    -------
    figure : mne.viz.Brain | matplotlib.figure.Figure
        A ``Brain`` for a cortical forward with ``backend="3d"``, else a figure.
    """
    check_type("beamspace", beamspace, Beamspace)
    gain = beamspace.gain(forward)
    scene = make_scene(shown_record(gain, None, forward), subjects_dir, clim=(0, 1))
    scene = replace(scene, quantity="Energy passed (fraction)")
    if (designed := beamspace._record.find(forward)) is not None:
        scene = replace(scene, region=np.isin(range(forward["nsource"]), designed))
    return _render(scene, "inflated", backend, show)


def _render(
    scene: Scene, surface: str, backend: str, show: bool
) -> "mne.viz.Brain | Figure":
    check_choice("surface", surface, ["inflated", "white", "pial"])
    check_choice("backend", backend, ["3d", "matplotlib"])
    if scene.grid.kind == "surface" and backend == "3d":
        return draw_brain(scene, surface, show)
    if scene.grid.kind == "surface" and scene.folder is None:
        warn("Drawing the sources as points. For the cortex, pass subjects_dir.")
    elif scene.grid.kind != "surface" and scene.patches:
        warn(f"Patches are not drawn on a {scene.grid.kind} source space.")

    import matplotlib.pyplot as plt

    from mne_beamspace._draw.figures import draw

    return finish(draw(plt.figure(layout="constrained"), scene, surface), show)
