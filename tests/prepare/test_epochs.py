"""Windows, baselines and covariances, and what else an epoch may hold."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import TIMES
from tests.prepare.table import (
    Outcome,
    assert_finds,
    assert_same,
    covariance,
    logged,
    only,
    with_data,
)


@only("mldf", "fit_events", "permutation_test")
def test_lazy_epochs_with_rejection(run, case):
    data = case.inst.get_data()
    data[3, -1, 5] = 1.0
    raw = mne.io.RawArray(np.hstack(data), case.inst.info)
    events = np.c_[60 + 121 * np.arange(20), np.zeros(20, int), np.ones(20, int)]
    lazy = mne.Epochs(raw, events, None, -0.2, 0.2, None, reject={"eeg": 1e-2})
    assert_same(run(case, inst=case.inst.copy().drop(3)), run(case, inst=lazy))
    assert not lazy.preload and not any(lazy.drop_log)


def test_order_of_the_epochs(run, case):
    order = np.random.default_rng(0).permutation(20)
    assert_same(run(case), run(case, inst=case.inst[order]), 0.01)


def test_scale_of_the_data(run, case):
    scaled = run(case, inst=with_data(case.inst, case.inst.get_data() / 37))
    assert_same(*(Outcome(outcome.arrays[:1]) for outcome in (run(case), scaled)))


def test_window_between_samples(run, case):
    assert_same(run(case), run(case, tmin=0.0308, tmax=0.0893))


def test_baseline_correction(run, case):
    assert_finds(run(case, inst=case.inst.copy().apply_baseline()), case)


def test_epochs_without_a_baseline(run, case):
    assert_finds(run(case, inst=case.inst.copy().crop(tmin=0.01)), case)


@only("mldf", "fit_events", "fit_moving")
def test_offsets_in_each_epoch(run, case):
    data = case.inst.get_data()
    offsets = np.random.default_rng(0).standard_normal((20, 71, 1))
    inst = with_data(case.inst, data + 30 * offsets * data.std(axis=(0, 2))[:, None])
    assert_finds(run(case, inst=inst), case)


def test_late_baseline(run, case):
    late = case.inst.copy().crop(tmin=0.02).apply_baseline((0.12, None))
    for inst in (late, late.average()):
        assert_finds(run(case, inst=inst), case)


@pytest.mark.parametrize("kind", ["artifact", "cue"])
def test_something_else_before_the_window(run, case, other_field, kind):
    data = case.inst.get_data()
    if kind == "cue":
        data += 3 * other_field * pulse(TIMES, -0.08)
    else:
        signs = np.random.default_rng(0).standard_normal((71, 1))
        data[..., 59:63] += 100 * signs * data.std(axis=(0, 2))[:, None]
    epochs = with_data(case.inst, data)
    for inst in (epochs, epochs.average()):
        assert_finds(run(case, inst=inst), case)


def test_response_that_peaks_at_zero(run, case):
    truth = case.truth.copy()
    truth.times[:] = 0
    early = case.but(truth=truth, tmin=-0.03, tmax=0.03)
    epochs = case.inst.copy().shift_time(-0.06)
    for inst in (epochs, epochs.average()):
        assert_finds(run(early, inst=inst), case)


@only("mldf", "music", "mvb", "gmusic", "saffire", "nsefaloc", "scan_brain")
def test_the_band_chooses_the_response(run, case, noise, field, other_field):
    fast, slow = np.sin(2 * np.pi * np.outer([70, 12], TIMES)) * pulse(TIMES, 0.1, 0.1)
    data = noise.get_data()[:20] + field * fast + 3 * other_field * slow
    window = {"inst": with_data(noise, data), "tmin": 0.01, "tmax": 0.19}
    assert_finds(run(case, fmin=50, fmax=90, **window), case)
    assert np.linalg.norm(run(case, fmax=30, **window).position - case.position) > 0.01


MISFITS = {
    "ad hoc": lambda noise, cov: mne.make_ad_hoc_cov(noise.info),
    "diagonal": lambda noise, cov: cov.copy().as_diag(),
    "wrong nave": lambda noise, cov: covariance(
        with_data(noise, noise.get_data() / 10)
    ),
    "other filter": lambda noise, cov: covariance(
        with_data(noise, np.diff(noise.get_data()))
    ),
}


@pytest.mark.parametrize("name", MISFITS)
def test_covariance_that_does_not_fit(run, case, noise, cov, name):
    outcome, log = logged(run, case, noise_cov=MISFITS[name](noise, cov))
    assert_finds(outcome, case)
    assert "noise_cov" in log


@pytest.fixture(scope="module")
def steady(case):
    """Ten trials with three seconds of a faint 40 Hz response."""
    times = np.arange(-60, 901) / 300
    wave = 5e-9 * np.sin(2 * np.pi * 40 * times) * (times > 0)
    arguments = case.inst.info, case.forward, case.nearest(), wave
    inst = mb.datasets.simulate_epochs(
        *arguments, n_epochs=10, tmax=3, noise=0.3, rng=0
    )
    return case.but(inst=inst, tmin=0.0, tmax=3.0)


@only("mldf", "nsefaloc", "permutation_test")
@pytest.mark.filterwarnings("ignore:All above")  # a test may not pick by the response
def test_long_window_on_a_steady_state(run, steady):
    assert_finds(run(steady), steady)
