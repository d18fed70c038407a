"""Single events, which need not share a response."""

from dataclasses import replace

import numpy as np

from mne_beamspace._core.noise.screening import MIN_QUIET, weigh_epochs
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.statistics import Trials
from mne_beamspace._prepare.noise.learnt import EventData

_FLANK = 0.035  # seconds from a peak, within which a faint event passes for noise


class SingleEvents(EventData):
    """Epochs that each hold one event, in the middle of the window."""

    def screen(self, trials: Trials, anatomy: Anatomy) -> Trials:
        """Weigh the epochs, and find the quiet samples away from the events."""
        even, precisions = trials, trials.precisions
        for _ in range(3):  # a very noisy epoch rules the whitener that measures it
            weights = weigh_epochs(even, anatomy, centered=False).precisions
            if weights.min() == 1:
                break
            precisions = precisions * weights
            even = replace(trials, data=trials.data * precisions[:, None, None] ** 0.5)
        quiet = super().screen(even, anatomy).quiet
        if max(quiet.sum(), len(quiet[trials.baseline])) < MIN_QUIET:
            raise ValueError(
                "The epochs have no quiet time before the window, and so say nothing "
                "about their noise. Cut them with some tenths of a second before each "
                "event, narrow the window with tmin and tmax, or pass noise_cov."
            )
        middle = (trials.window.start + trials.window.stop - 1) / 2
        away = quiet & (np.abs(np.arange(len(quiet)) - middle) > _FLANK * trials.sfreq)
        quiet = away if away.sum() >= MIN_QUIET else quiet
        return replace(trials, quiet=quiet, precisions=precisions)
