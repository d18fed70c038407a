"""The real recordings, read as a user would, for the benchmarks and the tests."""

from functools import cache

import mne
import numpy as np

import mne_beamspace as mb

from .scenes import DATA

# Elekta's Xfit on all 55 left tones, at 80 ms.
XFIT = np.array([51.6, 15.7, 70.3]) / 1e3
RIGHT_AUDITORY = mb.Sphere((0.04, 0.0, 0.055), 0.045)
TONE_WINDOW = {"tmin": 0.07, "tmax": 0.11}
VISUAL_WINDOW = {"tmin": 0.14, "tmax": 0.185}
EVENTS = {"tone/left": 1, "tone/right": 2, "visual/left": 3, "visual/right": 4}


@cache
def sample_trials(lowpass=None):
    """Get the 29 MEG trials of the sample subject, unfiltered or low-passed."""
    raw = mne.io.read_raw_fif(DATA / "sample" / "trials-raw.fif", preload=True)
    events = mne.find_events(raw, "STI 014")
    raw.pick("meg", exclude="bads")
    if lowpass:
        raw.filter(None, lowpass)
    return mne.Epochs(raw, events, EVENTS, -0.2, 0.3, preload=True)


@cache
def sample_head():
    """Get that subject's 6 mm volume forward, BEM and stored noise covariance."""
    folder = DATA / "sample"
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "1layer-bem.fif"))
    src = mne.setup_volume_source_space(pos=6.0, bem=bem)
    info, trans = sample_trials().info, folder / "sample-trans.fif"
    forward = mne.make_forward_solution(info, trans, src, bem)
    return forward, bem, mne.read_cov(folder / "noise-cov.fif")


@cache
def visual_eeg(subject):
    """Get one subject's 59 visual EEG trials, and a forward on the template."""
    epochs = mne.read_epochs(DATA / "vep" / f"subject{subject}-epo.fif")
    epochs.set_eeg_reference(projection=True).apply_proj()
    return epochs, mb.datasets.load_template().make_forward(epochs.info)


def in_a_sphere(inst, spacing=6.0):
    """Fit a sphere to the electrodes, and get a volume forward in it and the sphere."""
    sphere = mne.make_sphere_model("auto", "auto", inst.info)
    src = mne.setup_volume_source_space(pos=spacing, sphere=sphere, exclude=10.0)
    return mne.make_forward_solution(inst.info, None, src, sphere), sphere
