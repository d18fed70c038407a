"""The localizers of the beamspace paper."""

import mne

from ._beamspace import BeamspaceLike
from ._docs import fill_docs
from ._logging import Verbose, verbose
from ._results import Localization
from ._solve import localize, shared_options
from .core.mldf import Mldf
from .core.music import Music
from .core.mvb import Mvb
from .prepare.inputs import Instance, NoiseLike
from .prepare.lattice import BemLike, TransLike
from .prepare.regions import RegionLike
from .prepare.stated_rank import Rank


@verbose
@fill_docs
def mldf(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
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
    fmin: float | None = None,
    fmax: float | None = None,
    rotating: bool = False,
    verbose: Verbose = None,
) -> Localization:
    """Localize by maximum-likelihood dipole fitting.

    This is the most accurate of the methods when trials are few.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    {forward}
    {label}
    {window}
    {beamspace}
    {noise_cov}
    {n_dipoles}
    {bem}
    {rank}
    fmin, fmax : float | None
        The band of the response in Hz. Without either, a smooth response is favoured
        as far as the data agree; with ``noise_cov="window"``, all frequencies count.
    rotating : bool
        Whether the orientation may change over the window.
    %(verbose)s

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
    return localize(
        Mldf(fmin, fmax, rotating), inst, forward, label, **shared_options(locals())
    )


@verbose
@fill_docs
def music(
    inst: Instance,
    forward: mne.Forward,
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
    info: mne.Info | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize by multiple signal classification (MUSIC).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data. From Epochs, the response that is locked to the stimulus is
        localized; for induced activity, pass its covariance.
    {forward}
    {label}
    {window}
    {beamspace}
    {noise_cov}
    {n_dipoles_auto}
    {bem}
    {rank}
    {info}
    %(verbose)s

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is ``1 / (1 - c**2)``, with ``c`` the correlation of each whitened lead
    field with the signal subspace. ``n_dipoles="auto"`` counts independent time
    courses, so that fully correlated sources count as one.
    """
    return localize(Music(), inst, forward, label, **shared_options(locals()))


@verbose
@fill_docs
def mvb(
    inst: Instance,
    forward: mne.Forward,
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
    info: mne.Info | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize with the minimum-variance beamformer.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data. From Epochs, the response that is locked to the stimulus is
        localized; for induced activity, pass its covariance.
    {forward}
    {label}
    {window}
    {beamspace}
    {noise_cov}
    {n_dipoles}
    {bem}
    {rank}
    {info}
    %(verbose)s

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is the output power of each source's filter over its power on noise alone.
    For the filters themselves, see :func:`make_lcmv`.
    """
    return localize(Mvb(), inst, forward, label, **shared_options(locals()))
