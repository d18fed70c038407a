"""The model, the sampler and the credible sets, against literal equations."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import chi

from mne_beamspace._core.credible import PositionPosterior
from mne_beamspace._core.sources.model import Model
from mne_beamspace._core.sources.sampler import _COUNT_RATIO, Chain, run_chain
from mne_beamspace._core.sources.summary import summarize
from mne_beamspace._methods.sources.api import _check_posterior


def small_model(n_orient):
    rng = np.random.default_rng(0)
    gain = rng.normal(size=(n_orient, 5, 8)) / np.sqrt(8 * n_orient)
    signal = rng.normal(size=(2, 8)) + 5 * gain[0, :2]
    noises = 1 + np.outer([0, 1], np.linspace(1, 0, 8))
    prior = np.log(softmax(rng.normal(size=5)))
    return Model(signal, 2.0, gain, prior, np.array([5.0, 30.0]), noises)


def log_likelihood(model, noise, sources):
    cov = np.diag(model.noises[noise])
    for point, size in sources:
        cov = cov + model.sizes[size] * model.gain[:, point].T @ model.gain[:, point]
    misfit = np.trace(model.signal @ np.linalg.solve(cov, model.signal.T))
    return -(misfit + model.n_components * np.linalg.slogdet(cov)[1]) / 2


@pytest.mark.parametrize("n_orient", [1, 2, 3])
def test_evidence_is_the_ratio_of_gaussian_densities(n_orient):
    model, known = small_model(n_orient), [(1, 0), (3, 1)]
    fields = model.fields(*np.transpose(known))
    before = [log_likelihood(model, noise, known) for noise in (0, 1)]
    after = [
        [log_likelihood(model, 1, [*known, (point, size)]) for point in range(5)]
        for size in (0, 1)
    ]
    assert_allclose(model.noise_evidence(fields), before)
    assert_allclose(model.evidence(fields, 1), np.subtract(after, before[1]))


def test_sampler_agrees_with_enumeration():
    model = small_model(2)
    counts, intensity = np.zeros(3), np.zeros(5)
    for count, noise in product(range(3), (0, 1)):
        for sources in product(product(range(5), (0, 1)), repeat=count):
            points = [point for point, _ in sources]
            weight = (_COUNT_RATIO / 2) ** count * np.exp(
                log_likelihood(model, noise, sources) + model.log_prior[points].sum()
            )
            counts[count] += weight
            intensity += weight * np.bincount(np.array(points, int), minlength=5)
    rng = np.random.default_rng(0)
    chains = [run_chain(replace(model), 2, rng) for _ in range(20)]
    posterior = summarize(chains, 0.05 * np.arange(15).reshape(5, 3), 2)
    assert 0.1 < counts[2] / counts.sum() < 0.9
    assert_allclose(posterior.counts, counts / counts.sum(), atol=0.05)
    assert_allclose(posterior.intensity, intensity / counts.sum(), atol=0.05)


def test_chains_that_disagree_are_warned_of():
    positions = np.array([[-0.05, 0, 0], [0.05, 0, 0]])
    chains = [Chain(np.full((20, 1), i), np.eye(2)[i], 0.0) for i in (0, 0, 0, 1)]
    posterior = summarize(chains, positions, 1)
    assert [(c.index, c.probability) for c in posterior.likely] == [(0, 0.75)]
    with pytest.warns(RuntimeWarning, match="chains of the sampler disagree"):
        _check_posterior(posterior, 1)


def test_credible_sets_of_one_point_are_gaussian_balls():
    positions = 1e-3 * np.array(list(product(range(-15, 16), repeat=3)))
    distances = np.linalg.norm(positions, axis=1)
    own = PositionPosterior(positions, 1.0 * (distances == 0), 0.0, 0.004 * 3**0.5)
    radius = 0.004 * chi(3).ppf(0.9)
    assert own.radius(np.zeros(3), 0.9) == pytest.approx(radius, rel=1e-3)
    inside = own.compact().credible_set(positions, 0.9)
    assert distances[inside].max() == pytest.approx(radius, rel=0.03)
