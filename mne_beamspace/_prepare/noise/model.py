"""What every kind of data can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._prepare.sensors import Space


class Samples(NamedTuple):
    """The samples behind a noise estimate.

    Attributes
    ----------
    independent, total : float
        The independent samples, and all.
    given : float
        The independent samples that a prior is worth.
    proven : bool
        Whether the prior fits so well that it may shape the beamspace.
    """

    independent: float
    total: float
    given: float = 0.0
    proven: bool = False

    @property
    def own(self) -> float:
        """The independent samples that are not the prior's."""
        return self.independent - self.given if self.given else self.independent


class Projected(NamedTuple):
    """Data in a space, with the anatomy there and, once it is cut, the sources."""

    space: Space
    anatomy: Anatomy
    trials: Trials | None
    sources: Sources | None = None

    def then(self, rows: Array) -> "Projected":
        """Map all into fewer or other dimensions."""
        grams = (
            rows @ gram @ rows.T
            for gram in (self.anatomy.region, self.anatomy.background)
        )
        trials = self.trials and replace(self.trials, data=rows @ self.trials.data)
        return Projected(self.space.then(rows), Anatomy(*grams), trials)

    def leading(self, n_dims: int) -> "Projected":
        """Keep the first dimensions."""
        space = self.space.then(np.eye(n_dims, self.space.n_dims))
        trials = self.trials and replace(self.trials, data=self.trials.data[:, :n_dims])
        return Projected(space, self.anatomy.leading(n_dims), trials)


class NoiseModel(ABC):
    """Data, and the way in which their noise is known."""

    known_cov: mne.Covariance | None = None  # for which the beamspace is designed
    shrinks = True  # whether it copes with more dimensions than samples

    @property
    def recording(self) -> Recording:
        """The time courses, for the functions that take no Covariance."""
        raise NotImplementedError

    @property
    def times(self) -> Array:
        """The times of the window."""
        return self.recording.times[self.recording.window]

    def form_of(self, method: Method) -> Method:
        """Get the form of a method that goes with this model."""
        return method

    def for_test(self) -> "NoiseModel":
        """Get the model for a test by flipped signs."""
        return self

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map the data into the widest beamspace that may be needed."""
        return Projected(space, anatomy, self.recording.trials(space))

    def with_known_cov(self) -> "NoiseModel":
        """Get the model for a prior that has been proven."""
        return self

    def report(self, samples: Samples) -> None:
        """Tell the user how far a given covariance is trusted."""
        return

    @abstractmethod
    def count(self, data: Projected, method: Method, band: Band) -> Samples:
        """Count the samples of the noise."""

    @abstractmethod
    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Estimate the noise, and summarize the data."""


@dataclass(frozen=True)
class TimeCourses(NoiseModel):
    """Epochs or an average."""

    data: Recording

    @property
    def recording(self) -> Recording:
        """The time courses."""
        return self.data


def trials_of(data: Projected) -> Trials:
    """Get the trials of data that are no covariance."""
    assert data.trials is not None
    return data.trials


def is_model(cov: mne.Covariance) -> bool:
    """Tell whether a covariance was made up, and not estimated."""
    return cov["diag"] or cov["nfree"] < 2
