"""The figures of a section, each with a caption that says how to read it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mne_beamspace._core.noise.temporal import stretches
from mne_beamspace._draw.curves import draw_time_courses
from mne_beamspace._draw.figures import draw, shows_anatomy
from mne_beamspace._draw.positions import (
    draw_cluster,
    draw_flat,
    draw_path,
    draw_sensors,
)
from mne_beamspace._draw.sensors import draw_event, draw_topographies, draw_traces
from mne_beamspace._draw.sources import draw_counts
from mne_beamspace._solve.peaks import field_measures
from mne_beamspace.viz._report.result import Result

_MOST_EVENTS = 100  # that are drawn; each takes about a second, and 0.1 MB
_REGIONS = (
    "A source lies in its orange region with a probability of 95 %, and in the red one "
    "with 50 %."
)


class Picture(NamedTuple):
    """A figure with its caption, or several to leaf through with theirs."""

    title: str
    figure: Figure | list[Figure]
    caption: str | list[str]


def draw_answer(result: Result, missing: list[str]) -> Picture:
    """Draw the map and the dipoles; of events, only those that pass."""
    record = result.record
    if record.of_events:
        dipoles = [peak.dipole for peak in compress(result.peaks, result.passes)]
        points = record.grid.positions[record.grid.scanned]
        nearest = KDTree(points).query(np.reshape([d.pos for d in dipoles], (-1, 3)))[1]
        counts = np.bincount(nearest, minlength=len(points))[:, None]
        record = replace(record, dipoles=dipoles, traces=None, posteriors=[])
        record = replace(record, values=counts, quantity="Events that pass")
    return _map("Map", replace(result, record=record), False, missing)


def draw_details(result: Result, inst: object, missing: list[str]) -> Iterator[Picture]:
    """Draw all else that can be drawn, and add to ``missing`` what cannot."""
    record = result.record
    if record.traces is not None:
        try:
            yield from _traces(result, missing)
        except (RuntimeError, ValueError) as error:  # of sensors that have no layout
            missing.append(f"MNE could not draw the topographies: {error}")
    elif isinstance(inst, mne.BaseEpochs | mne.Evoked):
        average = inst if isinstance(inst, mne.Evoked) else inst.copy().average()
        yield Picture("Data", draw_traces(_figure(), average), "The average of inst.")
    else:
        missing.append("No traces were recorded, and so there are no topographies.")
    if record.count_probabilities is not None:
        figure = _figure(5, 2.2)
        draw_counts(figure.subplots(), record.count_probabilities)
        caption = "The count includes sources that are too faint to be placed."
        yield Picture("Number of sources", figure, caption)
    if record.posteriors and not (
        record.of_events or result.make_scene(False).credible
    ):
        yield _map("Credible regions", result, True, [])
    yield from _dipoles(result)
    if record.sensors is not None:
        figure = draw_sensors(_figure(), record.sensors, record.grid.positions)
        caption = "The forward's sensors should lie evenly around its source points."
        yield Picture("Sensors and head", figure, caption)


def _traces(result: Result, missing: list[str]) -> Iterator[Picture]:
    record, traces, index = result.record, result.record.traces, 0
    assert traces is not None
    description = traces.description
    if record.of_events:
        index = int(np.argsort([p.snr for p in result.peaks])[len(result.peaks) // 2])
        description = f"Event {index + 1}, which is of the median size"
    quiet = [traces.times[part][[0, -1]] for part in stretches(traces.quiet)]
    window = traces.times[traces.window][[0, -1]]
    figure = draw_traces(_figure(), record.measured(index), window, quiet)
    yield Picture("Data", figure, f"{description}, on the channels that were used.")
    if traces.fitted is None or not traces.fitted.any():
        missing.append("This result predicts no field, so there are no topographies.")
    elif record.of_events:
        yield _events(result, window, missing)
    else:
        time = _time_of_fields(result)
        caption = (
            f"The fields at {1e3 * time:z.0f} ms. After a good fit, the residual is no "
            "larger than the noise outside the window."
        )
        figure = draw_topographies(_figure(), record.split(), time)
        yield Picture("Fit at the sensors", figure, caption)


def _time_of_fields(result: Result) -> float:
    """Take the peak of the strongest dipole or, without one, that of the field."""
    if result.peaks:
        return float(result.peaks[0].dipole.times[0])
    sample = field_measures(result.record, 0)[0].argmax()
    return float(result.record.split()["Measured"].times[sample])


def _events(result: Result, window: np.ndarray, missing: list[str]) -> Picture:
    record = result.record
    if len(result.peaks) > _MOST_EVENTS:
        missing.append(f"Only {_MOST_EVENTS} events are drawn, those that pass first.")
    figures, captions = [], []
    for i in sorted(np.argsort(~result.passes, kind="stable")[:_MOST_EVENTS]):
        dipole, snr, explained = result.peaks[i]
        parts = record.measured(i), record.split(i)
        figures.append(draw_event(_figure(), *parts, window, dipole.times[0]))
        captions.append(
            f"Event {i + 1} {'passes' if result.passes[i] else 'fails'}. At "
            f"{1e3 * dipole.times[0]:z.0f} ms, the signal-to-noise ratio is {snr:.1f}, "
            f"and the dipole explains {explained:.0f} % of the field."
        )
    return Picture("Each event", figures, captions)


def _map(title: str, result: Result, credible: bool, missing: list[str]) -> Picture:
    scene, of_events = result.make_scene(credible), result.record.of_events
    caption = _REGIONS if scene.credible and scene.has_colors else ""
    if of_events and not len(scene.cloud):
        caption = "No event passes, so none is drawn here. The cluster below has all."
    elif of_events:
        caption = (
            "The dark dots are the events that pass. Where several share a point, the "
            "dot is larger, and may hide the colour that counts them."
        )
    elif len(scene.cloud):
        caption += " Each dark dot is a resample."
    if not shows_anatomy(scene):
        missing.append(
            "The sources are drawn as points. The cortex or the MRI needs "
            "subjects_dir, with the subject's surfaces or T1.mgz."
        )
        figure = draw_flat(_figure(), scene)
        return Picture(title, figure, f"Head coordinates. {caption}")
    if len(scene.positions) and result.record.settings.get("induced"):
        caption += " Each arrow shows the axis along which a current oscillates."
    elif len(scene.positions):
        caption += " Each arrow shows a current at its peak."
    return Picture(title, draw(_figure(), scene), caption.strip())


def _dipoles(result: Result) -> Iterator[Picture]:
    dipoles, points = result.record.dipoles, result.record.grid.positions
    if dipoles and result.record.of_events:
        figure = draw_cluster(_figure(), [peak.dipole for peak in result.peaks], points)
        caption = "All events. A circle gives a clear one's widest 95 % limit."
        yield Picture("Cluster", figure, caption)
        return
    if result.is_path:
        caption = "A line joins clear positions, but not across a jump."
        yield Picture("Path", draw_path(_figure(), dipoles[0], points), caption)
    if dipoles and len(dipoles[0].times) > 1:
        figure = _figure(6.5, 2.6)
        draw_time_courses(figure.subplots(), dipoles)
        caption = "The band is the 95 % confidence limit of the moment."
        yield Picture("Time courses", figure, caption if dipoles[0].conf else "")


def _figure(width: float = 6, height: float = 4) -> Figure:
    """Make a figure that pyplot does not know, so that no display is needed."""
    return Figure((width, height), dpi=110, layout="constrained")
