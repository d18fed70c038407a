"""The bookkeeping that all localizers share: channels, rank, window and region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np

from ..core import Array
from .blueprint import Blueprint
from .channels import common_channels
from .checks import check_choice, check_type
from .lead_fields import Region
from .recording import Recording, live_in_covariance, read_recording
from .regions import RegionLike
from .sensors import Space, make_sensor_space
from .stated_rank import Rank

if TYPE_CHECKING:
    from .._beamspace import Beamspace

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
    blueprint = blueprint_of(beamspace)
    region = (blueprint.region if blueprint else Region.of)(forward, label)
    info = _info_of(inst, info, tmin, tmax)
    covariances = [cov for cov in (inst, noise_cov) if isinstance(cov, mne.Covariance)]
    names = usable_channels(info, forward, covariances, blueprint)
    data, samples = inst, None
    if not isinstance(inst, mne.Covariance):
        data = read_recording(inst, names, tmin, tmax)
        names, samples = data.ch_names, data.samples
    sensors = shared_space(info, names, covariances, blueprint, rank, samples)
    return Inputs(info, data, noise_cov, region, sensors, beamspace)


def usable_channels(
    info: mne.Info,
    forward: mne.Forward,
    covariances: Sequence[mne.Covariance],
    blueprint: Blueprint | None = None,
) -> list[str]:
    """List the channels that are good in all inputs, and flat in no covariance."""
    covariances = _with_design_noise(covariances, blueprint)
    within = blueprint.ch_names if blueprint else None
    names = common_channels(info, forward, covariances, within)
    for cov in covariances:
        names = live_in_covariance(info, names, cov)
    return names


def shared_space(
    info: mne.Info,
    names: Sequence[str],
    covariances: Sequence[mne.Covariance],
    blueprint: Blueprint | None,
    rank: Rank,
    samples: Array | None = None,
) -> Space:
    """Make the sensor space that the inputs and a given beamspace all occupy."""
    return make_sensor_space(
        info,
        names,
        samples=samples,
        covariances=_with_design_noise(covariances, blueprint),
        projs=blueprint.projs if blueprint else [],
        rank=rank,
    )


def blueprint_of(beamspace: Any) -> Blueprint | None:
    """Check the ``beamspace`` argument, and get a Beamspace's ingredients."""
    if isinstance(beamspace, str):
        check_choice("A string for beamspace", beamspace, ["auto"])
    elif hasattr(beamspace, "_blueprint"):
        return beamspace._blueprint
    elif isinstance(beamspace, bool) or not isinstance(
        beamspace, int | np.integer | None
    ):
        raise TypeError(
            f"beamspace must be 'auto', an integer, a Beamspace or None, got "
            f"{beamspace!r}."
        )
    return None


def _with_design_noise(
    covariances: Sequence[mne.Covariance], blueprint: Blueprint | None
) -> Sequence[mne.Covariance]:
    if blueprint is None or blueprint.noise_cov is None:
        return covariances
    return [*covariances, blueprint.noise_cov]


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
