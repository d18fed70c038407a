"""Confidence limits, chi-square and degrees of freedom of the dipoles."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest, ttest_1samp

import mne_beamspace as mb
from mne_beamspace._core.limits import dipole_axes
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response

KEYS = {"vol", "depth", "long", "trans", "qlong", "qtrans"}
POSITION = np.array([-0.043, 0.008, 0.082])
BALL = mb.Sphere(POSITION, 0.035)


@pytest.fixture(scope="module")
def field(info, sphere, template):
    """The pulse of 1 nAm at a point off the grid, along the sphere's surface."""
    way = np.cross(POSITION - sphere["r0"], [0.3, 1, 0])
    way /= np.linalg.norm(way)
    return dipole_response(info, sphere, template.trans, POSITION, way, 1e-9)


def in_white_noise(info, response, rng, nave=1):
    """An average with noise of a known covariance, and that covariance."""
    cov = mne.make_ad_hoc_cov(info)
    noise = np.sqrt(cov.data[:, None] / nave) * rng.standard_normal(response.shape)
    return mne.EvokedArray(response + noise, info, TIMES[0], nave=nave), cov


@pytest.mark.parametrize("nave", [1, 25])
def test_limits_are_those_of_fit_dipole(info, volume_forward, sphere, field, nave):
    rng = np.random.default_rng(0)
    evoked, cov = in_white_noise(info, 40 * field / np.sqrt(nave), rng, nave)
    evoked.crop(0.06, 0.06)
    ours = mb.mldf(evoked, volume_forward, noise_cov=cov, beamspace=None, bem=sphere)
    ours = ours[1][0]
    cov["data"] /= nave  # fit_dipole wants the noise of the average
    theirs = mne.fit_dipole(evoked, cov, sphere)[0]
    assert_allclose(ours.pos, theirs.pos, atol=5e-4)
    assert ours.nfree == theirs.nfree
    assert_allclose(ours.khi2, theirs.khi2, rtol=0.01)
    assert ours.conf.keys() == theirs.conf.keys()
    for key in KEYS:
        rtol = 0.25 if key == "vol" else 0.1
        assert_allclose(ours.conf[key], theirs.conf[key], rtol=rtol, err_msg=key)


@pytest.mark.parametrize("size", [4, 12])
def test_limits_cover_the_truth(info, volume_forward, field, size):
    rng, held = np.random.default_rng(size), []
    for _ in range(25):
        evoked, cov = in_white_noise(info, size * field, rng)
        dipole = mb.mldf(evoked, volume_forward, BALL, noise_cov=cov, **WINDOW)[1][0]
        axes = dipole_axes(dipole.pos[0] - [0, 0, 0.04], dipole.ori[:1])[0]
        limits = [dipole.conf[key][0] for key in ("long", "trans", "depth")]
        held.append(np.abs(axes @ (POSITION - dipole.pos[0])) / limits)
    assert np.mean(np.less(held, 1)) >= 0.88
    assert np.median(held) > 0.15  # a Gaussian's is 0.34: the limits are not idle


@pytest.mark.parametrize("form", ["epochs", "average", "average and noise_cov"])
def test_chi_square_and_limits_of_a_right_model(info, forward, source, form):
    """With white noise and a source on the grid, only noise is left, in any form."""
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    cov, rng = mne.make_ad_hoc_cov(info), np.random.default_rng(0)
    gain = normal_gain(forward, info.ch_names, [source])
    ball, ratios, held = mb.Sphere(forward["source_rr"][source], 0.02), [], []
    for _ in range(8):
        noise = np.sqrt(cov.data[0]) * rng.standard_normal((9, len(gain), len(TIMES)))
        inst = mne.EpochsArray(30e-9 * gain * pulse(TIMES) + noise, info, tmin=-0.2)
        inst = inst if form == "epochs" else inst.average()
        given = {"noise_cov": cov} if "noise_cov" in form else {}
        inst = inst.crop(**WINDOW) if given else inst
        dipole = mb.mldf(inst, forward, ball, **given, **WINDOW)[1][0]
        ratios.append(dipole.khi2 / dipole.nfree)
        truth = 30e-9 * pulse(dipole.times)
        held.append(
            (np.abs(dipole.amplitude - truth) < dipole.conf["qlong"])[truth < 3e-9]
        )
    # The variance of a chi-square is twice its degrees of freedom. A level that is
    # learnt from a baseline of three times the window's length adds a third to that.
    deviation = np.sqrt(4 / 3 * 2 / (dipole.nfree[0] * np.size(ratios)))
    assert np.mean(ratios) == pytest.approx(1, abs=3 * deviation)
    assert binomtest(np.sum(held), np.size(held), 0.95).pvalue > 0.003


