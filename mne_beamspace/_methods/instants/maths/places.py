"""Where the source of each sample or event is, and whether there is one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from mne_beamspace._core import Array
from mne_beamspace._core.posterior import LOG_PRIOR_ODDS, least_expected_distance


@dataclass(frozen=True)
class Places:
    """The posterior of each sample or event.

    Attributes
    ----------
    probabilities : ndarray, shape (n_fits, n_sources)
        The probability of each point, given that there is a source.
    present : ndarray, shape (n_fits,)
        The probability that there is one.
    picks : ndarray of int, shape (n_fits,)
        The points with the least expected error.
    errors : ndarray, shape (n_fits,)
        Those errors, given that there is a source.
    """

    probabilities: Array
    present: Array
    picks: Array
    errors: Array

    @classmethod
    def of(
        cls,
        positions: Array,
        priors: Array,
        evidence: Array,
        odds: Array,
        presence: Callable[[float], float],
    ) -> "Places":
        """Join priors to the log likelihoods of a place and log odds of a dipole."""
        log_priors = np.log(priors)
        log_posterior = evidence + log_priors
        picks = [least_expected_distance(positions, row) for row in log_posterior]
        probabilities = softmax(log_posterior, axis=1)
        errors = [
            np.linalg.norm(positions - positions[pick], axis=1) @ row
            for pick, row in zip(picks, probabilities)
        ]
        anywhere = [presence(value) for value in logsumexp(odds + log_priors, axis=1)]
        present = expit(np.add(anywhere, LOG_PRIOR_ODDS))
        return cls(probabilities, present, np.array(picks), np.array(errors))

    @property
    def maps(self) -> Array:
        """The probability of a source at each point, ``(n_sources, n_fits)``."""
        return self.probabilities.T * self.present

    def mass(self, index: int) -> Array:
        """Get the posterior for limits: without a source, any point is as good."""
        present, probabilities = self.present[index], self.probabilities[index]
        return present * probabilities + (1 - present) / len(probabilities)
