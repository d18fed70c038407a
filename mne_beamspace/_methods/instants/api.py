"""A position for each sample, and for each single event."""

import mne

from mne_beamspace._methods.instants.events import locate_events
from mne_beamspace._methods.instants.fits import SingleFit
from mne_beamspace._methods.instants.moving import track
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import Localization, SourceMap
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, listing, verbose, warn

_FAR = 0.25  # seconds from its mark, by which a spike and its slow wave have peaked


@verbose
@fill_docs
def fit_moving(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> tuple[SourceMap, mne.Dipole]:
    """Follow one dipole through time, with a position for each sample.

    Neighbouring samples support each other as far as they agree. The source may rest,
    travel or jump.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data. Of Epochs, the average is fitted.
    noise_cov : mne.Covariance | None
        The noise of single trials, as in :func:`mldf`.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The probability of a source at each point and time. Its sum over the points is
        the probability that the sample holds a source at all.
    dipole : mne.Dipole
        One row for each sample, as from :func:`mne.fit_dipole`. A sample without a
        source has confidence limits as wide as the region.

    Notes
    -----
    ``bem`` refines only the positions whose expected error is below 8 mm.
    """
    options = Options.among(locals())
    return track(prepare(SingleFit(), inst, forward, label, options))


@verbose
@fill_docs
def fit_events(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Fit one dipole to each single event, such as an interictal spike.

    The events may come from different places. They share the noise, which is taken
    from the quiet stretches of all the epochs, and support each other's positions as
    far as they agree.

    Parameters
    ----------
    epochs : mne.Epochs
        One epoch for each event, with some tenths of a second before it. The window
        should hold the event and little else, such as 20 ms on each side of a peak.
    noise_cov : mne.Covariance | None
        The noise of single trials, as in :func:`mldf`.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The density of the events: the expected share of them that arises at each
        point. An event in which no dipole stands out adds little.
    dipoles : list of mne.Dipole
        One for each epoch that is not rejected, in their order, with one position and
        a row for each sample of the window. An event that no dipole explains has a low
        ``gof`` and wide confidence limits.

    Notes
    -----
    ``bem`` refines only the positions whose expected error is below 8 mm.
    """
    check_instance(epochs, mne.BaseEpochs)
    options = Options.among(locals(), single_events=True)
    stc, dipoles = locate_events(prepare(SingleFit(), epochs, forward, label, options))
    if tmin is None or tmax is None:
        _warn_of_other_activity(dipoles)
    return stc, dipoles


def _warn_of_other_activity(dipoles: list[mne.Dipole]) -> None:
    """Warn if an open window has let in something that outweighs the marked events."""
    peaks = (dipole.times[dipole.gof.argmax()] for dipole in dipoles)
    if far := [str(i) for i, peak in enumerate(peaks) if abs(peak) > _FAR]:
        warn(
            f"The dipoles of epochs {listing(far)} fit best over {_FAR} s from time "
            "zero, and may not show the marked events. Set tmin and tmax around them."
        )