def test_chi_square_of_an_average_in_brain_noise(info, forward, source):
    """A whitener from so short a baseline passes a third more of new noise."""
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    trials = mb.datasets.simulate_epochs(info, forward, source, n_epochs=400, rng=0)
    ball, ratios = mb.Sphere(forward["source_rr"][source], 0.03), []
    for start in range(40):
        dipole = mb.mldf(trials[start::40].average(), forward, ball, **WINDOW)[1][0]
        ratios.append(np.mean(dipole.khi2 / dipole.nfree))
    assert ttest_1samp(ratios, 1).pvalue > 0.003


@pytest.mark.filterwarnings("ignore:The data do not settle")
def test_noise_gets_wide_limits_off_the_grid_too(info, volume_forward, sphere, field):
    evoked, cov = in_white_noise(info, 0 * field, np.random.default_rng(0))
    dipole = mb.mldf(evoked, volume_forward, noise_cov=cov, bem=sphere, **WINDOW)[1][0]
    assert dipole.conf["vol"][0] > 1e-4
    assert min(dipole.conf[key][0] for key in ("long", "trans", "depth")) > 0.025


def test_chi_square_shows_a_missing_source(info, forward, source):
    other = np.linalg.norm(forward["source_rr"] - [0.05, 0, 0.08], axis=1).argmin()
    epochs = mb.datasets.simulate_epochs(
        info, forward, [source, other], n_epochs=60, rng=0
    )
    one, two = (mb.mldf(epochs, forward, n_dipoles=n, **WINDOW)[1][0] for n in (1, 2))
    assert one.khi2[9] / one.nfree[9] > 2
    assert np.mean(two.khi2 / two.nfree) == pytest.approx(1, abs=0.2)


def check_limits(dipole):
    assert dipole.conf.keys() == KEYS
    for values in (*dipole.conf.values(), dipole.khi2, dipole.nfree):
        assert values.shape == dipole.times.shape
        assert np.isfinite(values).all()
        assert (values > 0).all()
    assert dipole.conf["long"].max() < 0.02


@pytest.mark.parametrize(
    "name", ["mldf", "music", "mvb", "gmusic", "saffire", "nsefaloc"]
)
@pytest.mark.parametrize("fixed", [False, True])
def test_every_localizer_has_limits(epochs, forward, label, name, fixed):
    if fixed:
        forward = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    check_limits(getattr(mb, name)(epochs, forward, label, **WINDOW)[1][0])


@pytest.mark.filterwarnings("ignore:Only .* independent samples")
def test_other_forms_have_limits(epochs, forward, label):
    epochs = epochs.copy().apply_baseline()
    cov = mne.compute_covariance(epochs, **WINDOW, verbose="error")
    noise = {
        "noise_cov": mne.compute_covariance(epochs, tmax=0, verbose="error"),
        "info": epochs.info,
    }
    for _, dipoles in (
        mb.music(cov, forward, label, **noise),
        mb.mldf(epochs, forward, label, noise_cov="window", **WINDOW),
        mb.mldf(epochs, forward, label, rotating=True, **WINDOW),
        mb.scan_brain(epochs, forward, strategy="coarse_to_fine", **WINDOW),
    ):
        check_limits(dipoles[0])


@pytest.mark.parametrize("suffix", [".dip", ".bdip"])
def test_limits_survive_saving(epochs, forward, label, sphere, tmp_path, suffix):
    dipole = mb.mldf(epochs, forward, label, bem=sphere, **WINDOW)[1][0]
    dipole.crop(0.05, 0.07).amplitude[::2] *= -1
    dipole.save(tmp_path / f"fit{suffix}")
    read = mne.read_dipole(tmp_path / f"fit{suffix}")
    moments = [1e9 * d.amplitude[:, None] * d.ori for d in (read, dipole)]
    assert_allclose(*moments, atol=0.01)  # though .bdip moves the sign to ori
    for key in KEYS:
        assert_allclose(read.conf[key], dipole.conf[key], rtol=1e-3)
    assert_allclose(read.khi2, dipole.khi2, atol=0.06)
    if suffix == ".dip":  # the binary format has no place for it
        assert_allclose(read.nfree, dipole.nfree)
