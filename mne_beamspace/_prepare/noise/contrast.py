"""Two conditions, of which the difference is the response."""

from dataclasses import dataclass, replace

from mne_beamspace._core import Array
from mne_beamspace._core.noise.contrast import (
    PooledSamples,
    centered,
    differences,
    weigh_within,
)
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.screening import screen_average, weigh_epochs
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.statistics import Trials
from mne_beamspace._prepare.noise.learnt import LearntNoise
from mne_beamspace._prepare.noise.model import NoiseModel, Projected, trials_of
from mne_beamspace._prepare.sensors import Space


@dataclass(frozen=True)
class ContrastData(LearntNoise):
    """Epochs whose noise is each one's difference from its condition's average."""

    first: Array  # masks the epochs of the first condition

    def for_test(self) -> NoiseModel:
        """Count the difference as noise."""
        return NullContrast(self.data, self.prior, self.first)

    def project(self, space: Space, anatomy: Anatomy) -> Projected:
        """Map and screen the data, and then cancel what the conditions share."""
        data = super().project(space, anatomy)
        trials = replace(trials_of(data), first=self.first)
        return data._replace(trials=self.restated(trials))

    def restated(self, trials: Trials) -> Trials:
        """Make each epoch a measurement of the difference."""
        return differences(trials, self.first)

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Weigh the epochs, and test the difference against the residuals."""
        trials = weigh_within(trials, self.first, anatomy)
        return self._screened(trials, anatomy, trials.mask(slice(None)))

    def samples(self, trials: Trials) -> NoiseSamples:
        """Take the residuals of both conditions."""
        return PooledSamples.residuals(trials)

    def _screened(self, trials: Trials, anatomy: Anatomy, allowed: Array) -> Trials:
        difference = screen_average(differences(trials, self.first), anatomy, allowed)
        return replace(trials, quiet=difference.quiet)


class NullContrast(ContrastData):
    """Epochs under the hypothesis that the conditions do not differ in the window."""

    def restated(self, trials: Trials) -> Trials:
        """Remove the shared response. The test then assigns the conditions."""
        return centered(trials)

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Test the baseline alone, so that the window's difference decides nothing."""
        trials = weigh_epochs(trials, anatomy, centered=True)
        allowed = trials.mask(trials.baseline) & ~trials.mask(trials.window)
        return self._screened(trials, anatomy, allowed)

    def samples(self, trials: Trials) -> NoiseSamples:
        """Take all the data."""
        return NoiseSamples.everything(trials)
