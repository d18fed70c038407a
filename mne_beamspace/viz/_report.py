"""Put a localization into an ``mne.Report``."""

import re

import mne

from mne_beamspace._core import Array
from mne_beamspace._draw.curves import draw_time_courses
from mne_beamspace._draw.scene import (
    Dipoles,
    Folder,
    Scene,
    listed,
    make_scene,
    peak_row,
)
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.html import html_table
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._workflows.confidence.result import Bootstrap

_NAME = re.compile(r"(\w+), dimension (\d+)(?:, (\S+) samples per dimension)?")


@verbose
def add_to_report(
    report: "mne.Report",
    stc: SourceMap,
    dipoles: Dipoles,
    forward: mne.Forward,
    *,
    title: str = "Localization",
    subjects_dir: Folder = None,
    bootstrap: Bootstrap | None = None,
    p_values: SourceMap | None = None,
    verbose: Verbose = None,
) -> None:
    """Add a section with the map, the time courses and a table of the results.

    The pictures are drawn without a display or OpenGL, so this runs on a cluster.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place. A section of the same title is replaced.
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The map.
    dipoles : list of mne.Dipole | mne.Dipole | None
        The dipoles. The method, dimension and samples per dimension are read from the
        ``name`` that a localizer gave them.
    forward : mne.Forward
        The forward from which the map came.
    title : str
        The title of the section, as plain text.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for the anatomy and the MNI positions. ``None``
        is that of the report, or else MNE's ``SUBJECTS_DIR``.
    bootstrap : Bootstrap | None
        The result of :func:`~mne_beamspace.bootstrap`, for the confidence radius.
    p_values : source estimate | None
        The second result of :func:`~mne_beamspace.permutation_test`.
    %(verbose)s
    """
    from matplotlib.figure import Figure

    from mne_beamspace._draw.figures import draw

    check_type("report", report, mne.Report)
    hint = "Pass the second result of permutation_test."
    check_type("p_values", p_values, *SourceMap.__args__, type(None), hint=hint)
    dipoles = listed("dipoles", dipoles, mne.Dipole)
    subjects_dir = subjects_dir or report.subjects_dir
    check_type("bootstrap", bootstrap, Bootstrap, type(None))
    resamples = bootstrap and bootstrap.dipoles
    scene = make_scene(stc, dipoles, forward, subjects_dir, resamples=resamples)
    tables = {
        f"Dipole {index + 1}": _dipole_rows(dipole, forward, scene)
        for index, dipole in enumerate(dipoles)
    }
    tables["Analysis"] = _analysis_rows(dipoles) | {"Sources scanned": len(stc.data)}
    tables["Confidence"] = _confidence_rows(bootstrap, p_values)
    html = "".join(html_table(name, rows) for name, rows in tables.items() if rows)

    figures = {"Map": draw(Figure(dpi=130, layout="constrained"), scene)}
    if dipoles:
        figures["Time courses"] = Figure((6, 2.6), dpi=130, layout="constrained")
        draw_time_courses(figures["Time courses"].subplots(), dipoles)
    place = {"section": title, "tags": ("beamspace",), "replace": True}
    for name, figure in figures.items():
        report.add_figure(figure, name, **place)
    if not dipoles:  # MNE replaces within a section, but removes only by tag
        stale = ("beamspace-stale",)
        report.add_html("", "Time courses", section=title, tags=stale, replace=True)
        report.remove(title="Time courses", tags=stale)
    report.add_html(html, "Results", **place)


def _dipole_rows(
    dipole: mne.Dipole, forward: mne.Forward, scene: Scene
) -> dict[str, object]:
    row = peak_row(dipole)
    position, folder = dipole.pos[row], scene.folder
    rows: dict[str, object] = {"Head position": _millimetres(1e3 * position)}
    if folder and (folder / "mri" / "transforms" / "talairach.xfm").is_file():
        mni = mne.head_to_mni(
            position, folder.name, forward["mri_head_t"], folder.parent
        )
        rows["MNI position"] = _millimetres(mni)
    moment, time = 1e9 * dipole.amplitude[row], 1e3 * dipole.times[row]
    rows["Peak moment"] = f"{moment:.1f} nAm at {time:.0f} ms"
    rows["Goodness of fit at the peak"] = f"{dipole.gof[row]:.0f} %"
    return rows


def _analysis_rows(dipoles: list[mne.Dipole]) -> dict[str, object]:
    match = _NAME.match(dipoles[0].name or "") if dipoles else None
    names = ("Method", "Dimension", "Independent samples per dimension")
    return {
        name: value
        for name, value in zip(names, match.groups() if match else ())
        if value
    }


def _confidence_rows(
    bootstrap: Bootstrap | None, p_values: SourceMap | None
) -> dict[str, object]:
    rows: dict[str, object] = {} if bootstrap is None else {**bootstrap._summary()}
    if p_values is not None:
        rows["Smallest p-value, corrected"] = f"{p_values.data.min():.2g}"
    return rows


def _millimetres(point: Array) -> str:
    return "({:.1f}, {:.1f}, {:.1f}) mm".format(*point)
