"""A position for each single event."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import epoch_times, normal_gain, pulse
from tests.helpers import error_mm, visible_source

WINDOW = {"tmin": -0.02, "tmax": 0.02}
TIMES = epoch_times(300, -0.5, 0.3)
SPIKE = 200e-9 * (pulse(TIMES, 0, 0.03) - 0.4 * pulse(TIMES, 0.13, 0.12))
ORDER = [0, 1, 1, 0, 0, 0, 1, 0]


@pytest.fixture(scope="module")
def foci(forward, source):
    return np.array([source, visible_source(forward, (0.055, 0.01, 0.05))])


@pytest.fixture(scope="module")
def noise(info, forward):
    return mb.datasets.simulate_epochs(
        info, forward, 0, [0 * TIMES], n_epochs=len(ORDER), tmin=-0.5, tmax=0.3, rng=0
    )


@pytest.fixture(scope="module")
def spikes(noise, forward, foci):
    fields = normal_gain(forward, noise.ch_names, foci).T[ORDER]
    return as_epochs(noise.get_data() + fields[..., None] * SPIKE, noise)


@pytest.fixture(scope="module")
def truth(forward, foci):
    return forward["source_rr"][foci[ORDER]]


def as_epochs(data, like):
    return mne.EpochsArray(data, like.info, tmin=like.tmin)


def errors_mm(dipoles, positions):
    return np.array([error_mm(d, p) for d, p in zip(dipoles, positions, strict=True)])


def test_each_event_is_found_at_its_own_focus(spikes, forward, foci, truth):
    stc, dipoles = mb.fit_events(spikes, forward, **WINDOW)
    assert errors_mm(dipoles, truth).max() < 6
    for position, share in zip(forward["source_rr"][foci], (5 / 8, 3 / 8)):
        near = np.linalg.norm(forward["source_rr"] - position, axis=1) < 0.01
        assert stc.data[near].sum() == pytest.approx(share, abs=0.03)
