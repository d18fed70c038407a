"""Simulated experiments with a known source, shared by the benchmarks.

Real sensors, noise and atlas labels come from the folder that
``MNE_BEAMSPACE_TEST_DATA`` names, or from ``../shared/data``. Without either, the
template's sensors and regions and simulated noise stand in.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

import mne_beamspace as mb
from mne_beamspace.datasets import _simulation as simulation

WINDOW = {"tmin": 0.03, "tmax": 0.09}

_DEFAULT = Path(__file__).parents[2] / "shared" / "data"
DATA = Path(os.environ.get("MNE_BEAMSPACE_TEST_DATA") or _DEFAULT)
HAS_DATA = (DATA / "sample").is_dir()

# Desikan-Killiany labels that make each region, where the atlas is at hand.
_ATLAS = {
    "somatosensory": ("precentral", "postcentral"),
    "auditory": ("superiortemporal", "transversetemporal", "supramarginal"),
    "occipitotemporal": ("lateraloccipital", "inferiortemporal"),
    "parietal": ("superiorparietal", "inferiorparietal"),
    "frontal": ("rostralmiddlefrontal", "caudalmiddlefrontal"),
    "visual": ("lateraloccipital", "cuneus", "pericalcarine", "lingual"),
}


@dataclass(frozen=True)
class Scene:
    """Sensors, a region, the sources that may fire in it, and their noise."""

    info: mne.Info
    forward: mne.Forward
    bem: mne.bem.ConductorModel
    label: mne.Label
    positions: np.ndarray  # of the possible sources, none of them on the scan grid
    fields: np.ndarray  # (n_possible, n_channels)
    noise: Callable  # (n_epochs, n_times, rng) -> (n_epochs, n_channels, n_times)
    amplitude: float = 20e-9
    jitter: bool = False
    outside_fields: np.ndarray | None = None

    @property
    def times(self):
        """The times of an epoch."""
        return simulation.epoch_times(self.info["sfreq"], -0.2, 0.2)

    def draw(self, n_epochs, rng):
        """Simulate one experiment, and return its epochs and the true position."""
        source = rng.integers(len(self.positions))
        data = self.noise(n_epochs, len(self.times), rng)
        latency = 0.06 + self.jitter * rng.normal(0, 0.005, (n_epochs, 1, 1))
        size = self.amplitude * (1 + self.jitter * rng.normal(0, 0.3, latency.shape))
        data += (
            self.fields[source, :, None] * size * simulation.pulse(self.times, latency)
        )
        if self.outside_fields is not None:
            moment = self.amplitude * simulation.pulse(self.times, 0.075, 0.03)
            data += np.outer(rng.choice(self.outside_fields), moment)
        return self.as_epochs(data), self.positions[source]

    def as_epochs(self, data):
        """Wrap trials as baseline-corrected epochs with their projectors applied."""
        return mne.EpochsArray(data, self.info, tmin=self.times[0], baseline=(None, 0))


def data_note():
    """Say what the noise is."""
    if HAS_DATA:
        return "Sensors, atlas and noise statistics are those of real recordings."
    return "No real data found: all sensors, regions and noise are simulated."


def make_label(region, hemi):
    """Get a region of the template's cortex."""
    template = mb.datasets.load_template()
    if not HAS_DATA:
        return template.make_label(region, hemi)
    atlas = mne.read_labels_from_annot(
        template.subject,
        annot_fname=DATA / "template" / f"{hemi}.aparc.annot",
        subjects_dir=template.subjects_dir,
    )
    parts = [label for label in atlas if label.name[:-3] in _ATLAS[region]]
    return sum(parts[1:], parts[0])


def hand(region="somatosensory", hemi="lh"):
    """Neuromag MEG with a real noise covariance and projectors, and 1/f noise."""
    return _scene("neuromag", region, hemi)


def jitter(region="auditory", hemi="rh"):
    """CTF MEG; amplitude (30 %) and latency (5 ms) vary between trials."""
    return _scene("ctf275", region, hemi, jitter=True)


def eeg(region="occipitotemporal", hemi="rh"):
    """64-channel EEG with real background activity, eye movements included."""
    return _scene("eeg", region, hemi, amplitude=50e-9)


def outside(region="parietal", hemi="lh", other=("somatosensory", "rh")):
    """Neuromag MEG, 3 mm of coregistration error, a second source outside the ROI."""
    info, forward, bem, _ = setup("neuromag")
    trans = mb.datasets.load_template().trans
    label = make_label(*other)
    _, fields = simulation.off_grid_sources(info, forward, label, bem, trans)
    return _scene("neuromag", region, hemi, shift=0.003, outside_fields=fields)


SCENES = {"hand": hand, "jitter": jitter, "eeg": eeg, "outside": outside}


def _scene(system, region, hemi, shift=0.0, **options):
    info, forward, bem, noise = setup(system)
    label = make_label(region, hemi)
    actual = info.copy()
    if shift:  # the head was not where the analyst believes
        actual["dev_head_t"]["trans"][:3, 3] += shift / np.sqrt(3)
    trans = mb.datasets.load_template().trans
    sources = simulation.off_grid_sources(actual, forward, label, bem, trans)
    return Scene(info, forward, bem, label, *sources, noise, **options)


@cache
def setup(system):
    """Get the info, ico4 forward, head model and noise source of a sensor system."""
    template = mb.datasets.load_template()
    bem = template.make_bem("three" if system == "eeg" else "single")
    noise = None
    if HAS_DATA and system == "neuromag":
        info, noise = _real_neuromag()
    elif HAS_DATA and system == "eeg":
        info, noise = _real_eeg()
    else:
        info = template.make_info("biosemi64" if system == "eeg" else system)
    if system == "eeg":
        blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
        info = blank.set_eeg_reference(projection=True).info
    forward = template.make_forward(info, bem=bem)
    return info, forward, bem, noise or _simulated_noise(info, forward)


def _simulated_noise(info, forward):
    return lambda *args: simulation.background_noise(info, forward, *args)


def _real_neuromag():
    evoked = mne.read_evokeds(DATA / "sample" / "few-trials-ave.fif", 0)
    info = evoked.pick("meg", exclude="bads").resample(300).info
    cov = mne.read_cov(DATA / "sample" / "noise-cov.fif")
    cov = mne.pick_channels_cov(cov, info.ch_names, exclude=[], ordered=True).data
    scale = np.sqrt(np.diag(cov))
    power, modes = np.linalg.eigh(cov / np.outer(scale, scale))
    mixing = scale[:, None] * (modes * np.sqrt(power.clip(0))) @ modes.T

    def noise(n_epochs, n_times, rng):
        spectrum = simulation.pink_spectrum(simulation.noise_frequencies(n_times, 300))
        return simulation.coloured_noise(mixing, spectrum, (n_epochs, n_times), rng)

    return info, noise


def _real_eeg():
    raw = mne.io.read_raw_fif(DATA / "background" / "eeg64-raw.fif", preload=True)
    data = raw.filter(1, 40).get_data()

    def noise(n_epochs, n_times, rng):
        slots = rng.choice(data.shape[1] // n_times - 1, n_epochs, replace=False)
        starts = slots * n_times + rng.integers(n_times)
        return np.array([data[:, start : start + n_times] for start in starts])

    return raw.info, noise
