"""The ingredients of a beamspace, from which it is built for any set of channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import (
    Design,
    design_beamspace,
    design_within,
    passed,
    suppressing_subspace,
)
from mne_beamspace._prepare.channels import indices_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.regions import RegionLike, match_positions, subject_of
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_choice, check_count
from mne_beamspace._utils.logging import logger, warn

_MIN_ATTENUATION = 30.0  # decibels


@dataclass(frozen=True)
class DesignRecord:
    """What a beamspace was designed from, in terms of the recorded channels.

    Data often lack a channel or a direction that was there at the time of design.
    Cutting it out of the finished matrix would spoil the design, so that is redone.

    Attributes
    ----------
    ch_names : list of str
        The channels.
    gram : ndarray, shape (n_channels, n_channels)
        The sum of ``H @ H.T`` over the region.
    noise_cov : mne.Covariance | None
        The covariance that whitens the sensors.
    projs : list of dict
        The projectors.
    positions : ndarray, shape (n_sources, 3)
        The region's sources in MRI coordinates, which no head movement changes.
    subject : str | None
        Their subject.
    name : str
        What to call the region.
    suppressed_gram : ndarray, shape (n_channels, n_channels) | None
        The same sum over a region that is to be kept out.
    suppressed_name : str | None
        What to call that one.
    """

    ch_names: list[str]
    gram: Array
    noise_cov: mne.Covariance | None
    projs: list[dict[str, Any]]
    positions: Array
    subject: str | None
    name: str
    suppressed_gram: Array | None = None
    suppressed_name: str | None = None

    @classmethod
    def of(
        cls,
        info: mne.Info,
        region: Region,
        ch_names: Sequence[str],
        noise_cov: mne.Covariance | None,
        suppress: RegionLike = None,
    ) -> "DesignRecord":
        """Gather the ingredients."""
        unwanted = suppressed_region(region, suppress)
        projs = [*info["projs"], *(noise_cov["projs"] if noise_cov else [])]
        to_mri = mne.transforms.invert_transform(region.forward["mri_head_t"])
        return cls(
            list(ch_names),
            region.gram(ch_names),
            noise_cov and noise_cov.copy(),
            [{"data": {k: p["data"][k] for k in ("col_names", "data")}} for p in projs],
            mne.transforms.apply_trans(to_mri, region.positions),
            subject_of(region.forward["src"]),
            region.name,
            None if unwanted is None else unwanted.gram(ch_names),
            None if unwanted is None else unwanted.name,
        )

    def design(self, sensors: Space) -> tuple[Space, Design]:
        """Whiten a sensor space over some of the channels, and design within it."""
        picks = indices_of(sensors.ch_names, self.ch_names)
        sensors = sensors.whitened(self.noise_cov)
        gram = sensors.map(self.gram[np.ix_(picks, picks)])
        if self.suppressed_gram is None:
            return sensors, design_beamspace(gram)
        unwanted = sensors.map(self.suppressed_gram[np.ix_(picks, picks)])
        allowed = suppression(gram, unwanted, self.suppressed_name)
        sensors = replace(sensors, rank=min(sensors.rank, len(allowed)))
        return sensors, design_within(allowed, gram)

    def find(self, forward: mne.Forward) -> Array | None:
        """Find the region's sources in a forward, if it has them all."""
        positions = mne.transforms.apply_trans(forward["mri_head_t"], self.positions)
        return match_positions(forward, positions)

    def region(self, forward: mne.Forward, label: RegionLike) -> Region:
        """Select ``label``, or else the design's own region; refuse other subjects."""
        subject = subject_of(forward["src"])
        if subject and self.subject and subject != self.subject:
            raise ValueError(
                f"The beamspace was designed for subject {self.subject!r}, but the "
                f"forward belongs to {subject!r}. Design one from this forward."
            )
        if label is not None:
            return Region.of(forward, label)
        if (indices := self.find(forward)) is None:
            raise ValueError(
                f"The beamspace was designed for {self.name} on another source space "
                "than this forward's. Pass the region as label."
            )
        return Region(forward, indices, self.name)


@dataclass(frozen=True, repr=False, eq=False)
class Designed:
    """The state of a :class:`~mne_beamspace.Beamspace`, which the methods read."""

    _record: DesignRecord
    _sensors: Space
    _directions: Array
    _errors: Array

    @property
    def n_components(self) -> int:
        """The dimension."""
        return len(self._directions)


BeamspaceLike: TypeAlias = Designed | int | str | None


def record_of(beamspace: BeamspaceLike) -> DesignRecord | None:
    """Check the ``beamspace`` argument, and get a Beamspace's ingredients."""
    if isinstance(beamspace, Designed):
        return beamspace._record
    if isinstance(beamspace, str):
        check_choice("A string for beamspace", beamspace, ["auto"])
    elif isinstance(beamspace, bool) or not isinstance(beamspace, Integral | None):
        raise TypeError(
            f"beamspace must be 'auto', an integer, a Beamspace or None, got "
            f"{beamspace!r}."
        )
    return None


def suppressed_region(region: Region, suppress: RegionLike) -> Region | None:
    """Select the sources to keep out, which must not be the region's own."""
    if suppress is None:
        return None
    unwanted = Region.of(region.forward, suppress)
    if shared := len(np.intersect1d(region.indices, unwanted.indices)):
        raise ValueError(
            f"The region of interest ({region.name}) and the one to suppress "
            f"({unwanted.name}) overlap in {shared} source(s), which cannot be both "
            "kept and removed. Give label and suppress regions that lie apart."
        )
    return unwanted


def suppression(gram: Array, unwanted: Array, name: str | None) -> Array:
    """Find the directions that keep a region out, and say how well they do."""
    allowed = suppressing_subspace(gram, unwanted)
    attenuation = -10 * np.log10(max(passed(allowed, unwanted), 1e-16))
    cost = 100 * (1 - passed(allowed, gram))
    logger.info(f"Suppressing {name} by {attenuation:.0f} dB, at {cost:.2g} % error")
    if attenuation < _MIN_ATTENUATION:
        warn(
            f"{name} is suppressed by only {attenuation:.0f} dB, since its fields "
            "resemble those of the region of interest. Use regions that are smaller or "
            "further apart."
        )
    return allowed


def check_dimension(name: str, n_dims: Any, rank: int) -> int:
    """Refuse a dimension that the data do not have."""
    if check_count(name, n_dims) > rank:
        raise ValueError(
            f"{name}={n_dims} is above the rank of the data, {rank}. Ask for at most "
            "that many dimensions."
        )
    return int(n_dims)
