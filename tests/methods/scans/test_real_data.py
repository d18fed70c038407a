"""The localizers on real recordings."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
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


@pytest.mark.parametrize("subject", [1, 2, 3])
def test_visual_responses_without_a_baseline(data_dir, template, eeg_bem, subject):
    epochs = mne.read_epochs(data_dir / "vep" / f"subject{subject}-epo.fif")
    forward = template.make_forward(epochs.info, "ico3", eeg_bem)
    for method in (mb.mldf, mb.music, mb.mvb):
        stc, (dipole,) = method(epochs, forward, tmin=0.14, tmax=0.185)
        assert np.isfinite(stc.data).all()
        assert dipole.pos[0, 1] < 0  # behind the ears
