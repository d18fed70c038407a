"""Put a result into an ``mne.Report``."""

import mne

from mne_beamspace._draw.scene import Folder
from mne_beamspace._draw.shown import Dipoles
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._workflows.confidence.result import Bootstrap
from mne_beamspace.viz._report.result import read_result


@verbose
def add_to_report(
    report: "mne.Report",
    stc: SourceMap | SourceModel | Bootstrap | None,
    dipoles: Dipoles | mne.Label | mne.Evoked | SourceMap = None,
    forward: mne.Forward | None = None,
    *,
    inst: mne.BaseEpochs | mne.Evoked | mne.Covariance | None = None,
    title: str = "Localization",
    subjects_dir: Folder = None,
    bootstrap: Bootstrap | None = None,
    p_values: SourceMap | None = None,
    verbose: Verbose = None,
) -> None:
    """Add a section that lets a reader judge a result.

    It shows the data, the fit at the sensors, the sources with their credible regions
    and time courses, a table, what was decided for you, and every warning. It says
    what could not be shown, and why. No display is needed.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place. A section of the same title is replaced.
    stc : source estimate | SourceModel | Bootstrap | None
        The result, or the first part of it. ``None`` is for dipoles without a map.
    dipoles : list of mne.Dipole | mne.Dipole | mne.Label | mne.Evoked | None
        The second part of the result, if it has one: dipoles, the best patch, the
        field of an imaged patch, or the p-values of a test.
    forward : mne.Forward | None
        The forward from which the result came. It is needed only for a map that has
        been changed or read from a file.
    inst : mne.Epochs | mne.Evoked | None
        The data, whose average is drawn beside such a map. Any other result has its
        own record of them.
    title : str
        The title of the section, as plain text.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for the anatomy, the MNI positions and the
        anatomical labels. ``None`` is that of the report, or MNE's ``SUBJECTS_DIR``.
    bootstrap : Bootstrap | None
        The result of :func:`~mne_beamspace.bootstrap`, for the confidence radius.
    p_values : source estimate | None
        The second result of :func:`~mne_beamspace.permutation_test`.
    %(verbose)s

    Notes
    -----
    The section draws what the analysis recorded. A map leads back to that record until
    it is changed or saved to a file; a ``SourceModel`` always does.

    Examples
    --------
    >>> add_to_report(report, model)  # doctest: +SKIP
    >>> add_to_report(report, stc, dipoles)  # doctest: +SKIP
    """
    from mne_beamspace.viz._report.pictures import TITLES, draw_pictures
    from mne_beamspace.viz._report.tables import write_tables

    check_type("report", report, mne.Report)
    check_type("inst", inst, mne.BaseEpochs, mne.Evoked, mne.Covariance, type(None))
    subjects_dir = subjects_dir or report.subjects_dir
    result = read_result(stc, dipoles, forward, subjects_dir, bootstrap, p_values)
    missing: list[str] = []
    with mne.use_log_level("error"):
        pictures = list(draw_pictures(result, inst, missing))
        html = write_tables(result, missing)

    place = {"section": title, "tags": ("beamspace",), "replace": True}
    report.add_html(html, "Results", **place)
    for name, figure, caption in pictures:
        report.add_figure(figure, name, caption=caption or None, **place)
    # MNE replaces within a section, but removes only by tag.
    for name in set(TITLES) - {picture.title for picture in pictures}:
        report.add_html(
            "", name, section=title, tags=("beamspace-stale",), replace=True
        )
        report.remove(title=name, tags=("beamspace-stale",))
