"""Turn the arguments of the spatial filters into matrices in beamspace."""

from dataclasses import dataclass
from typing import Any

import mne

from mne_beamspace._core.design import (
    SAMPLES_PER_DIMENSION,
    Design,
    design_beamspace,
    design_with_background,
    design_within,
)
from mne_beamspace._core.rank import is_singular
from mne_beamspace._methods.filters.second_moments import Moments
from mne_beamspace._prepare.channels import indices_of
from mne_beamspace._prepare.design_record import (
    check_dimension,
    record_of,
    suppressed_region,
    suppression,
)
from mne_beamspace._prepare.inputs import shared_space, usable_channels
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.logging import logger, warn

_N_PROBE_DIMS = 30  # in which the samples of a cross-spectrum are counted


@dataclass(frozen=True)
class FilterInputs:
    """What a filter is computed from.

    Attributes
    ----------
    info : mne.Info
        The measurement info, on the channels in use.
    region : Region
        The sources.
    space : Space
        The beamspace, or the sensor space.
    data : list of Moments
        The data, at each frequency.
    noise : Moments | None
        The noise.
    probe : Space | None
        Where to count samples. None in sensor space, where nothing is shrunk.
    """

    info: mne.Info
    region: Region
    space: Space
    data: list[Moments]
    noise: Moments | None
    probe: Space | None


def read_filter_inputs(
    info: mne.Info,
    forward: mne.Forward,
    data: list[Moments],
    noise: Moments | None,
    *,
    label: RegionLike,
    rank: Rank,
    beamspace: Any,
    suppress: RegionLike,
) -> FilterInputs:
    """Do the bookkeeping of channels, rank and regions, and design the beamspace."""
    record = record_of(beamspace)
    region = (record.region if record else Region.of)(forward, label)
    if record is not None and suppress is not None:
        raise ValueError(
            "A Beamspace is already designed. Give suppress to make_beamspace, or "
            "use beamspace='auto'."
        )
    unwanted = suppressed_region(region, suppress)
    covariances = [part.cov for part in (*data, noise) if part]
    if beamspace is None:  # MNE cuts a stated rank out of the noise
        covariances.reverse()
    names = usable_channels(info, forward, covariances, record)
    sensors = shared_space(info, names, covariances, record, rank)
    info = mne.pick_info(info, indices_of(sensors.ch_names, info.ch_names))
    if beamspace is None and unwanted is None:
        return FilterInputs(info, region, sensors, data, noise, None)

    if record is None:
        design = _design(region, unwanted, sensors, isinstance(beamspace, str))
    else:
        sensors, design = record.design(sensors)
    most = min(sensors.rank, len(design.directions))
    if beamspace is None:
        space = sensors.then(design.directions)
        return FilterInputs(info, region, space, data, noise, None)

    probe = sensors.then(design.directions[:_N_PROBE_DIMS])
    count = min(part.count(info, probe) for part in data)
    count += noise.count(info, probe) if noise else 0
    if record is not None:
        n_dims = min(beamspace.n_components, most)
    elif isinstance(beamspace, str):
        n_dims = min(design.affordable_dimension(count), most)
    else:
        n_dims = check_dimension("beamspace", beamspace, most)
    space = sensors.then(design.directions[:n_dims])
    if not isinstance(beamspace, str):
        _check_estimable(covariances, space)
    _report(region, n_dims, design.errors[n_dims - 1], count)
    return FilterInputs(info, region, space, data, noise, probe)


def _design(
    region: Region, unwanted: Region | None, sensors: Space, auto: bool
) -> Design:
    names = sensors.ch_names
    gram = sensors.map(region.gram(names))
    background = sensors.map(region.background().gram(names)) if auto else None
    if unwanted is not None:
        allowed = suppression(gram, sensors.map(unwanted.gram(names)), unwanted.name)
        return design_within(allowed, gram, background)
    if background is None:
        return design_beamspace(gram)
    return design_with_background(gram, background)


def _check_estimable(covariances: list[mne.Covariance], space: Space) -> None:
    for cov in covariances:
        if cov["nfree"] < space.n_dims and is_singular(space.covariance(cov)):
            raise ValueError(
                f"A covariance of dimension {space.n_dims} cannot be estimated from "
                f"{cov['nfree']} samples. Use beamspace='auto' or a smaller dimension, "
                "or more data."
            )


def _report(region: Region, n_dims: int, error: float, count: float) -> None:
    logger.info(
        f"Filtering {len(region)} sources of {region.name} in dimension {n_dims} "
        f"({100 * error:.2g} % error)"
    )
    if count < SAMPLES_PER_DIMENSION * n_dims:
        warn(
            f"Only {count / n_dims:.1f} independent samples per dimension ({count:.0f} "
            f"for {n_dims}), where {SAMPLES_PER_DIMENSION} make a stable covariance, "
            "so the filter adapts little to the data. Use more or longer epochs, or "
            "a smaller region."
        )
