"""Put a result into an ``mne.Report``."""

import mne

from mne_beamspace._draw.shown import Dipoles
from mne_beamspace._methods.group.result import GroupModel
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._workflows.confidence.result import Bootstrap
from mne_beamspace._workflows.rhythms.api import Maps
from mne_beamspace.viz._report.result import read_result


@verbose
def add_to_report(
    report: "mne.Report",
    stc: SourceMap
    | SourceModel
    | GroupModel
    | list[SourceModel]
    | Bootstrap
    | Maps
    | None,
    dipoles: Dipoles | mne.Label | mne.Evoked | SourceMap | Maps = None,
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

    It opens with the answer, any warnings, and a picture. Folded below are a table of
    the dipoles, the data and their fit, the head, and what was decided for you. It says
    what could not be shown, and why. No display is needed.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place. A section of the same title is replaced.
    stc : source estimate | SourceModel | GroupModel | list | Bootstrap | dict | None
        The result, or the first part of it. ``None`` is for dipoles without a map. A
        list is that of :func:`~mne_beamspace.fit_components`.
    dipoles : list of mne.Dipole | mne.Dipole | mne.Label | mne.Evoked | dict | None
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
    >>> add_to_report(report, *scan_rhythms(epochs))  # doctest: +SKIP
    """
    from mne_beamspace.viz._report import (
        components,
        group,
        pictures,
        rhythms,
        section,
        tables,
    )

    check_type("report", report, mne.Report)
    check_type("inst", inst, mne.BaseEpochs, mne.Evoked, mne.Covariance, type(None))
    subjects_dir = subjects_dir or report.subjects_dir
    if isinstance(stc, GroupModel):
        group.add_group(report, stc, title)
        return
    if isinstance(stc, dict):
        tests = dipoles if p_values is None else p_values
        with mne.use_log_level("error"):
            rhythms.add_rhythms(report, stc, tests, forward, title, subjects_dir)
        return
    if isinstance(stc, list) or components.is_component(stc):
        with mne.use_log_level("error"):
            models = stc if isinstance(stc, list) else [stc]
            components.add_components(report, models, title, subjects_dir)
        return
    result = read_result(stc, dipoles, forward, subjects_dir, bootstrap, p_values)
    missing: list[str] = []
    details: list[section.Item] = []
    with mne.use_log_level("error"):
        answer = pictures.draw_answer(result, missing)
        if result.peaks:
            name = "Events" if result.record.of_events else "Sources"
            details.append((name, tables.write_dipoles(result)))
        details += pictures.draw_details(result, inst, missing)
        details.append(("Recording and method", tables.write_method(result, missing)))
        section.add_section(
            report, title, tables.write_summary(result), answer, details
        )
