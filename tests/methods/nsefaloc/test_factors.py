"""The mathematics of NSEFALoc, against its equations written out in full."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.nsefaloc.maths import maps as nsefaloc
from mne_beamspace._methods.nsefaloc.maths.factor_noise import (
    SampledStatistics,
    factor_whitener,
    fit_factors,
)
from mne_beamspace._methods.nsefaloc.maths.factor_scan import FactorModel
from mne_beamspace._methods.nsefaloc.maths.factors import Response, rescaled
from mne_beamspace._methods.nsefaloc.method import Nsefaloc

N_DIMS, N_TIMES, N_SOURCES = 24, 16, 12
orientations = pytest.mark.parametrize("rotating", [False, True])


@pytest.fixture
def sources():
    gain = np.random.default_rng(0).standard_normal((N_SOURCES, 3, N_DIMS))
    axes, zeros = np.tile(np.eye(3), (N_SOURCES, 1, 1)), np.zeros((N_SOURCES, 3))
    return Sources(gain, axes, zeros, zeros, 3)


@pytest.fixture
def stats(sources):
    """Sources 0 and 1 in noise somewhat above the baseline's."""
    rng = np.random.default_rng(1)
    data = sources.gain[:2, 0].T @ rng.normal(0, 2, (2, N_TIMES))
    data += rng.normal(0, 1.2, data.shape)
    return Statistics(np.eye(N_DIMS), data, np.ones(N_TIMES), 40.0, data)


def temporal_basis(data, count):
    return np.linalg.svd(data)[2][:count]


def log_likelihood(residual, mixing, variance):
    cov = mixing @ mixing.T + variance * np.eye(N_DIMS)
    return multivariate_normal(cov=cov).logpdf(residual.T).sum() + (
        residual.size * np.log(2 * np.pi) / 2
    )


def oriented(field, metric, rotating):
    """The nearest field of one orientation, under a metric on the temporal basis."""
    if rotating:
        return field
    axis = np.linalg.svd(field @ np.linalg.cholesky(metric))[0][:, :1]
    return axis @ axis.T @ field


def literal_em(data, lead_field, basis, n_factors, rotating, n_iterations):
    """Yield one source's log likelihoods, working on sensors and samples."""
    seen = lead_field @ np.linalg.pinv(lead_field) @ data
    residual = data - oriented(seen @ basis.T, np.eye(len(basis)), rotating) @ basis
    leading = temporal_basis(data, len(basis) + n_factors)
    courses = temporal_basis(residual @ leading.T, n_factors) @ leading
    mixing = residual @ courses.T / np.sqrt(N_TIMES)
    variance = max(np.mean(residual**2) - np.sum(mixing**2) / N_DIMS, 1)
    for _ in range(n_iterations):
        yield log_likelihood(residual, mixing, variance)
        precision = mixing.T @ mixing / variance + np.eye(n_factors)
        means = np.linalg.solve(precision, mixing.T @ residual / variance)
        r_xx = means @ means.T + N_TIMES * np.linalg.inv(precision)
        through = means.T @ np.linalg.solve(r_xx, means @ basis.T)
        room = basis @ (basis.T - through)
        field = seen @ (basis.T - through) @ np.linalg.inv(room)
        residual = data - oriented(field, room, rotating) @ basis
        mixing = residual @ means.T @ np.linalg.inv(r_xx)
        variance = max(np.mean(residual * (residual - mixing @ means)), 1)
        mixing = mixing @ np.linalg.cholesky(r_xx / N_TIMES)


def batched_em(stats, sources, n_factors, rotating, n_iterations):
    model = FactorModel(Response.learn(stats, 2), n_factors, rotating)
    bases = np.linalg.svd(sources.gain, full_matrices=False)[2]
    state, history = model.start(bases @ model.response.patterns), []
    for _ in range(n_iterations):
        likelihood, means, spread = model.expect(state)
        history.append(likelihood)
        state = model.maximize(state.seen, means, spread)
    return np.array(history)


@orientations
@pytest.mark.parametrize("n_factors", [1, 3])
def test_batched_em_equals_the_literal_one(stats, sources, n_factors, rotating):
    basis = temporal_basis(stats.signal, 2)
    literal = [
        list(literal_em(stats.signal, gain.T, basis, n_factors, rotating, 6))
        for gain in sources.gain
    ]
    batched = batched_em(stats, sources, n_factors, rotating, 6)
    np.testing.assert_allclose(batched.T, literal, rtol=1e-9)


@orientations
@pytest.mark.parametrize("scale", [0.3, 1, 100])
@pytest.mark.parametrize("n_factors", [1, 4])
def test_likelihood_never_falls(stats, sources, n_factors, scale, rotating):
    stats = replace(stats, signal=scale * stats.signal)
    history = batched_em(stats, sources, n_factors, rotating, 40)
    assert np.diff(history, axis=0).min() > -1e-8
    assert (history[-1] > history[0]).all()


def test_scan_stops_near_the_limit_whatever_the_blocks(stats, sources, monkeypatch):
    whole, converged = nsefaloc.PublishedModel(2).scan_factors(stats, sources, 2)
    null = FactorModel(Response.learn(stats, 2), 2, True).without_dipole()
    assert converged.all()
    assert set(np.argsort(whole.values)[-2:]) == {0, 1}
    limit = batched_em(stats, sources, 2, True, 300)[-1] - null
    np.testing.assert_allclose(whole.values, limit, atol=0.5)
    monkeypatch.setattr(nsefaloc, "_BLOCK_ENTRIES", 300)
    parts = nsefaloc.PublishedModel(2).scan_factors(stats, sources, 2)[0]
    np.testing.assert_allclose(parts.values, whole.values)


