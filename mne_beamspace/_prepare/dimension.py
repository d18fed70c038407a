"""Design the beamspace of a localization, and choose its dimension."""

from dataclasses import dataclass

import mne

from mne_beamspace._core import Array
from mne_beamspace._core.design import (
    MIN_DIMENSION,
    PUBLISHED_ERROR,
    Design,
    design_beamspace,
    design_with_background,
)
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._prepare.design_record import (
    BeamspaceLike,
    Designed,
    check_dimension,
)
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.noise.model import Samples
from mne_beamspace._prepare.sensors import Space

N_DESIGN = 1500  # sources; more do not change a design that has dimensions to spare

_WELL_SAMPLED = 20  # samples per channel at which a covariance may shape the design


class Sizing:
    """The way in which a beamspace is designed and cut. This one keeps all of it."""

    stated = False  # whether the user gave the dimension
    adapts = False  # whether the dimension follows the number of samples

    def gram(self, region: Region, ch_names: list[str]) -> Array:
        """Sum ``H @ H.T`` over the region."""
        return region.gram(ch_names)

    def design(
        self, sensors: Space, grams: Anatomy, cov: mne.Covariance | None
    ) -> tuple[Space, Design]:
        """Whiten the sensors by a known covariance, and order the directions."""
        sensors = sensors.whitened(cov)
        return sensors, design_beamspace(sensors.map(grams.region))

    def dimension(self, sensors: Space, design: Design, samples: Samples) -> int:
        """Choose how many directions to keep."""
        return sensors.n_dims


class AdaptiveSizing(Sizing):
    """A dimension that grows with the data."""

    adapts = True

    def gram(self, region: Region, ch_names: list[str]) -> Array:
        """Sum ``H @ H.T`` over a sample of the region."""
        return region.sample(N_DESIGN).gram(ch_names)

    def design(
        self, sensors: Space, grams: Anatomy, cov: mne.Covariance | None
    ) -> tuple[Space, Design]:
        """Order the directions, by the background where the region is silent."""
        if cov and (cov["diag"] or cov["nfree"] > _WELL_SAMPLED * sensors.n_dims):
            sensors = sensors.whitened(cov)
        region, background = sensors.map(grams.region), sensors.map(grams.background)
        return sensors, design_with_background(region, background)

    def dimension(self, sensors: Space, design: Design, samples: Samples) -> int:
        """Keep as many directions as the samples fill, and as show the outside."""
        least = min(MIN_DIMENSION, len(design.errors))
        return max(design.affordable_dimension(samples.independent), least)


class PublishedSizing(Sizing):
    """The paper's rule, an error of 0.1 %."""

    def dimension(self, sensors: Space, design: Design, samples: Samples) -> int:
        """Keep the fewest directions that meet the error."""
        return int(min(design.dimension(PUBLISHED_ERROR), max(samples.total, 1)))


@dataclass(frozen=True)
class StatedSizing(Sizing):
    """A dimension that the user gave."""

    n_dims: int
    stated = True

    def dimension(self, sensors: Space, design: Design, samples: Samples) -> int:
        """Check the dimension."""
        return check_dimension("beamspace", self.n_dims, sensors.rank)


@dataclass(frozen=True)
class GivenSizing(Sizing):
    """A ``Beamspace`` that the user designed."""

    beamspace: Designed
    stated = True

    def design(
        self, sensors: Space, grams: Anatomy, cov: mne.Covariance | None
    ) -> tuple[Space, Design]:
        """Design it again, on the channels and directions that the data have."""
        return self.beamspace._record.design(sensors)

    def dimension(self, sensors: Space, design: Design, samples: Samples) -> int:
        """Keep its dimension."""
        return self.beamspace.n_components


def choose_sizing(beamspace: BeamspaceLike, published: bool) -> Sizing:
    """Read the ``beamspace`` argument."""
    if isinstance(beamspace, Designed):
        return GivenSizing(beamspace)
    if isinstance(beamspace, str):
        return PublishedSizing() if published else AdaptiveSizing()
    return Sizing() if beamspace is None else StatedSizing(beamspace)
