"""Epochs whose power is measured in several bands, in one beamspace."""

from dataclasses import dataclass, field

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.statistics import Estimator
from mne_beamspace._prepare.noise.induced import InducedData
from mne_beamspace._prepare.noise.model import Projected, trials_of
from mne_beamspace._workflows.rhythms.bands import Rhythm
from mne_beamspace._workflows.rhythms.maths.power import decibels
from mne_beamspace._workflows.rhythms.maths.spans import Family, families_of


@dataclass(frozen=True)
class RhythmPowers(Estimator):
    """Each band's ``(n_windows, n_sources)`` mean changes, and the epochs' own."""

    changes: list[Array]
    families: list[Family]


@dataclass(frozen=True)
class RhythmData(InducedData):
    """Induced activity in each of the ``rhythms``, all of which ``band`` covers."""

    rhythms: list[Rhythm] = field(kw_only=True)

    def estimate(self, data: Projected, band: Band) -> Estimator:
        """Measure the power, with filters that each band has for itself."""
        assert data.sources is not None
        trials, changes, families = trials_of(data), [], []
        for index, rhythm in enumerate(self.rhythms):
            powers = decibels(trials, data.sources, data.anatomy.background, *rhythm)
            means = [powers[own].mean(axis=0, dtype=float) for own in trials.conditions]
            changes.append(means[0] - sum(means[1:]))
            families += families_of(index, powers, centered=self.first is not None)
        nothing = np.zeros((len(trials.data), data.space.n_dims, 0))  # to be averaged
        noise = FixedNoise(np.eye(data.space.n_dims), np.inf)
        return RhythmPowers(nothing, nothing, np.zeros(0), noise, changes, families)
