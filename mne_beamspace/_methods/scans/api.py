"""The localizers of the beamspace paper."""

import mne

from mne_beamspace._core.mldf import Mldf
from mne_beamspace._methods.scans.maths.music import Music
from mne_beamspace._methods.scans.maths.mvb import Mvb
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.inputs import Instance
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
def mldf(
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
    rotating: bool = False,
    symmetric: bool = False,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize by maximum-likelihood dipole fitting.

    This is the most accurate of the methods when trials are few.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    n_dipoles : int | "auto" | "each"
        The number of sources, which ``"auto"`` counts. Several are found in turn and
        then refitted jointly. ``"each"`` fits one in each region of the list ``label``,
        and returns them in that order.
    rotating : bool
        Whether the orientation may change over the window.
    symmetric : bool
        Whether to fit two dipoles at places that mirror each other to within some
        millimetres, and return the left one first. Their orientations and time courses
        are free. ``label`` must cover both sides.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is the posterior probability of each source, given that the region holds
    the dipole. The dipole is placed where the expected distance to the truth is least,
    which need not be the map's highest point. With ``noise_cov="window"``, the map is
    the published likelihood ratio, and the dipole is at its peak.
    """
    options = Options.among(locals())
    return localize(Mldf(rotating), inst, forward, label, options)


@verbose
@fill_docs
def music(
    inst: Instance,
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
    info: mne.Info | None = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize by multiple signal classification (MUSIC).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data. From Epochs, the response that is locked to the stimulus is
        localized, unless ``induced`` is set.
    {n_dipoles_auto}

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is ``1 / (1 - c**2)``, with ``c`` the correlation of each whitened lead
    field with the signal subspace. ``n_dipoles="auto"`` counts independent time
    courses, so that fully correlated sources count as one.
    """
    options = Options.among(locals())
    return localize(Music(), inst, forward, label, options)


@verbose
@fill_docs
def mvb(
    inst: Instance,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: NoiseLike = None,
    n_dipoles: int = 1,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    induced: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    info: mne.Info | None = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize with the minimum-variance beamformer.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data. From Epochs, the response that is locked to the stimulus is
        localized, unless ``induced`` is set.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is the output power of each source's filter over its power on noise alone.
    For the filters themselves, see :func:`make_lcmv`.
    """
    options = Options.among(locals())
    return localize(Mvb(), inst, forward, label, options)
