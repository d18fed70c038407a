"""The likelihood of a dipole and the credible sets, against literal equations."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi, multivariate_t

from mne_beamspace._core.credible import PositionPosterior
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.posterior import log_likelihood, weigh_sources
from mne_beamspace._core.statistics import Statistics


def summary(signal):
    return Statistics(np.eye(len(signal)), signal, np.ones(signal.shape[1]), 99, signal)


@pytest.mark.parametrize("n_orient", [1, 2, 3])
def test_evidence_is_a_ratio_of_student_densities(n_orient):
    """The prior's sizes are the only thing that is taken from the code."""
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(7, n_orient, 12))
    axes = np.tile(np.eye(3)[:n_orient], (7, 1, 1))
    sources = Sources(gain, axes, rng.normal(size=(7, 3)), np.zeros((7, 3)), n_orient)
    stats = summary(rng.normal(size=(12, 1)) + gain[2, :1].T)
    typical = np.median([np.linalg.norm(fields, 2) ** 2 for fields in gain])
    sizes = np.geomspace(3, 1e6, 400)

    def density(cov):
        return multivariate_t(shape=cov, df=stats.degrees).pdf(stats.signal[:, 0])

    literal = [
        np.average(
            [density(np.eye(12) + size / typical * h.T @ h) for size in sizes],
            weights=sizes**-0.5,
        )
        for h in gain
    ]
    odds = np.log(literal / density(np.eye(12)))
    # The code sums over 8 sizes, of which the first stands for a wide step.
    assert_allclose(weigh_sources(sources, stats)[0], odds, atol=0.25 * n_orient)


def test_likelihood_of_noise_is_students():
    signals = np.random.default_rng(0).normal(size=(2, 12, 1)) * [[[1]], [[9]]]
    literal = multivariate_t(shape=np.eye(12), df=summary(signals[0]).degrees)
    assert_allclose(
        np.diff([log_likelihood(summary(signal)) for signal in signals]),
        np.diff(literal.logpdf(signals[..., 0])),
    )


def test_added_noise_is_whitened():
    rng = np.random.default_rng(0)
    fields, stats = rng.normal(size=(3, 12)), summary(rng.normal(size=(12, 2)))
    noisier = stats.with_noise(fields)
    cov = np.eye(12) + fields.T @ fields
    assert_allclose(noisier.whitener @ cov @ noisier.whitener.T, np.eye(12), atol=1e-12)
    assert_allclose(noisier.signal, noisier.whitener @ stats.signal)


def test_credible_sets_of_one_point_are_gaussian_balls():
    positions = 1e-3 * np.array(list(product(range(-15, 16), repeat=3)))
    distances = np.linalg.norm(positions, axis=1)
    own = PositionPosterior(positions, 1.0 * (distances == 0), 0.0, 0.004 * 3**0.5)
    radius = 0.004 * chi(3).ppf(0.9)
    assert own.radius(np.zeros(3), 0.9) == pytest.approx(radius, rel=1e-3)
    inside = own.compact().credible_set(positions, 0.9)
    assert distances[inside].max() == pytest.approx(radius, rel=0.03)
