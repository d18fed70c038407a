"""Few epochs, few samples and little noise."""

import mne
import numpy as np
import pytest

from mne_beamspace.datasets._simulation import pulse
from tests.helpers import TIMES, dipole_response
from tests.prepare.table import assert_finds, covariance, every, logged, only, with_data

INSTANT = {"tmin": 0.06, "tmax": 0.06}


@only("mldf", "find_sources", "nsefaloc")
@pytest.mark.parametrize("n_epochs", [1, 2])
def test_very_few_epochs(run, case, noise, field, n_epochs):
    data = field * pulse(TIMES) + 0.3 * noise.get_data()[:n_epochs]
    outcome, log = logged(run, case, inst=with_data(noise, data))
    assert "of rank 70" in log
    assert_finds(outcome, case)


@every("samples")
def test_one_time_sample(run, case):
    assert_finds(run(case, **INSTANT), case)


def test_epochs_of_one_time_sample(run, case):
    assert_finds(run(case, inst=case.inst.copy().crop(**INSTANT), **INSTANT), case, 20)


def test_average_of_one_time_sample(run, with_cov):
    evoked = with_cov.inst.average().crop(**INSTANT)
    assert_finds(run(with_cov, inst=evoked, **INSTANT), with_cov)


@only("mldf", "make_lcmv", "make_dics", "make_beamspace")
@pytest.mark.filterwarnings("ignore:noise_cov is singular")  # says make_beamspace
def test_covariance_of_fewer_samples_than_channels(run, case, noise):
    cov = covariance(noise[:10], -0.013, 0, spectral=run.name == "make_dics")
    outcome, log = logged(run, case, noise_cov=cov)
    assert "of rank 70" in log
    assert_finds(outcome, case)


@only("mldf", "mvb", "find_sources", "make_lcmv")
@pytest.mark.parametrize("level", [1e-2, 0])
def test_strong_source_that_varies_between_trials(run, case, noise, field, level):
    rng, shape = np.random.default_rng(0), (20, 1, 1)
    courses = rng.normal(1, 0.4, shape) * pulse(TIMES, rng.normal(0.06, 0.004, shape))
    inst = with_data(noise, field * courses + level * noise.get_data()[:20])
    assert_finds(run(case, inst=inst), case)


@every("evoked", "noise_cov")
def test_noise_free_average(run, case, field):
    evoked = mne.EvokedArray(field * pulse(TIMES), case.inst.info, tmin=-0.2)
    for cov in (None, mne.make_ad_hoc_cov(evoked.info)):
        assert_finds(run(case, inst=evoked, noise_cov=cov), case, 1)


@pytest.fixture(scope="module")
def off_the_grid(template, case):
    """Trials of a source 2 mm from its grid point."""
    place = case.position + [0.001, 0.0015, -0.001], case.truth.ori[0]
    return dipole_response(case.inst.info, case.head, template.trans, *place)


@only("mldf", "music", "mvb", "gmusic", "saffire", "nsefaloc")
def test_error_does_not_rise_with_snr(run, case, noise, off_the_grid):
    for level in (1e-1, 1e-3, 0):
        inst = with_data(noise, off_the_grid + level * noise.get_data()[:20])
        assert_finds(run(case, inst=inst), case, 4)
