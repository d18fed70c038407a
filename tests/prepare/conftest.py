"""One small experiment with MEG and EEG, on which every function is quick."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, visible_source
from tests.prepare.table import BY_NAME, Case, covariance, dipole_at

CENTER = (-0.04, 0.005, 0.095)
MOMENT = 50e-9


@pytest.fixture
def run():
    """The function through which the input layer is tested."""
    return BY_NAME["mldf"]


@pytest.fixture(scope="session")
def case(template, info):
    """20 clear trials on 39 MEG and 32 EEG channels, and a ball around the source."""
    meg, eeg = (
        mne.io.RawArray(np.zeros((i["nchan"], 2)), i)
        for i in (
            mne.pick_info(info, range(0, 306, 8)),
            template.make_info("biosemi32"),
        )
    )
    joint = meg.add_channels([eeg], force_update_info=True).info
    head = mne.make_sphere_model((0.0, 0.012, 0.047), 0.095)
    forward = template.make_forward(joint, "ico3", head)
    source = visible_source(forward, CENTER)
    epochs = mb.datasets.simulate_epochs(
        joint, forward, source, MOMENT * pulse(TIMES), noise=0.3, rng=0
    )
    ball = mb.Sphere(CENTER, 0.03)
    return Case(epochs, forward, ball, head, dipole_at(forward, source, MOMENT))


@pytest.fixture(scope="session")
def noise(case):
    """60 other trials of the same noise, alone."""
    arguments = case.inst.info, case.forward, []
    return mb.datasets.simulate_epochs(*arguments, n_epochs=60, noise=0.3, rng=1)


@pytest.fixture(scope="session")
def cov(noise):
    return covariance(noise)


@pytest.fixture(scope="session")
def with_cov(case, cov):
    return case.but(noise_cov=cov)


@pytest.fixture(scope="session")
def field(case):
    """The ``(n_channels, 1)`` field of the source at its peak."""
    return MOMENT * normal_gain(case.forward, case.inst.ch_names, [case.nearest()])


@pytest.fixture(scope="session")
def other_field(case):
    """That of another source in the ball, 25 mm away."""
    other = visible_source(case.forward, case.position + [0, -0.025, 0])
    return MOMENT * normal_gain(case.forward, case.inst.ch_names, [other])
