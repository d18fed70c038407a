"""What the response is, and so where the epochs are free of it."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise.contrast import centered, differences, weigh_within
from mne_beamspace._core.noise.screening import (
    MIN_QUIET,
    screen_average,
    screen_each,
    weigh_epochs,
)
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.statistics import Trials


class Response:
    """The average of the epochs.

    Each method takes ``null``, which says that a test will hold the response against
    flipped signs. Nothing may then depend on the signs in the window.
    """

    def screen(self, trials: Trials, anatomy: Anatomy, null: bool) -> Trials:
        """Weigh the epochs, and find the samples at which there is no response."""
        trials = weigh_epochs(trials, anatomy, centered=not null)
        return screen_average(trials, anatomy, _testable(trials, null))

    def restate(self, trials: Trials, null: bool) -> Trials:
        """Make each epoch a measurement of the response."""
        return trials


@dataclass(frozen=True)
class Difference(Response):
    """The average of the epochs in the mask ``first``, less that of the others."""

    first: Array

    def screen(self, trials: Trials, anatomy: Anatomy, null: bool) -> Trials:
        """Weigh the epochs, and test the difference against the residuals."""
        if null:
            trials = weigh_epochs(trials, anatomy, centered=True)
        else:
            trials = weigh_within(trials, self.first, anatomy)
        difference = differences(trials, self.first)
        quiet = screen_average(difference, anatomy, _testable(trials, null)).quiet
        return replace(trials, quiet=quiet)

    def restate(self, trials: Trials, null: bool) -> Trials:
        """Cancel what the conditions share. A test then assigns them itself."""
        trials = replace(trials, first=self.first)
        return centered(trials) if null else differences(trials, self.first)


class LoneEpoch(Response):
    """One epoch, such as an average, with no others to show its noise."""

    def screen(self, trials: Trials, anatomy: Anatomy, null: bool) -> Trials:
        """Compare the parts of the epoch with each other."""
        return screen_each(trials, anatomy)


class Events(Response):
    """One event in each epoch, which need not be like the others."""

    def screen(self, trials: Trials, anatomy: Anatomy, null: bool) -> Trials:
        """Weigh the epochs, and compare their parts with each other."""
        even, precisions = trials, trials.precisions
        for _ in range(3):  # a very noisy epoch rules the whitener that measures it
            weights = weigh_epochs(even, anatomy, centered=False).precisions
            if weights.min() == 1:
                break
            precisions = precisions * weights
            even = replace(trials, data=trials.data * precisions[:, None, None] ** 0.5)
        quiet = screen_each(even, anatomy).quiet
        if max(quiet.sum(), len(quiet[trials.baseline])) < MIN_QUIET:
            raise ValueError(
                "The epochs have no quiet time before the window, and so say nothing "
                "about their noise. Cut them with some tenths of a second before each "
                "event, narrow the window with tmin and tmax, or pass noise_cov."
            )
        return replace(trials, quiet=quiet, precisions=precisions)


def _testable(trials: Trials, null: bool) -> Array:
    """Mask the samples that may be looked at: for a test, the baseline alone."""
    if null:
        return trials.mask(trials.baseline) & ~trials.mask(trials.window)
    return np.ones(trials.data.shape[2], dtype=bool)
