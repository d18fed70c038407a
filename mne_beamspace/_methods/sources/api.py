"""Find all the sources of a response."""

import mne
import numpy as np

from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.sources.model import make_model
from mne_beamspace._core.sources.sampler import N_CHAINS, run_chain
from mne_beamspace._core.sources.summary import Posterior, summarize
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.sources.build import make_source_model
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem, most_dipoles, prepare
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.steps import statistics
from mne_beamspace._utils.checks import check_count, check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, progress, verbose, warn

_MOST_SOURCES = 30  # more than any array of sensors tells apart in one window
_LONG_WORK = 2e6  # entries of the lead field, from which a run takes over a second
_MAX_DISAGREEMENT = 0.7  # chains that mix stay far closer than this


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
    {forward}
    {label}
    {window}
    {beamspace}
    noise_cov : mne.Covariance | None
        A covariance of single trials, which is trusted as far as the data's own noise
        agrees with it. ``None`` estimates the noise from the data alone.
    max_sources : int
        The most sources to consider, up to 30.
    {bem}
    {rank}
    {contrast}
    {induced}
    fmin, fmax : float | None
        The band of the response in Hz, which ``induced`` needs. Without either, a
        smooth response is favoured as far as the data agree.
    {head_error}
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for MNI positions and anatomical names in a
        person's own brain. ``None`` is MNE's ``SUBJECTS_DIR``.
    {rng}
    %(verbose)s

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
    generator = np.random.default_rng(rng)
    options = Options(
        tmin=tmin,
        tmax=tmax,
        beamspace=beamspace,
        noise_cov=noise_cov,
        n_dipoles="auto",
        bem=bem,
        trans=trans,
        rank=rank,
        contrast=contrast,
        induced=induced,
        fmin=fmin,
        fmax=fmax,
        head_error=head_error,
        subjects_dir=subjects_dir,
    )
    problem = prepare(Mldf(fmin, fmax), inst, forward, label, options)
    stats = statistics(problem)
    posterior = _sample(problem, stats, max_sources, generator)
    _check_posterior(posterior, max_sources)
    evidence = problem.method.scan(stats, problem.sources, 1).evidence
    return make_source_model(problem, stats, posterior, evidence)


def _sample(
    problem: Problem, stats: Statistics, max_sources: int, rng: np.random.Generator
) -> Posterior:
    """Run independent chains, and sort their draws into sources."""
    sources = problem.sources
    model = make_model(
        stats, sources, problem.region.background().sources(problem.space)
    )
    n_places = min(max_sources, most_dipoles(sources))
    runs = (run_chain(model, n_places, rng) for _ in range(N_CHAINS))
    is_long = sources.gain.size > _LONG_WORK
    chains = list(progress(runs, N_CHAINS, "Sampling") if is_long else runs)
    return summarize(chains, sources.positions, max_sources)


def _check_posterior(posterior: Posterior, max_sources: int) -> None:
    if posterior.overflow > 0.5 and posterior.counts[max_sources] > 0.5:
        warn(
            f"The response has more than max_sources={max_sources} source(s), and the "
            "others may displace these. Raise max_sources, or use a shorter window."
        )
    if posterior.disagreement > _MAX_DISAGREEMENT:
        warn(
            "Independent chains of the sampler disagree on a source, by "
            f"{100 * posterior.disagreement:.0f} % in its probability. More than one "
            "set of sources fits the data, and the probabilities are rough. Compare "
            "with another rng, or use a shorter window."
        )
