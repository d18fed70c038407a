"""Find all the sources of a response."""

import mne
import numpy as np

from mne_beamspace._core.mldf import Mldf
from mne_beamspace._methods.sources.build import make_source_model
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.steps import for_search, statistics
from mne_beamspace._utils.checks import check_count, check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose

_MOST_SOURCES = 30  # more than any array of sensors tells apart in one window


@verbose
@fill_docs
def find_sources(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    max_sources: int = 8,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    induced: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    head_error: float | None = None,
    subjects_dir: Folder = None,
    rng: int | np.random.Generator | None = None,
    verbose: Verbose = None,
) -> SourceModel:
    """Find all the sources of a response, and say how sure each one is.

    The number of sources need not be known, and may turn out to be zero. Their time
    courses may be correlated.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    noise_cov : mne.Covariance | None
        A covariance of single trials, which is trusted as far as the data's own noise
        agrees with it. ``None`` estimates the noise from the data alone.
    max_sources : int
        The most sources to consider, up to 30.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for MNI positions and anatomical names in a
        person's own brain. ``None`` is MNE's ``SUBJECTS_DIR``.
    rng : int | numpy.random.Generator | None
        Not used, as the result involves no chance.

    Returns
    -------
    model : SourceModel
        The sources, with their probabilities and credible regions.

    See Also
    --------
    mldf : Fit a stated number of dipoles.
    """
    max_sources = check_count("max_sources", max_sources, maximum=_MOST_SOURCES)
    check_type("noise_cov", noise_cov, mne.Covariance, type(None))
    options = Options.among(locals(), n_dipoles="auto")
    method = Mldf()
    problem = prepare(method, inst, forward, label, options)
    stats = statistics(problem)
    posterior = method.weigh_counts(
        for_search(problem, stats), problem.sources, max_sources
    )
    return make_source_model(problem, stats, posterior)
