"""Correct a forward solution by what known, or found, sources show of its errors."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._methods.calibration.guides import (
    Channels,
    DipolesLike,
    Places,
    read_guides,
)
from mne_beamspace._methods.calibration.maths.fit import fit_calibration, size_ratios
from mne_beamspace._methods.calibration.maths.topographies import regressed_topographies
from mne_beamspace._methods.calibration.taylor import filter_dipoles
from mne_beamspace._methods.short.maths.saffire import Saffire
from mne_beamspace._prepare.calibrated import with_calibration
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.forwards import forward_for
from mne_beamspace._prepare.inputs import Inputs, read_inputs
from mne_beamspace._prepare.options import NoiseLike, Options
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._solve.steps import localize
from mne_beamspace._utils.checks import check_choice, check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, logger, verbose, warn

_ORDERS = {"mvb": 0, "taylor": 1}
_MAX_FACTOR = 5.0  # between a stated amplitude and a measured one
_NEAR_ONE = 0.05  # a common factor this close to one is left to the fit
_CONVINCING = 0.4  # of the misfit, that a self-calibration may leave
_MAX_ROUNDS = 6  # each costs a scan; a round that repeats ends them sooner
_LOADING = 20.0  # heavy, lest lead fields that are still wrong cancel their sources


@verbose
@fill_docs
def calibrate(
    forward: mne.Forward,
    guides: Sequence[mne.Evoked],
    dipoles: DipolesLike,
    *,
    criterion: str = "least_squares",
    auto: bool = False,
    model: str = "full",
    tmin: float | None = None,
    tmax: float | None = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> mne.Forward:
    """Calibrate a forward solution on the responses of sources at known places.

    Parameters
    ----------
    forward : mne.Forward
        The forward solution.
    guides : list of mne.Evoked
        The response of each guide source, alone. A few are enough to start with.
    dipoles : list of mne.Dipole | mne.Dipole
        One dipole for each guide, taken at its strongest row, or one dipole with a
        row for each guide. They need not lie on source points.
    criterion : "least_squares" | "beamsum"
        ``"least_squares"`` takes each dipole's amplitude for the moment at the peak
        of its guide, as with a phantom. ``"beamsum"`` ignores the amplitudes.
    auto : bool
        Whether the positions are only approximate, and are to be refined.
    model : "full" | "gains"
        A matrix that may mix the channels, or one gain for each channel.
    tmin, tmax : float | None
        The window of the responses in seconds. ``None`` is the start or end of each.

    Returns
    -------
    forward : mne.Forward
        A calibrated copy, or a plain one if the guides show no error. Channels that
        are bad or missing in any guide are not calibrated.

    Notes
    -----
    The matrix is shrunk toward the identity, by the amount under which the guides are
    most probable. The calibration survives :func:`mne.convert_forward_solution` and
    saving. The localizers refuse ``bem=`` with a calibrated forward, since the head
    model does not hold the calibration.
    """
    check_type("forward", forward, mne.Forward)
    check_choice("criterion", criterion, ["least_squares", "beamsum"])
    check_choice("model", model, ["full", "gains"])
    check_type("auto", auto, bool, np.bool_)
    places = _read_places(guides, dipoles)
    forward = forward_for(guides[0].info, forward)
    channels, measured = read_guides(guides, forward, tmin, tmax, rank)
    sensors = channels.around(forward, places)

    moments, scale = places.orientations, None
    if criterion == "least_squares":
        shown = size_ratios(measured.fields, sensors.fields(places.positions, moments))
        scale = _common_scale(shown, np.abs(places.amplitudes))
    if scale is not None:
        moments = scale * places.amplitudes[:, None] * moments
    matrix = fit_calibration(
        sensors,
        measured,
        places.positions,
        moments,
        model=model,
        unknown=["amplitude"] if scale is None else [],
        auto=bool(auto),
    )
    return _calibrated(forward, channels, matrix, scale or 1.0)


@verbose
@fill_docs
def self_calibrate(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    beamformer: str = "mvb",
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: NoiseLike = None,
    n_dipoles: int | str = 1,
    rank: Rank = None,
    head_error: float | None = None,
    verbose: Verbose = None,
) -> tuple[SourceMap, list[mne.Dipole], mne.Forward]:
    """Localize with SAFFIRE, and calibrate the forward on the sources found.

    Localization, beamformer and calibration take turns until the dipoles stay where
    they are. One recording cannot identify a full matrix, so the calibration is one
    gain for each channel. It helps where those are wrong and the response is strong.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    beamformer : "mvb" | "taylor"
        What estimates the time courses: the diagonally loaded minimum-variance
        beamformer, or :func:`taylor_beamformer`.
    {n_dipoles_auto}

    Returns
    -------
    {stc_dipoles}
    forward : mne.Forward
        The forward on which the sources were found: a calibrated copy, or a plain one
        if the data show no error.

    Notes
    -----
    The amplitudes are the beamformer's. The calibration fits this recording, and may
    take up sources that the dipoles leave out, so do not use it on other data.
    """
    check_instance(inst, mne.BaseEpochs, mne.Evoked)
    check_choice("beamformer", beamformer, _ORDERS)
    options = Options.among(locals())
    order, forward = _ORDERS[beamformer], forward_for(inst.info, forward)
    stc, found = localize(Saffire(), inst, forward, label, options)
    inputs = read_inputs(inst, forward, label, options)
    channels, current = Channels.of(forward, inputs.sensors), None
    dipoles = filter_dipoles(
        inputs, options, forward, Places.of(found), order, _LOADING
    )
    plain, misfit = (stc, dipoles), _misfit(found)
    options = replace(options, n_dipoles=len(dipoles))
    visited = [_arrangement(dipoles)]
    for _ in range(_MAX_ROUNDS):
        matrix = _fit_to_own_sources(inputs, channels, dipoles)
        if matrix is None:
            break
        current = _calibrated(forward, channels, matrix)
        stc, found = localize(Saffire(), inst, current, label, options)
        dipoles = filter_dipoles(
            inputs, options, current, Places.of(found), order, _LOADING
        )
        if _arrangement(dipoles) in visited:
            break
        visited.append(_arrangement(dipoles))
    else:
        warn("The self-calibration did not converge. Try fewer dipoles.")
    # Free gains take up part of any error. Only wrong gains let them take up most.
    if current is None or _misfit(found) > _CONVINCING * misfit:
        return *plain, _calibrated(forward, channels, None)
    return stc, dipoles, current


def _misfit(dipoles: list[mne.Dipole]) -> float:
    """Get the percentage of the response that is unexplained, where it is strong."""
    power = sum(dipole.amplitude**2 for dipole in dipoles)
    return float(np.average(100 - dipoles[0].gof, weights=power))


def _arrangement(dipoles: list[mne.Dipole]) -> set[bytes]:
    return {dipole.pos[0].tobytes() for dipole in dipoles}


def _fit_to_own_sources(
    inputs: Inputs, channels: Channels, dipoles: list[mne.Dipole]
) -> Array | None:
    """Calibrate the original forward, with the dipoles for guides."""
    recording, places = inputs.noise.recording, Places.of(dipoles)
    sensors = channels.around(inputs.region.forward, places)
    average = channels.space.matrix @ recording.data.mean(axis=0)
    measured = regressed_topographies(
        average[:, recording.window],
        average[:, recording.baseline],
        sensors.fields(places.positions, places.orientations),
        np.array([dipole.amplitude for dipole in dipoles]),
        channels.background,
    )
    return fit_calibration(
        sensors,
        measured,
        places.positions,
        places.orientations,
        model="gains",
        unknown=["amplitude", "orientation", "position", "crosstalk"],
    )


def _read_places(guides: Sequence[mne.Evoked], dipoles: DipolesLike) -> Places:
    check_type("guides", guides, list, tuple, hint="Give one Evoked for each guide.")
    if len(guides) == 0:
        raise ValueError("guides is empty. Without any, use self_calibrate.")
    for guide in guides:
        check_type("Each guide", guide, mne.Evoked, hint="Average the epochs first.")
    places = Places.of(dipoles, by_row=len(guides) > 1)
    if len(places.positions) != len(guides):
        raise ValueError(
            f"There are {len(guides)} guides but {len(places.positions)} dipoles. Give "
            "one dipole for each guide, in the same order."
        )
    return places


def _common_scale(shown: Array, stated: Array) -> float | None:
    """Get the factor between measured and stated moments, if it is credible."""
    logs = np.log(shown / np.maximum(stated, 1e-30))
    typical, worst = np.median(logs), np.abs(logs).argmax()
    if max(abs(typical), abs(logs[worst] - typical)) > np.log(_MAX_FACTOR):
        warn(
            f"The amplitudes do not fit the guides: dipole {worst} has "
            f"{stated[worst]:.2g} A·m, and its guide shows {shown[worst]:.2g}. "
            "Ignoring all amplitudes. Correct them, or pass criterion='beamsum'."
        )
        return None
    return float(np.exp(typical)) if abs(typical) > _NEAR_ONE else 1.0


def _calibrated(
    forward: mne.Forward, channels: Channels, matrix: Array | None, scale: float = 1.0
) -> mne.Forward:
    """Copy a forward, with a matrix over the scaled channels applied to it."""
    if matrix is None and scale == 1:
        logger.info("The lead fields fit within the noise, and are left as they are")
        return forward.copy()
    units, rows = channels.units, channels.space.matrix * channels.units
    matrix = scale * (np.eye(len(units)) if matrix is None else matrix)
    change = rows @ matrix @ rows.T - np.eye(len(rows))
    share = np.sum(change @ channels.background * change) / channels.background.trace()
    logger.info(f"The calibration changes the lead fields by {100 * share**0.5:.1f} %")
    return with_calibration(
        forward, channels.space.ch_names, units[:, None] * matrix / units
    )