@pytest.mark.parametrize("scale", [0.3, 1])
def test_a_silent_source_scores_zero(stats, sources, scale):
    sources.gain[5] = 0
    stats = replace(stats, signal=scale * stats.signal)
    scan = nsefaloc.CovarianceModel(2).scan_factors(stats, sources, 2)[0]
    assert scan.values[5] == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("kind", ["response", "published"])
def test_closed_form_equals_a_determinant_at_each_source(stats, sources, kind):
    data, basis = stats.signal, temporal_basis(stats.signal, 2)
    prior, weight = 40 * np.eye(N_DIMS), 40
    if kind == "published":
        prior, weight = np.diag(np.mean(data**2, axis=1).clip(1)), 1
    precision = np.linalg.inv(data @ data.T - data @ basis.T @ basis @ data.T + prior)

    def log_ratio(gain):
        gain = np.atleast_2d(gain)
        fit = np.linalg.solve(gain @ precision @ gain.T, gain @ precision @ data)
        residual = data - gain.T @ fit @ basis.T @ basis
        before, after = (
            np.linalg.slogdet(x @ x.T + prior)[1] for x in (data, residual)
        )
        return (N_TIMES + weight) / 2 * (before - after)

    def best_orientation(gain):
        return -min(minimize(lambda m: -log_ratio(m @ gain), m).fun for m in np.eye(3))

    literal = log_ratio if kind == "published" else best_orientation
    model = nsefaloc.PublishedModel if kind == "published" else nsefaloc.CovarianceModel
    scan = model(2).scan(stats, sources, 1)
    np.testing.assert_allclose(scan.values, list(map(literal, sources.gain)), 1e-6)


def test_temporal_basis_is_the_limit_of_em(stats):
    data, mixing = stats.signal, np.random.default_rng(2).standard_normal((N_DIMS, 2))
    for _ in range(200):
        spread = np.linalg.inv(mixing.T @ mixing + np.eye(2))
        basis = spread @ mixing.T @ data
        mixing = data @ basis.T @ np.linalg.inv(basis @ basis.T + N_TIMES * spread)
    inside, response = data @ np.linalg.pinv(basis) @ basis, Response.learn(stats)
    assert response.n_basis == 2
    np.testing.assert_allclose(
        response.explained @ response.explained.T, inside @ inside.T, atol=1e-8
    )


@pytest.mark.parametrize("count", [0, 2, 5])
def test_noise_factors_are_counted_and_recovered(count):
    rng = np.random.default_rng(count)
    mixing, own = rng.standard_normal((40, count)), rng.uniform(0.5, 2, 40)
    cov = mixing @ mixing.T + np.diag(own)
    samples = rng.multivariate_normal(np.zeros(40), cov, 2000)
    loadings, variances = fit_factors(np.cov(samples.T), 2000)
    assert loadings.shape[1] == count
    np.testing.assert_allclose(variances, own, rtol=0.25)
    error = loadings @ loadings.T + np.diag(variances) - cov
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(cov)
    assert fit_factors(np.cov(samples.T), 2000, 3)[0].shape == (40, 3)


def test_few_samples_whiten_factors_and_keep_the_background():
    rng = np.random.default_rng(0)
    scales, mixing = np.geomspace(1, 30, 60), rng.standard_normal((60, 2))
    cov = np.outer(scales, scales) * (3 * mixing @ mixing.T + np.eye(60))
    samples = rng.multivariate_normal(np.zeros(60), cov, 30)
    whitener = factor_whitener(samples.T @ samples / 30, 30, np.diag(1 / scales))
    left = np.linalg.eigvalsh(whitener @ cov @ whitener.T)  # from 200 times the rest
    assert left[-1] < 6
    assert np.median(left) == pytest.approx(1, abs=0.2)


def test_a_rival_component_joins_the_basis(stats):
    for second, count in (3, 1), (8, 2):
        signal = np.eye(N_DIMS, N_TIMES) * [10, second, *[1] * (N_TIMES - 2)]
        assert Response.learn(replace(stats, signal=signal)).n_basis == count


@pytest.mark.parametrize("model", ["covariance", "factors"])
def test_a_peak_that_is_loud_in_the_baseline_loses(model, stats, sources):
    sources = replace(
        sources, positions=0.05 * np.arange(N_SOURCES)[:, None] * [1, 0, 0]
    )
    fields = sources.gain[:2, 0] / np.linalg.norm(sources.gain[:2, 0], axis=1)[:, None]
    stats = replace(stats, signal=fields.T * [12, 10] @ np.eye(2, N_TIMES))
    sample_cov = np.eye(N_DIMS) + 5 * np.outer(fields[0], fields[0])
    plain, checked = (
        Nsefaloc(model).scan(summary, sources, 1)
        for summary in (stats, SampledStatistics(**vars(stats), sample_cov=sample_cov))
    )
    assert plain.values.argmax() == plain.choose(sources.positions) == 0
    assert checked.values.argmax() == checked.choose(sources.positions) == 1
    assert checked.values[1] == pytest.approx(plain.values[1])


def test_understated_noise_is_rescaled(stats):
    noise = np.random.default_rng(0).normal(0, 3, (100, 20))
    stats = replace(stats, whitener=np.eye(100), signal=noise, weights=np.ones(20))
    assert stats.count_components() > 10
    assert rescaled(stats).count_components() == 0
    assert rescaled(stats).signal.std() == pytest.approx(1, abs=0.1)
