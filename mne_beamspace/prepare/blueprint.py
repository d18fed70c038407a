"""The ingredients of a beamspace, from which it is built for any set of channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..core import Array
from ..core.design import Design, design_beamspace
from .channels import indices_of
from .checks import check_count
from .lead_fields import Region
from .regions import match_positions, subject_of
from .sensors import Space


@dataclass(frozen=True)
class Blueprint:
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
    """

    ch_names: list[str]
    gram: Array
    noise_cov: mne.Covariance | None
    projs: list[dict[str, Any]]
    positions: Array
    subject: str | None
    name: str

    @classmethod
    def of(
        cls,
        info: mne.Info,
        region: Region,
        ch_names: Sequence[str],
        noise_cov: mne.Covariance | None,
    ) -> "Blueprint":
        """Gather the ingredients."""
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
        )

    def design(self, sensors: Space) -> tuple[Space, Design]:
        """Whiten a sensor space over some of the channels, and design within it."""
        picks = indices_of(sensors.ch_names, self.ch_names)
        sensors = sensors.whitened(self.noise_cov)
        return sensors, design_beamspace(sensors.map(self.gram[np.ix_(picks, picks)]))

    def region(self, forward: mne.Forward) -> Region:
        """Find the region's sources in a forward."""
        positions = mne.transforms.apply_trans(forward["mri_head_t"], self.positions)
        indices = match_positions(forward, positions)
        if indices is None:
            raise ValueError(
                f"The beamspace was designed for {self.name} on another source space "
                "than this forward's. Pass the region as label."
            )
        return Region(forward, indices, self.name)

    def check_subject(self, forward: mne.Forward) -> None:
        """Refuse the forward of another subject."""
        subject = subject_of(forward["src"])
        if subject and self.subject and subject != self.subject:
            raise ValueError(
                f"The beamspace was designed for subject {self.subject!r}, but the "
                f"forward belongs to {subject!r}. Design one from this forward."
            )


def check_dimension(name: str, n_dims: Any, rank: int) -> int:
    """Refuse a dimension that the data do not have."""
    if check_count(name, n_dims) > rank:
        raise ValueError(
            f"{name}={n_dims} is above the rank of the data, {rank}. Ask for at most "
            "that many dimensions."
        )
    return int(n_dims)
