"""Search the whole brain, for those who have no region of interest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from mne_beamspace._core.method import Method
from mne_beamspace._prepare.design_record import record_of
from mne_beamspace._prepare.inputs import Inputs, Instance, read_inputs
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import check_data, read_head
from mne_beamspace._prepare.regions import OneRegion
from mne_beamspace._solve.results import Localization, make_results
from mne_beamspace._solve.steps import refined
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, logger, verbose
from mne_beamspace._workflows.brain.search import Search, Tiles
from mne_beamspace._workflows.methods import make_method


@verbose
@fill_docs
def scan_brain(
    inst: Instance,
    forward: mne.Forward | None = None,
    *,
    method: str = "mldf",
    strategy: str = "tiles",
    labels: Sequence[OneRegion] | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> Localization:
    """Localize with no region of interest.

    A first pass over all sources finds where to look. The dipoles are then fitted
    together, in beamspaces for ever smaller regions around those places.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data, of a kind that ``method`` takes.
    method : str
        The name of a localizer, such as ``"mldf"``, ``"music"`` or ``"mvb"``.
    strategy : "tiles" | "coarse_to_fine"
        The first pass: one beamspace for each of many small regions, or one for the
        whole brain, which is faster.
    labels : list | None
        The tiles, each a region as in :func:`mldf`; they may overlap. Sources in none
        of them are left out, with either strategy. ``None`` divides the source space
        into compact tiles.
    n_jobs : int | None
        The number of tiles to work on at once, as in joblib.
    **options
        Keywords of the localizer, such as ``tmin``, ``tmax``, ``n_dipoles`` and
        ``bem``. ``beamspace`` may be ``"auto"``, an integer or ``None``.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is that of the first pass. Each tile reaches 15 mm into its neighbours, and
    their maps are blended there.
    """
    check_choice("strategy", strategy, ["tiles", "coarse_to_fine"])
    if "label" in options:
        raise TypeError(
            f"scan_brain takes a list as labels. For one label, call {method}."
        )
    localizer, shared = make_method(method, options)
    if shared.symmetric or shared.n_dipoles == "each":
        raise ValueError("For symmetric=True or n_dipoles='each', call mldf itself.")
    inputs = _read(localizer, inst, forward, labels, shared)
    head = read_head(inputs, shared)
    search = Search.of(inputs.noise.form_of(localizer), inputs, shared.n_dipoles)

    tiles = None
    if strategy == "tiles":
        tiles = Tiles.of(search, labels, n_jobs)
        first = tiles.locate()
    else:
        logger.info(f"Scanning all {len(inputs.region)} sources in one beamspace")
        first = search.fit(np.arange(len(inputs.region)), final=False)[2]
    problem, stats, fit = search.zoom(first)
    if tiles is not None and len(fit.dipoles) > 1 and search.method.has_posterior:
        fit = replace(fit, values=tiles.map_each(fit.dipoles))
    problem = replace(problem, region=inputs.region, head=head)
    return make_results(problem, stats, refined(problem, stats, fit))


def _read(
    method: Method,
    inst: Instance,
    forward: mne.Forward | None,
    labels: Sequence[OneRegion] | None,
    options: Options,
) -> Inputs:
    check_data(method, inst)
    if labels is not None and type(labels) not in (list, tuple):
        raise TypeError(
            f"labels must be a list of regions or None, got {type(labels).__name__}. "
            f"To search one region, call {method.name}."
        )
    if record_of(options.beamspace) is not None:
        raise TypeError(
            "A Beamspace serves one region, and scan_brain designs one for each of "
            "many. Pass beamspace='auto' or a dimension."
        )
    return read_inputs(inst, forward, labels, options)
