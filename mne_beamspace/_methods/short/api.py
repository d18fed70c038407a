"""Localizers for recordings of few samples."""

import mne

from mne_beamspace._methods.short.maths.gmusic import GMusic
from mne_beamspace._methods.short.maths.saffire import Saffire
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
def gmusic(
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
    """Localize by G-MUSIC, which corrects MUSIC's spectrum for few samples.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.Covariance
        The data. There may be fewer samples than dimensions. The ``nfree`` of a
        covariance must be its number of independent samples.
    {n_dipoles_auto}

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map estimates ``c**2``, with ``c`` the correlation of each whitened lead field
    with the true signal subspace. It scatters about 1 at a source, and so may pass it.
    On this scale, the map of :func:`music` is ``1 - 1 / stc.data``.

    The correction needs signal eigenvalues that lie clear of the noise's. Any that
    does not is weighted as in MUSIC, with a warning.
    """
    options = Options.among(locals())
    return localize(GMusic(), inst, forward, label, options)


@verbose
@fill_docs
def saffire(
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
    model_error: float = 0.1,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize and count sources by source affine image reconstruction (SAFFIRE).

    It needs no data covariance, so that it works with correlated sources and on a
    single sample (``tmin=tmax``). Over a longer window, the samples' powers are added.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    {n_dipoles_auto}
    model_error : float
        The expected error of the lead fields, as a fraction of their norm. What an
        error of this size could cause is not taken for a source.

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is sparse. At each source that was found, it is the root-mean-square size
    of that source's whitened field, and elsewhere zero. It shows all sources that
    stand out, even if ``n_dipoles`` asks only for the strongest.
    """
    method = Saffire(model_error)
    options = Options.among(locals())
    return localize(method, inst, forward, label, options)
