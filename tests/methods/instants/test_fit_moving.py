"""A position for each sample."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import TIMES, visible_source

WINDOW = {"tmin": 0.0, "tmax": 0.18}
LATENCIES = (0.06, 0.11)


def errors_mm(dipole, position):
    return 1e3 * np.linalg.norm(dipole.pos - position, axis=1)


@pytest.fixture(scope="module")
def pair(forward, source):
    return [source, visible_source(forward, (0.055, 0.01, 0.05))]


@pytest.fixture(scope="module")
def in_turn(info, forward, pair):
    waves = 50e-9 * pulse(TIMES, np.array(LATENCIES)[:, None])
    return mb.datasets.simulate_epochs(info, forward, pair, waves, n_epochs=15, rng=0)


@pytest.fixture(scope="module")
def result(in_turn, forward):
    return mb.fit_moving(in_turn, forward, **WINDOW)


def test_a_jump_is_not_smeared_into_a_path(result, forward, pair):
    dipole = result[1]
    errors = np.array([errors_mm(dipole, forward["source_rr"][i]) for i in pair])
    for own, latency in zip(errors, LATENCIES):
        assert own[np.abs(dipole.times - latency) < 0.012].max() < 6
    sharp = dipole.conf["depth"] < 0.015
    assert errors.min(axis=0)[sharp].max() < 10


def test_mne_takes_the_result(result, tmp_path):
    stc, dipole = result
    np.testing.assert_allclose(stc.times, dipole.times, atol=1e-9)
    assert len(dipole.copy().crop(0.05, 0.07).times) == 7
    dipole.save(tmp_path / "moving.bdip")
    read = mne.read_dipole(tmp_path / "moving.bdip")
    np.testing.assert_allclose(read.pos, dipole.pos, atol=1e-6)
    np.testing.assert_allclose(read.conf["depth"], dipole.conf["depth"], rtol=1e-4)
