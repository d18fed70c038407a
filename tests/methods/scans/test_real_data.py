"""The localizers on real recordings."""

import warnings

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from benchmarks import recordings
from mne_beamspace._core.credible import TEMPLATE_ERROR
from tests.helpers import error_mm

XFIT = np.array([51.6, 15.7, 70.3]) / 1e3  # Elekta's fit to all 55 trials
LEFT = np.array([-64, -3, 55]) / 1e3


@pytest.mark.parametrize("baseline", [None, (None, 0)])
@pytest.mark.parametrize(("side", "expected"), [(1, XFIT), (-1, LEFT)])
def test_three_auditory_trials(sample, side, expected, baseline):
    evokeds, noise_cov, forward, bem = sample
    evoked = evokeds[0].copy().apply_baseline(baseline)
    assert evoked.nave == 3
    region = mb.Sphere((side * 0.05, 0.01, 0.06), 0.035)
    options = {"tmin": 0.07, "tmax": 0.11, "noise_cov": noise_cov}
    _, (dipole,) = mb.mldf(
        evoked, forward, region, bem=bem if baseline else None, **options
    )
    assert error_mm(dipole, expected) < 20
    assert 10e-9 < np.abs(dipole.amplitude).max() < 300e-9


@pytest.mark.filterwarnings("ignore:The response has more", "ignore:.*do not settle")
@pytest.mark.parametrize("subject", [1, 2, 3])
def test_visual_responses_without_a_baseline(data_dir, template, eeg_bem, subject):
    epochs = mne.read_epochs(data_dir / "vep" / f"subject{subject}-epo.fif")
    epochs.drop_channels("Cz")  # which holds something else in these recordings
    forward = template.make_forward(epochs.info, "ico3", eeg_bem)
    for method in (mb.mldf, mb.music, mb.mvb):
        stc, dipoles = method(epochs, forward, tmin=0.14, tmax=0.185, n_dipoles=2)
        assert np.isfinite(stc.data).all()
        # Visual cortex lies behind y = -50 mm, give or take the template's error.
        y = mne.transforms.apply_trans(template.trans, dipoles[0].pos[0])[1]
        assert y < -0.05 + TEMPLATE_ERROR


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(("count", "within"), [(3, 15), (6, 11)])
def test_single_tones(sample, count, within, given):
    _, noise_cov, forward, _ = sample
    tones, rng = recordings.sample_trials()["tone"], np.random.default_rng(0)
    options = {"noise_cov": noise_cov if given else None, **recordings.TONE_WINDOW}
    errors = []
    for _ in range(24):  # enough that one draw far off does not decide
        epochs = tones[np.sort(rng.choice(len(tones), count, replace=False))]
        _, (dipole,) = mb.mldf(epochs, forward, recordings.RIGHT_AUDITORY, **options)
        errors.append(error_mm(dipole, XFIT))
    assert np.mean(errors) < within


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("radius", [0.03, 0.04, 0.05])
def test_the_average_of_three_in_any_sensible_region(sample, radius, given):
    evokeds, noise_cov, forward, _ = sample
    options = {"noise_cov": noise_cov if given else None, **recordings.TONE_WINDOW}
    for center in [(0.04, 0.0, 0.055), (0.055, 0.02, 0.06), (0.045, 0.01, 0.08)]:
        region = mb.Sphere(center, radius)
        _, (dipole,) = mb.mldf(evokeds[0], forward, region, **options)
        assert error_mm(dipole, XFIT) < 20


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("half_width", [0, 0.01])
def test_spikes_that_are_marked_at_their_peak(data_dir, half_width, average):
    epochs = mne.read_epochs(data_dir / "spikes" / "spikes-epo.fif")
    forward, _ = recordings.in_a_sphere(epochs, 8.0)
    inst = epochs.average() if average else epochs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # five faint spikes leave doubt
        _, (dipole,) = mb.mldf(inst, forward, tmin=-half_width, tmax=half_width)
    assert dipole.pos[0, 0] < -0.03


@pytest.mark.filterwarnings("ignore:.*from head frame origin")
@pytest.mark.parametrize(
    ("name", "time", "by_fit_dipole"),
    [("eeg", 0.0258, (-28, 18, 87)), ("ctf", 0.042, (-55, 5, 96))],
)
def test_somatosensory_averages(data_dir, name, time, by_fit_dipole):
    evoked = mne.read_evokeds(data_dir / "somatosensory" / f"{name}-ave.fif", 0)
    if name == "eeg":
        forward, _ = recordings.in_a_sphere(evoked)
    else:
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        src = mne.setup_volume_source_space(pos=7.0, sphere=(0, 0, 0.04, 0.09))
        forward = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    _, (dipole,) = mb.mldf(evoked, forward, tmin=time - 0.001, tmax=time + 0.001)
    assert error_mm(dipole, np.array(by_fit_dipole) / 1e3) < 10
