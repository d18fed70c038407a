"""The figures of a section, each with a caption that says how to read it."""

from collections.abc import Iterator
from typing import NamedTuple

import mne
from matplotlib.figure import Figure

from mne_beamspace._draw.curves import draw_time_courses
from mne_beamspace._draw.figures import draw, shows_anatomy
from mne_beamspace._draw.positions import draw_cluster, draw_flat, draw_path
from mne_beamspace._draw.scene import Scene
from mne_beamspace._draw.sensors import draw_topographies, draw_traces
from mne_beamspace._draw.sources import draw_counts
from mne_beamspace._prepare.regions import source_positions
from mne_beamspace.viz._report.result import Result
from mne_beamspace.viz._report.sensors import Data, localized_response, topographies

TITLES = (
    "Data",
    "Fit at the sensors",
    "Number of sources",
    "Map",
    "Credible regions",
    "Path",
    "Cluster",
    "Time courses",
)

_REGIONS = (
    "A source lies in its orange region with a probability of 95 %, and in the red one "
    "with 50 %."
)


class Picture(NamedTuple):
    """A figure under one of the ``TITLES``."""

    title: str
    figure: Figure
    caption: str


def draw_pictures(
    result: Result, inst: Data | mne.Covariance | None, missing: list[str]
) -> Iterator[Picture]:
    """Draw all that can be drawn, and add a sentence to ``missing`` for the rest."""
    if inst is None:
        missing.append("The traces and the topographies need the data, as inst.")
    elif isinstance(inst, mne.Covariance):
        missing.append("A covariance has no traces and no topographies.")
    else:
        yield from _sensors(result, inst, missing)
    if result.model is not None:
        figure = _figure(5, 2.2)
        draw_counts(figure.subplots(), result.model.count_probabilities)
        caption = "The count includes sources that are too faint to be placed."
        yield Picture("Number of sources", figure, caption)
    yield from _maps(result, missing)
    yield from _dipoles(result)


def _sensors(result: Result, inst: Data, missing: list[str]) -> Iterator[Picture]:
    analysis, response = result.analysis, localized_response(result, inst)
    figure = draw_traces(_figure(), response.evoked, analysis.times, analysis.quiet)
    caption = f"{response.description}, on the channels that were used."
    if isinstance(inst, mne.BaseEpochs) and not result.is_cluster:
        caption += " The differences between the epochs count as noise at all times."
    yield Picture("Data", figure, caption)
    if (split := topographies(result, response)) is None:
        missing.append("This result predicts no field, so there are no topographies.")
        return
    try:
        figure = draw_topographies(_figure(), *split)
    except (RuntimeError, ValueError) as error:  # MNE's, for sensors it cannot lay out
        missing.append(f"MNE could not draw the topographies: {error}")
        return
    caption = (
        f"The fields at {1e3 * split[1]:.0f} ms, where the fit is strongest. After a "
        "good fit, the residual is no larger than the noise outside the window."
    )
    yield Picture("Fit at the sensors", figure, caption)


def _maps(result: Result, missing: list[str]) -> Iterator[Picture]:
    scene = result.scene
    if not shows_anatomy(scene):
        missing.append(
            "The sources are drawn as points. The cortex or the MRI needs "
            "subjects_dir, with the subject's surfaces or T1.mgz."
        )
    yield _map("Map", result, scene)
    if result.analysis.whereabouts and not scene.credible:
        yield _map("Credible regions", result, result.make_scene(credible=True))


def _map(title: str, result: Result, scene: Scene) -> Picture:
    caption = _REGIONS if scene.credible else ""
    if not shows_anatomy(scene):
        points = source_positions(result.forward)
        marked = [] if result.is_cluster else result.dipoles
        figure = draw_flat(_figure(), scene, points, marked)
        return Picture(title, figure, f"Head coordinates. {caption}")
    if len(scene.positions):
        caption += " Each arrow shows a current at its peak."
    if len(scene.cloud):
        caption += " Each dark dot is an event or a resample."
    return Picture(title, draw(_figure(), scene), caption.strip())


def _dipoles(result: Result) -> Iterator[Picture]:
    dipoles, points = result.dipoles, source_positions(result.forward)
    if result.is_cluster:
        caption = "Head coordinates. A circle gives a clear event's widest 95 % limit."
        yield Picture("Cluster", draw_cluster(_figure(), dipoles, points), caption)
        return
    if result.is_path:
        caption = (
            "Head coordinates. A line joins clear positions, but not across a jump."
        )
        yield Picture("Path", draw_path(_figure(), dipoles[0], points), caption)
    if dipoles:
        figure = _figure(6.5, 2.6)
        draw_time_courses(figure.subplots(), dipoles)
        caption = "The band is the 95 % confidence limit of the moment."
        yield Picture("Time courses", figure, caption if dipoles[0].conf else "")


def _figure(width: float = 6, height: float = 4) -> Figure:
    """Make a figure that pyplot does not know, so that no display is needed."""
    return Figure((width, height), dpi=110, layout="constrained")
