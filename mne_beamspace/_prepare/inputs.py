"""The bookkeeping that all localizers share: channels, rank, window and region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import common_channels
from mne_beamspace._prepare.design_record import DesignRecord
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.recording import (
    Recording,
    live_in_covariance,
    read_recording,
)
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space, make_sensor_space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.checks import check_choice, check_type

if TYPE_CHECKING:
    from mne_beamspace._methods.beamspace.api import Beamspace

Instance: TypeAlias = mne.BaseEpochs | mne.Evoked | mne.Covariance
NoiseLike: TypeAlias = mne.Covariance | str | None


@dataclass(frozen=True)
class Inputs:
    """Checked inputs, on the channels and in the subspace that all of them share.

    Attributes
    ----------
    info : mne.Info
        The measurement info.
    data : Recording | mne.Covariance
        What is to be localized.
    noise_cov : mne.Covariance | "window" | None
        Where the noise estimate comes from.
    region : Region
        The sources to scan.
    sensors : Space
        The scaled sensor space.
    beamspace : "auto" | int | Beamspace | None
        The user's choice.
    """

    info: mne.Info
    data: Recording | mne.Covariance
    noise_cov: NoiseLike
    region: Region
    sensors: Space
    beamspace: "Beamspace | int | str | None"

    @property
    def published(self) -> bool:
        """Whether to follow the paper to the letter."""
        return isinstance(self.noise_cov, str)

    @property
    def given_cov(self) -> mne.Covariance | None:
        """The user's noise covariance, if any."""
        return None if self.published else self.noise_cov


def read_inputs(
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: "Beamspace | int | str | None" = "auto",
    noise_cov: NoiseLike = None,
    rank: Rank = None,
    info: mne.Info | None = None,
) -> Inputs:
    """Do the bookkeeping of channels, rank, window and region."""
    check_type("forward", forward, mne.Forward)
    check_type("noise_cov", noise_cov, mne.Covariance, str, type(None))
    if isinstance(noise_cov, str):
        check_choice("A string for noise_cov", noise_cov, ["window"])
    record = record_of(beamspace)
    region = (record.region if record else Region.of)(forward, label)
    info = _info_of(inst, info, tmin, tmax)
    covariances = [cov for cov in (inst, noise_cov) if isinstance(cov, mne.Covariance)]
    names = usable_channels(info, forward, covariances, record)
    data, samples = inst, None
    if not isinstance(inst, mne.Covariance):
        data = read_recording(inst, names, tmin, tmax)
        names, samples = data.ch_names, data.samples
    sensors = shared_space(info, names, covariances, record, rank, samples)
    return Inputs(info, data, noise_cov, region, sensors, beamspace)


def usable_channels(
    info: mne.Info,
    forward: mne.Forward,
    covariances: Sequence[mne.Covariance],
    record: DesignRecord | None = None,
) -> list[str]:
    """List the channels that are good in all inputs, and flat in no covariance."""
    covariances = _with_design_noise(covariances, record)
    within = record.ch_names if record else None
    names = common_channels(info, forward, covariances, within)
    for cov in covariances:
        names = live_in_covariance(info, names, cov)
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


def record_of(beamspace: Any) -> DesignRecord | None:
    """Check the ``beamspace`` argument, and get a Beamspace's ingredients."""
    if isinstance(beamspace, str):
        check_choice("A string for beamspace", beamspace, ["auto"])
    elif hasattr(beamspace, "_record"):
        return beamspace._record
    elif isinstance(beamspace, bool) or not isinstance(
        beamspace, int | np.integer | None
    ):
        raise TypeError(
            f"beamspace must be 'auto', an integer, a Beamspace or None, got "
            f"{beamspace!r}."
        )
    return None


def _with_design_noise(
    covariances: Sequence[mne.Covariance], record: DesignRecord | None
) -> Sequence[mne.Covariance]:
    if record is None or record.noise_cov is None:
        return covariances
    return [*covariances, record.noise_cov]


def _info_of(
    inst: Instance, info: mne.Info | None, tmin: float | None, tmax: float | None
) -> mne.Info:
    if not isinstance(inst, mne.Covariance):
        return inst.info
    if info is None:
        raise ValueError(
            "A Covariance does not describe its sensors. Pass info= with it."
        )
    if tmin is not None or tmax is not None:
        raise ValueError(
            "A Covariance has no times. Give tmin and tmax to mne.compute_covariance."
        )
    check_type("info", info, mne.Info)
    return info
