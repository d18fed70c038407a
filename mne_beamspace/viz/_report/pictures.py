"""The figures of a section, each with a caption that says how to read it."""

from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_beamspace._core.noise.temporal import stretches
from mne_beamspace._draw.curves import draw_time_courses
from mne_beamspace._draw.figures import draw, shows_anatomy
from mne_beamspace._draw.positions import draw_cluster, draw_flat, draw_path
from mne_beamspace._draw.scene import Scene, peak_row
from mne_beamspace._draw.sensors import draw_topographies, draw_traces
from mne_beamspace._draw.sources import draw_counts
from mne_beamspace._solve.record import Record
from mne_beamspace.viz._report.result import Result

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
    result: Result, inst: object, missing: list[str]
) -> Iterator[Picture]:
    """Draw all that can be drawn, and add a sentence to ``missing`` for the rest."""
    record = result.record
    if record.traces is not None:
        yield from _sensors(record, missing)
    elif isinstance(inst, mne.BaseEpochs | mne.Evoked):
        average = inst if isinstance(inst, mne.Evoked) else inst.copy().average()
        figure = draw_traces(_figure(), average, None, [])
        yield Picture("Data", figure, "The average of inst.")
    else:
        missing.append("No traces were recorded, and so there are no topographies.")
    if record.count_probabilities is not None:
        figure = _figure(5, 2.2)
        draw_counts(figure.subplots(), record.count_probabilities)
        caption = "The count includes sources that are too faint to be placed."
        yield Picture("Number of sources", figure, caption)
    yield from _maps(result, missing)
    yield from _dipoles(result)


def _sensors(record: Record, missing: list[str]) -> Iterator[Picture]:
    traces, index = record.traces, 0
    assert traces is not None
    description = traces.description
    if record.of_events:
        fits = [dipole.gof[peak_row(dipole)] for dipole in record.dipoles]
        index = int(np.argsort(fits)[len(fits) // 2])
        description = f"Event {index + 1}, whose goodness of fit is the median"
    quiet = [traces.times[part][[0, -1]] for part in stretches(traces.quiet)]
    window = traces.times[traces.window][[0, -1]]
    figure = draw_traces(_figure(), record.measured(index), window, quiet)
    yield Picture("Data", figure, f"{description}, on the channels that were used.")
    parts = record.split(index)
    if not parts or not parts["Fitted"].data.any():
        missing.append("This result predicts no field, so there are no topographies.")
        return
    fitted = parts["Fitted"]
    kinds = np.array(fitted.get_channel_types())
    power = [np.sum(fitted.data[kinds == kind] ** 2, axis=0) for kind in set(kinds)]
    split = parts, fitted.times[np.argmax(sum(own / (own.max() or 1) for own in power))]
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
    if result.record.posteriors and not scene.credible:
        yield _map("Credible regions", result, result.make_scene(credible=True))


def _map(title: str, result: Result, scene: Scene) -> Picture:
    caption = _REGIONS if scene.credible else ""
    if not shows_anatomy(scene):
        points = result.record.grid.positions
        marked = [] if result.record.of_events else result.record.dipoles
        figure = draw_flat(_figure(), scene, points, marked)
        return Picture(title, figure, f"Head coordinates. {caption}")
    if len(scene.positions):
        caption += " Each arrow shows a current at its peak."
    if len(scene.cloud):
        caption += " Each dark dot is an event or a resample."
    return Picture(title, draw(_figure(), scene), caption.strip())


def _dipoles(result: Result) -> Iterator[Picture]:
    dipoles, points = result.record.dipoles, result.record.grid.positions
    if result.record.of_events:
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
