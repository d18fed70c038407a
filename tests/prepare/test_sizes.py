"""Memory is about linear in the data, and what cannot fit is refused at once."""

import subprocess
import sys
import tracemalloc

import mne
import numpy as np
import pytest

import mne_beamspace as mb


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def few(template, case):
    """Thirteen magnetometers at 1 kHz, and a coarse forward."""
    info = case.inst[:1].pick("mag").resample(1000).info
    return info, template.make_forward(info, "oct2")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # these data are noise alone
@pytest.mark.parametrize(
    "options", [{}, {"noise_cov": "window"}, {"fmin": 1, "fmax": 40}], ids=str
)
def test_memory_is_linear_in_the_window(few, options):
    info, forward = few
    data = 1e-13 * np.random.default_rng(0).standard_normal((4, 13, 30_000))
    short, long = (mne.EpochsArray(data[..., :n], info) for n in (3000, None))
    low, high = (
        peak_bytes(lambda e=e: mb.mldf(e, forward, **options)) for e in (short, long)
    )
    assert high < 20 * low and high < 300e6  # the square of the window takes 7 GB


def test_memory_of_a_simulation_is_linear(few):
    low, high = (
        peak_bytes(lambda t=t: mb.datasets.simulate_epochs(*few, 3, n_epochs=1, tmax=t))
        for t in (2, 20)
    )
    assert high < 12 * low


def test_long_and_short_simulations_have_the_same_noise(few):
    def moments(n_epochs, tmax):
        options = {"n_epochs": n_epochs, "tmin": 0, "tmax": tmax, "rng": 0}
        data = mb.datasets.simulate_epochs(*few, [], **options).get_data()
        return [
            np.mean(d**2)
            for d in (data, np.diff(data), data[..., 50:] - data[..., :-50])
        ]

    np.testing.assert_allclose(moments(4, 10), moments(100, 0.4), rtol=0.15)


def test_absurd_requests_are_refused_by_name(template, case, few):
    with pytest.raises(ValueError, match="n_epochs=1000000000 .* limit of 32 GB"):
        mb.datasets.simulate_epochs(*few, 3, n_epochs=10**9)
    with pytest.raises(ValueError, match="tmax=100000000.0 s .* limit of 32 GB"):
        mb.datasets.simulate_epochs(*few, 3, tmax=1e8)
    with pytest.raises(ValueError, match="spacing must be at least"):
        template.make_forward(few[0], 1e-4)
    with pytest.raises(ValueError, match="n_dipoles must be at most 23"):
        mb.scan_brain(case.inst, case.forward, n_dipoles=10**9)
    with pytest.raises(ValueError, match="order must be at most"):
        mb.taylor_beamformer(case.inst, case.forward, case.truth, order=1000)


def test_epochs_that_are_too_many_to_load(few):
    raw = mne.io.RawArray(np.ones((13, 200_000)), few[0])
    events = np.c_[np.arange(50_000), np.zeros(50_000, int), np.ones(50_000, int)]
    epochs = mne.Epochs(raw, events, tmin=0, tmax=100, baseline=None)
    with pytest.raises(ValueError, match="Loading 50000 epochs .* limit of 32 GB"):
        mb.mldf(epochs, few[1])


CAPPED = """
import resource, sys, mne, numpy as np, mne_beamspace as mb
forward, info = mne.read_forward_solution(sys.argv[1]), mne.io.read_info(sys.argv[2])
data = 1e-13 * np.random.default_rng(0).standard_normal((20, 13, 60_000))
epochs = mne.EpochsArray(data, info)
mb.mldf(epochs[:4].crop(0, 0.1), forward)  # so that all libraries are loaded
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 4 * data.nbytes,) * 2)
for call in (
    lambda: mb.mldf(epochs, forward, beamspace=None),
    lambda: mb.datasets.simulate_epochs(info, forward, 3, n_epochs=100_000),
):
    try:
        call()
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap")
def test_requests_above_a_memory_cap_are_refused(few, tmp_path):
    paths = tmp_path / "a-fwd.fif", tmp_path / "a-info.fif"
    few[1].save(paths[0])
    mne.io.write_info(paths[1], few[0])
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True)
    assert "Analysing 20 epochs of 60000 samples would take" in output
    assert "Simulating n_epochs=100000" in output
    assert output.count("more than this process can have") == 2
