"""The bookkeeping that all localizers share: channels, rank, window and region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import mne

from mne_beamspace._core import Array
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.screening import MIN_QUIET
from mne_beamspace._prepare.channels import common_channels
from mne_beamspace._prepare.conditions import select_conditions
from mne_beamspace._prepare.design_record import DesignRecord, record_of
from mne_beamspace._prepare.dimension import Sizing, choose_sizing
from mne_beamspace._prepare.forwards import forward_for, with_places
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.measurement import Measurement, measurement_class
from mne_beamspace._prepare.noise.given import (
    CovarianceData,
    GivenNoise,
    PublishedCovarianceData,
    WindowData,
)
from mne_beamspace._prepare.noise.induced import InducedData
from mne_beamspace._prepare.noise.learnt import LearntNoise
from mne_beamspace._prepare.noise.model import NoiseModel
from mne_beamspace._prepare.noise.responses import (
    Difference,
    Events,
    LoneEpoch,
    Response,
)
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.recording import (
    Recording,
    live_in_covariance,
    read_recording,
    sound_in_covariance,
    without_faulty,
)
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space, make_sensor_space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.checks import check_choice, check_type

Instance: TypeAlias = mne.BaseEpochs | mne.Evoked | mne.Covariance


@dataclass(frozen=True)
class Inputs:
    """Checked inputs, on the channels and in the subspace that all of them share.

    Attributes
    ----------
    info : mne.Info
        The measurement info.
    noise : NoiseModel
        The data, and the way in which their noise is known.
    region : Region
        The sources to scan.
    sensors : Space
        The scaled sensor space.
    sizing : Sizing
        The way in which the beamspace is designed and cut.
    options : Options
        The keywords, as they came.
    measurement : Measurement
        The response at the channels, for the record.
    """

    info: mne.Info
    noise: NoiseModel
    region: Region
    sensors: Space
    sizing: Sizing
    options: Options
    measurement: Measurement


def read_inputs(
    inst: Instance, forward: mne.Forward | None, label: RegionLike, options: Options
) -> Inputs:
    """Do the bookkeeping, and decide on the noise model and the kind of design."""
    noise_cov = options.noise_cov
    check_type("noise_cov", noise_cov, mne.Covariance, str, type(None))
    if published := isinstance(noise_cov, str):
        check_choice("A string for noise_cov", noise_cov, ["window"])
        _check_published(options)
        noise_cov = None
    check_choice("induced", options.induced, [True, False])
    if options.induced:
        hint = "An average has lost what is not locked in phase."
        if isinstance(inst, mne.Covariance):
            hint = "Pass a covariance of the band without induced, and a noise_cov."
        check_type("With induced, the data", inst, mne.BaseEpochs, hint=hint)
    first = data = numbers = None
    if options.contrast is not None:
        inst, first, numbers = select_conditions(inst, options.contrast)
    info = _stated_info(options) if isinstance(inst, mne.Covariance) else inst.info
    forward, record = forward_for(info, forward), record_of(options.beamspace)
    info = with_places(info, forward)
    region = (record.region if record else Region.of)(forward, label)
    covariances = [] if noise_cov is None else [noise_cov]
    noise: NoiseModel
    if isinstance(inst, mne.Covariance):
        covariances = [inst, *covariances]
        names = usable_channels(info, forward, covariances, record)
        sensors = shared_space(info, names, covariances, record, options.rank)
        noise = (PublishedCovarianceData if published else CovarianceData)(
            inst, info, noise_cov
        )
    else:
        names = usable_channels(info, forward, covariances, record)
        data = read_recording(inst, names, options.tmin, options.tmax, numbers)
        data = without_faulty(data, forward)
        sensors = shared_space(
            info, data.ch_names, covariances, record, options.rank, data.samples
        )
        if published:
            noise = WindowData(data)
        elif options.induced:
            noise = InducedData.of(data, noise_cov, first, options.band)
        elif first is not None:
            noise = LearntNoise(
                data, noise_cov, Difference(first), NoiseSamples.residuals
            )
        else:
            noise = _default_model(data, info, noise_cov, options.single_events)
    sizing = choose_sizing(options.beamspace, published)
    measurement = measurement_class(options)(info, sensors, data, first, options)
    return Inputs(info, noise, region, sensors, sizing, options, measurement)


def usable_channels(
    info: mne.Info,
    forward: mne.Forward,
    covariances: Sequence[mne.Covariance],
    record: DesignRecord | None = None,
) -> list[str]:
    """List the channels that are good in all inputs, and faulty in no covariance."""
    covariances = _with_design_noise(covariances, record)
    within = record.ch_names if record else None
    names = common_channels(info, forward, covariances, within)
    for cov in covariances:
        names = sound_in_covariance(forward, live_in_covariance(info, names, cov), cov)
    return names


def shared_space(
    info: mne.Info,
    names: Sequence[str],
    covariances: Sequence[mne.Covariance],
    record: DesignRecord | None,
    rank: Rank,
    samples: Array | None = None,
) -> Space:
    """Make the sensor space that the inputs and a given beamspace all occupy."""
    return make_sensor_space(
        info,
        names,
        samples=samples,
        covariances=_with_design_noise(covariances, record),
        projs=record.projs if record else [],
        rank=rank,
    )


def _default_model(
    data: Recording, info: mne.Info, cov: mne.Covariance | None, single_events: bool
) -> NoiseModel:
    """Choose what the response is, and where the noise is learnt from."""
    has_baseline = len(data.times[data.baseline]) >= MIN_QUIET
    if single_events and (has_baseline or cov is None):
        return LearntNoise(data, cov, Events(), NoiseSamples.quiet)
    if len(data.data) > 1 and not single_events:
        return LearntNoise(data, cov, Response(), NoiseSamples.residuals)
    if has_baseline:
        return LearntNoise(data, cov, LoneEpoch(), NoiseSamples.quiet)
    return GivenNoise(data, info, cov)


def _check_published(options: Options) -> None:
    if options.contrast is not None or options.induced:
        raise ValueError(
            "The published methods know no contrast and no induced activity. Use "
            "noise_cov=None, or a Covariance."
        )


def _with_design_noise(
    covariances: Sequence[mne.Covariance], record: DesignRecord | None
) -> Sequence[mne.Covariance]:
    if record is None or record.noise_cov is None:
        return covariances
    return [*covariances, record.noise_cov]


def _stated_info(options: Options) -> mne.Info:
    if options.info is None:
        raise ValueError(
            "A Covariance does not describe its sensors. Pass info= with it."
        )
    if options.tmin is not None or options.tmax is not None:
        raise ValueError(
            "A Covariance has no times. Give tmin and tmax to mne.compute_covariance."
        )
    if options.band != (None, None):
        raise ValueError(
            "A Covariance has no frequencies. Filter the data before you compute it."
        )
    check_type("info", options.info, mne.Info)
    return options.info
