"""Likelihood maps that keep correlated sources."""

import mne

from mne_beamspace._methods.nsefaloc.method import Baseline, Nsefaloc
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.options import NoiseLike, Options
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import Localization
from mne_beamspace._solve.steps import localize
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose


@verbose
@fill_docs
def nsefaloc(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: NoiseLike = None,
    n_dipoles: int | str = 1,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    induced: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    model: str = "covariance",
    baseline: Baseline = "auto",
    n_basis: int | None = None,
    n_noise_factors: int | None = None,
    n_interference: int | None = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize sources that may be correlated, by a likelihood map (NSEFALoc).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    noise_cov : mne.Covariance | "window" | None
        ``None`` learns the noise from the data. A covariance of single trials is
        trusted as far as the data agree with it. ``"window"`` is the published method:
        noise that is white in time, a dipole that may rotate, and no prior on it.
    {n_dipoles_auto}
    model : "covariance" | "factors"
        What stands for all activity but the dipole: a full covariance, which has a
        closed form, or a few interference factors, fitted by EM at each source.
    baseline : "auto" | tuple of float | None
        The interval, in seconds, to which a factor model of the noise is fitted; a
        ``noise_cov`` is then only what that model is shrunk toward. ``"auto"`` is the
        baseline of ``inst``, or else all before the stimulus, and for Epochs the
        residuals after it too. With ``None``, or if there is no baseline, the noise is
        the shrunken covariance of the epochs' residuals.
    n_basis : int | None
        The number of temporal basis functions. ``None`` chooses it from the data.
    n_noise_factors : int | None
        The number of factors in the baseline. ``None`` chooses it from the data.
    n_interference : int | None
        The number of interference factors, for ``model="factors"``. ``None`` chooses
        it from the data.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is the log likelihood ratio of a dipole at each source against none,
    scaled down away from the best source where the noise is higher than there. With
    several dipoles, it is the greatest of their maps, each with the others nulled.
    A dipole is put where its expected error is least, which may be beside the peak.
    ``n_dipoles="auto"`` counts places, so that fully correlated sources count
    separately.
    """
    options = Options.among(locals())
    method = Nsefaloc(model, baseline, n_basis, n_noise_factors, n_interference)
    return localize(method, inst, forward, label, options)
