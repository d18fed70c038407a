"""The section for ``scan_rhythms``: its peaks, and a picture of each place."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.noise.temporal import stretches
from mne_beamspace._draw.figures import draw, shows_anatomy
from mne_beamspace._draw.positions import draw_flat
from mne_beamspace._draw.rhythms import Row, add_time_frequency
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.grid import SourceMap
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.html import html_grid
from mne_beamspace.viz._report import section, tables
from mne_beamspace.viz._report.facts import millimetres, name_places
from mne_beamspace.viz._report.pictures import Picture
from mne_beamspace.viz._report.result import Result, read_result

_LEVEL = 0.05
_APART = 0.03  # metres; peaks that are nearer than this are at one place
_MOST_PLACES = 16  # that are drawn; each takes a second or two


@dataclass(frozen=True)
class _Band:
    """One band's maps."""

    name: str
    result: Result
    changes: SourceMap
    p_values: Array

    @property
    def edges(self) -> Array:
        """The times at which one window gives way to the next."""
        steps = np.arange(len(self.changes.times) + 1) - 0.5
        return self.changes.tmin + self.changes.tstep * steps

    def row(self, source: int) -> Row:
        """Get the course of one source."""
        name, settings = self.name, self.result.record.settings
        if "fmin" in settings:
            name += "\n{fmin:g}–{fmax:g} Hz".format(**settings)
        significant = self.p_values[source] <= _LEVEL
        return Row(name, self.edges, self.changes.data[source], significant)


class _Peak(NamedTuple):
    """The largest significant change of one sign, in a band and a neighbourhood."""

    band: _Band
    source: int
    window: int

    @property
    def change(self) -> float:
        """Its size in dB."""
        return float(self.band.changes.data[self.source, self.window])

    @property
    def time(self) -> float:
        """The middle of its window."""
        return float(self.band.changes.times[self.window])

    @property
    def p_value(self) -> float:
        """Its corrected p-value."""
        return float(self.band.p_values[self.source, self.window])

    @property
    def extent(self) -> Array:
        """The times between which it stays significant."""
        runs = stretches(self.band.row(self.source).significant)
        run = next(run for run in runs if self.window < run.stop)
        return self.band.edges[[run.start, run.stop]]


def add_rhythms(
    report: mne.Report,
    changes: Mapping[str, SourceMap],
    p_values: Any,
    forward: mne.Forward | None,
    title: str,
    subjects_dir: Folder,
) -> None:
    """Add the section."""
    bands = _read(changes, p_values, forward, subjects_dir)
    result = bands[0].result
    points = result.record.grid.positions[result.record.grid.scanned]
    peaks = [peak for band in bands for peak in _find_peaks(band, points)]
    places = _by_place(sorted(peaks, key=lambda peak: -abs(peak.change)), points)
    missing = [f"Only {_MOST_PLACES} places are drawn."] * (len(places) > _MOST_PLACES)
    if places:
        names = name_places(result.record, points[[own[0].source for own in places]])
        first = places[0][0]
        answer = [
            f"The largest significant change is of {first.band.name}, by "
            f"{first.change:+.1f} dB, in the {names[0]} at {first.time:z.2f} s."
        ]
        if others := len(places) - 1:
            answer.append(
                f"The power also changes at {others} other place(s). The slider shows "
                "them, and the table of peaks lists them."
            )
        details = [("Peaks", _tabulate(result, places, points))]
        shown = [own[0] for own in places[:_MOST_PLACES]]
        titles = [f"Place {number}, {name}" for number, name in enumerate(names, 1)]
    else:
        least = min(band.p_values.min() for band in bands)
        answer = [f"No change is significant. The smallest p-value is {least:.2g}."]
        details, shown = [], [_likeliest(bands)]
        titles = ["The likeliest change, which may well be chance"]
    captions = [
        f"{name}: {escape(peak.band.name)} at {peak.time:z.2f} s. An outline marks "
        f"where the corrected p-value is at most {_LEVEL}."
        for name, peak in zip(titles, shown)
    ]
    figures = [_draw(peak, bands, points) for peak in shown]
    # The bands have been stated one by one, among the decisions.
    settings = result.record.settings and {
        **result.record.settings,
        "fmin": None,
        "fmax": None,
    }
    whole = replace(result, record=replace(result.record, settings=settings))
    section.add_section(
        report,
        title,
        tables.summarize(result.record, answer),
        Picture("Map", figures, captions),
        [*details, ("Recording and method", tables.write_method(whole, missing))],
    )


