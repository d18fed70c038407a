"""Fixtures that are built once. Tests must copy what they change."""

import os
import sys
from pathlib import Path

import matplotlib
import mne
import pytest

import mne_beamspace as mb
from tests.helpers import visible_source

matplotlib.use("Agg")
mne.set_log_level("WARNING")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Turn skips into failures where everything is meant to be there."""
    report = yield
    if report.skipped and os.environ.get("MNE_BEAMSPACE_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"This test may not be skipped here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings."""
    folder = os.environ.get("MNE_BEAMSPACE_TEST_DATA")
    if not folder:
        pytest.skip("MNE_BEAMSPACE_TEST_DATA does not name a folder of real data")
    return Path(folder)


@pytest.fixture
def display():
    """A display for 3-D figures, which are closed afterwards."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("3-D figures need a display, such as that of xvfb-run")
    yield
    mne.viz.close_all_3d_figures()


@pytest.fixture(scope="session")
def template():
    return mb.datasets.load_template()


@pytest.fixture(scope="session")
def label(template):
    """The left somatosensory region."""
    return template.make_label()


@pytest.fixture(scope="session")
def info(template):
    """306 Neuromag channels at 300 Hz."""
    return template.make_info("neuromag")


@pytest.fixture(scope="session")
def sphere(template):
    return template.make_bem("sphere")


@pytest.fixture(scope="session")
def forward(template, info, sphere):
    """Free orientations on 5,124 cortical sources, in a sphere."""
    return template.make_forward(info, bem=sphere)


@pytest.fixture(scope="session")
def volume_forward(template, info, sphere):
    """A 10 mm grid."""
    return template.make_forward(info, 0.01, sphere)


@pytest.fixture(scope="session")
def eeg_info(template):
    return template.make_info("biosemi64")


@pytest.fixture(scope="session")
def eeg_bem(template):
    return template.make_bem("three")


@pytest.fixture(scope="session")
def eeg_forward(template, eeg_info, eeg_bem):
    return template.make_forward(eeg_info, bem=eeg_bem)


@pytest.fixture(scope="session")
def source(forward):
    """A source in the middle of ``label`` that MEG sees well."""
    return visible_source(forward, (-0.04, 0.005, 0.095))


@pytest.fixture(scope="session")
def epochs(info, forward, source):
    """20 trials of a 30 nAm pulse at 60 ms from ``source``."""
    return mb.datasets.simulate_epochs(info, forward, source, rng=0)


@pytest.fixture(scope="session")
def sample(data_dir):
    """The real few-trial averages, their noise covariance, and an 8 mm MEG forward."""
    folder = data_dir / "sample"
    evokeds = mne.read_evokeds(folder / "few-trials-ave.fif")
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "1layer-bem.fif"))
    src = mne.setup_volume_source_space(pos=8.0, bem=bem)
    trans = folder / "sample-trans.fif"
    forward = mne.make_forward_solution(evokeds[0].info, trans, src, bem, eeg=False)
    return evokeds, mne.read_cov(folder / "noise-cov.fif"), forward, bem
