"""G-MUSIC and SAFFIRE."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_beamspace as mb
from mne_beamspace._methods.short.maths.gmusic import subspace_weights
from mne_beamspace._methods.short.maths.saffire import sparse_powers
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import WINDOW, error_mm, visible_source

BACK = mb.Sphere((0, -0.04, 0.06), 0.06)
FEW_SAMPLES = "ignore:Only .* independent samples"


@pytest.fixture(scope="module")
def pair(eeg_forward):
    places = (-0.03, -0.05, 0.07), (0.03, -0.045, 0.08)
    return [visible_source(eeg_forward, place, 0.012) for place in places]


@pytest.fixture(scope="module")
def record(eeg_info, eeg_forward, pair):
    """Make a short recording of two sources, and its noise covariance."""

    def record(n_samples, snr, error=0.0, correlated=False, size=2e-8):
        rng, names = np.random.default_rng(0), eeg_info.ch_names
        fields = normal_gain(eeg_forward, names, pair)
        fields -= fields.mean(axis=0)
        fields += error / 8 * rng.standard_normal((64, 64)) @ fields
        moments = rng.standard_normal((2, n_samples))
        moments = np.sign(moments[[0, 0]]) if correlated else moments
        noise = 2e-8 * np.linalg.norm(fields) / 8 / 10 ** (snr / 20)
        data = size * fields @ moments + rng.normal(0, noise, (64, n_samples))
        cov = mne.Covariance(np.full(64, noise**2), names, [], [], 0)
        return mne.EvokedArray(data, eeg_info, nave=1), cov, size * moments

    return record


def misses(dipoles, forward, sources):
    return [min(error_mm(d, forward["source_rr"][s]) for d in dipoles) for s in sources]


def covariance_of(evoked):
    data, count = evoked.data, len(evoked.times)
    return mne.Covariance(data @ data.T / count, evoked.ch_names, [], [], count)


@pytest.mark.parametrize("n_samples", [8, 60])
def test_gmusic_weights_match_the_literal_equation(n_samples):
    data = np.random.default_rng(0).standard_normal((20, n_samples))
    data[:2] *= 6
    lam = np.linalg.eigvalsh(data @ data.T / n_samples).clip(0)
    lam[: max(20 - n_samples, 0)] = 0
    mu = np.linalg.eigvalsh(np.diag(lam) - np.sqrt(np.outer(lam, lam)) / n_samples)

    def total(i, others):
        return sum(
            lam[k] / (lam[i] - lam[k]) - mu[k] / (lam[i] - mu[k]) for k in others
        )

    phi = [1 + total(i, (18, 19)) for i in range(18)]
    phi += [-total(i, range(18)) for i in (18, 19)]
    weights = subspace_weights(lam[::-1], 2, n_samples)
    assert_allclose(weights[::-1], 1 - np.array(phi), atol=1e-8)


@pytest.mark.filterwarnings(FEW_SAMPLES)
def test_gmusic_removes_the_bias_of_few_samples(record, eeg_forward, pair):
    evoked, cov, _ = record(15, 3)
    options = {"info": evoked.info, "noise_cov": cov, "n_dipoles": 2}
    plain, _ = mb.music(covariance_of(evoked), eeg_forward, **options)
    stc, dipoles = mb.gmusic(covariance_of(evoked), eeg_forward, **options)
    bias = np.abs(1 / plain.data[pair]).mean()  # the true correlation is 1
    assert np.abs(1 - stc.data[pair]).mean() < bias / 2
    assert max(misses(dipoles, eeg_forward, pair)) < 15


@pytest.mark.filterwarnings(FEW_SAMPLES)
def test_gmusic_falls_back_on_music_in_noise(record, eeg_forward):
    evoked, cov, _ = record(15, 0, size=0)
    options = {"info": evoked.info, "noise_cov": cov}
    plain, _ = mb.music(covariance_of(evoked), eeg_forward, **options)
    with pytest.warns(RuntimeWarning, match="falls back on MUSIC"):
        stc, _ = mb.gmusic(covariance_of(evoked), eeg_forward, **options)
    assert_allclose(stc.data, 1 - 1 / plain.data, atol=1e-10)


@pytest.mark.parametrize("localizer", [mb.gmusic, mb.saffire])
def test_short_average_is_counted_and_localized(localizer, record, eeg_forward, pair):
    evoked, cov, moments = record(15, 30)
    _, dipoles = localizer(evoked, eeg_forward, BACK, noise_cov=cov, n_dipoles="auto")
    assert len(dipoles) == 2
    for source, moment in zip(pair, moments):
        (dipole,) = (d for d in dipoles if misses([d], eeg_forward, [source])[0] < 0.01)
        assert_allclose(dipole.amplitude, moment, atol=2e-9)


@pytest.mark.parametrize("localizer", [mb.gmusic, mb.saffire])
@pytest.mark.parametrize("case", ["free", "fixed", "published", "refined", "clean"])
def test_epochs(localizer, case, epochs, forward, label, source, sphere):
    truth, options = forward["source_rr"][source], dict(WINDOW)
    if case == "fixed":
        forward = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    elif case == "clean":
        epochs = mb.datasets.simulate_epochs(epochs.info, forward, source, noise=0)
    elif case == "published":
        options["noise_cov"] = "window"
    elif case == "refined":
        options["bem"] = sphere
    stc, dipoles = localizer(epochs, forward, label, **options)
    assert len(dipoles) == 1
    assert np.isfinite(stc.data).all()
    assert error_mm(dipoles[0], truth) < (0.01 if case == "clean" else 10)


def test_recursion_recovers_a_sparse_vector():
    rng = np.random.default_rng(0)
    bases = rng.standard_normal((200, 1, 30))
    bases /= np.linalg.norm(bases, axis=2, keepdims=True)
    data = bases[[3, 50, 120], 0].T @ [[100], [-200], [300]]
    powers = sparse_powers(bases, data, 0.0)
    assert np.flatnonzero(powers > 1).tolist() == [3, 50, 120]
    assert_allclose(np.sqrt(powers[[3, 50, 120]]), [100, 200, 300], rtol=0.01)


@pytest.mark.parametrize(
    "n_samples, error, correlated", [(50, 0.15, False), (50, 0, True), (1, 0, True)]
)
def test_saffire_counts(n_samples, error, correlated, record, eeg_forward, pair):
    evoked, cov, _ = record(n_samples, 30, error, correlated)
    stc, dipoles = mb.saffire(
        evoked, eeg_forward, BACK, noise_cov=cov, n_dipoles="auto"
    )
    assert len(dipoles) == np.count_nonzero(stc.data) == 2
    assert max(misses(dipoles, eeg_forward, pair)) < 8


def test_saffire_reports_the_strongest_of_two(record, eeg_forward, pair):
    evoked, cov, _ = record(50, 30)
    stc, dipoles = mb.saffire(evoked, eeg_forward, noise_cov=cov)
    assert np.flatnonzero(stc.data).tolist() == sorted(pair)
    assert misses(dipoles, eeg_forward, [stc.data.argmax()]) < [0.01]


def test_saffire_finds_nothing_in_noise(record, eeg_forward):
    evoked, cov, _ = record(50, 0, size=0)
    with pytest.warns(RuntimeWarning, match="No source stands out"):
        mb.saffire(evoked, eeg_forward, noise_cov=cov, n_dipoles="auto")


def test_saffire_nulls_a_source_outside(info, forward, label, source):
    other = visible_source(forward, (0.05, 0.0, 0.06))
    epochs = mb.datasets.simulate_epochs(info, forward, [source, other], rng=0)
    _, dipoles = mb.saffire(epochs, forward, label, **WINDOW, n_dipoles="auto")
    assert len(dipoles) == 1
    assert error_mm(dipoles[0], forward["source_rr"][source]) < 8


def test_saffire_refuses_a_percentage(epochs, forward):
    with pytest.raises(ValueError, match="0.15 for 15 %"):
        mb.saffire(epochs, forward, model_error=15)