def _read(
    changes: Mapping[str, SourceMap],
    p_values: Any,
    forward: mne.Forward | None,
    subjects_dir: Folder,
) -> list[_Band]:
    hint = "Pass both results of scan_rhythms."
    check_type("With a dict of changes, the p-values", p_values, Mapping, hint=hint)
    bands = []
    for name, stc in changes.items():
        result, own = read_result(stc, None, forward, subjects_dir), p_values.get(name)
        values = getattr(own, "data", np.zeros(0))
        if values.shape != stc.data.shape or values.min() < 0 or values.max() > 1:
            raise ValueError(f"There are no p-values that fit {name!r}. {hint}")
        bands.append(_Band(str(name), result, stc, values))
    if not bands:
        raise ValueError(f"There is no band to show. {hint}")
    return bands


def _find_peaks(band: _Band, points: Array) -> Iterator[_Peak]:
    for sign in (1, -1):
        sizes = sign * band.changes.data * (band.p_values <= _LEVEL)
        sources = np.flatnonzero(sizes.max(axis=1) > 0)
        best = sizes[sources].max(axis=1)
        pairs = KDTree(points[sources]).query_pairs(_APART, output_type="ndarray")
        lower = np.where(np.less(*best[pairs.T]), *pairs.T)
        for source in np.delete(sources, lower):
            yield _Peak(band, int(source), int(sizes[source].argmax()))


def _by_place(peaks: list[_Peak], points: Array) -> list[list[_Peak]]:
    """Put each peak with the first larger one that is near."""
    places: list[list[_Peak]] = []
    for peak in peaks:
        for own in places:
            if np.linalg.norm(points[own[0].source] - points[peak.source]) < _APART:
                own.append(peak)
                break
        else:
            places.append([peak])
    return places


def _likeliest(bands: list[_Band]) -> _Peak:
    band = min(bands, key=lambda band: band.p_values.min())
    sizes = np.abs(band.changes.data) * (band.p_values == band.p_values.min())
    return _Peak(band, *divmod(int(sizes.argmax()), sizes.shape[1]))


def _tabulate(result: Result, places: list[list[_Peak]], points: Array) -> str:
    record, mni = result.record, result.record.to_mni(points)
    frame, positions = ("Head", 1e3 * points) if mni is None else ("MNI", mni)
    rows = [
        [
            f"{number}. {name}",
            millimetres(positions[peak.source]),
            peak.band.name,
            f"{peak.change:+.1f} dB",
            f"{peak.time:z.2f} s",
            "{:z.2f} to {:z.2f} s".format(*peak.extent),
            f"{peak.p_value:.2g}",
        ]
        for number, own in enumerate(places, 1)
        for peak, name in zip(own, name_places(record, points[[p.source for p in own]]))
    ]
    header = [
        "Place",
        f"{frame} position",
        "Band",
        "Change",
        "Peak",
        "Significant",
        "p",
    ]
    return html_grid("Peaks, with corrected p-values", header, rows)


def _draw(peak: _Peak, bands: list[_Band], points: Array) -> Figure:
    """Map the significant changes in the peak's window, beside its place's courses."""
    result, at = peak.band.result, np.s_[:, [peak.window]]
    shown = peak.band.p_values[at] <= max(_LEVEL, peak.p_value)
    record = replace(result.record, values=peak.band.changes.data[at] * shown)
    scene = replace(result, record=record).make_scene(False)
    limit, place = np.abs(record.values).max() or 1.0, points[peak.source]
    scene = replace(
        scene,
        limits=(-limit, limit),
        positions=1e3 * record.grid.to_mri(place),
        directions=np.zeros((1, 3)),
    )
    figure = Figure(dpi=110, layout="constrained")
    (draw if shows_anatomy(scene) else draw_flat)(figure, scene)
    return add_time_frequency(figure, [band.row(peak.source) for band in bands])
