"""Many people's uncleaned EEG: as recorded, cut at random times, or with a source."""

from functools import cache

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse

from .scenes import DATA
from .wrong_head import wrong_head

# Constants are chosen on the odd-numbered people, and figures come from the others.
HALVES = {"tuning": range(1, 13, 2), "held out": range(2, 13, 2), "all": range(1, 13)}
HAND_AREAS = np.array([[-38, -24, 56], [38, -24, 56]]) / 1e3  # in MNI space
MOVEMENT = {"induced": True, "fmin": 8, "fmax": 30, "tmin": 0.5, "tmax": 2.5}
BRIEF = {"tmin": 0.07, "tmax": 0.13}
SLOW = {"tmin": 0.25, "tmax": 0.55}
BURST = {"induced": True, "fmin": 15, "fmax": 25, "tmin": 0.1, "tmax": 0.9}

_N_HEADS = 4


@cache
def motor_raw(person, highpass=1.0):
    """Join one person's three runs of fist movements, with nothing cleaned."""
    info = mne.io.read_info(DATA / "background" / "eeg64-raw.fif")
    runs = []
    for path in sorted((DATA / "motor").glob(f"S{person:03}R*.edf")):
        raw = mne.io.read_raw_edf(path, preload=True)
        mne.datasets.eegbci.standardize(raw)
        raw.reorder_channels(info.ch_names).set_montage(info.get_montage())
        runs.append(raw.filter(highpass, None))
    return mne.concatenate_raws(runs)


def template_forward(info, spacing="ico4"):
    """Get the template's forward for a cap."""
    return mb.make_template_forward(info, spacing=spacing)


@cache
def motor_forward():
    """Get the forward for the cap that all twelve people wore."""
    return template_forward(mne.io.read_info(DATA / "background" / "eeg64-raw.fif"))


def to_mni(forward, positions):
    """Take head coordinates on the template to MNI space, in metres."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    return mne.transforms.apply_trans(to_mri, np.reshape(positions, (-1, 3)))


def from_hand_area(position):
    """Get the distance in mm from a place in the head to the nearer hand area."""
    return 1e3 * cdist(to_mni(motor_forward(), position), HAND_AREAS).min()


@cache
def movements(person):
    """Get one person's 45 movements, from 2 s before each to 3 s after its start."""
    raw = motor_raw(person)
    events, names = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    return mne.Epochs(raw, events, names, -2, 3, baseline=None, preload=True)


def some(epochs, count, rng):
    """Draw some of the epochs."""
    return epochs[np.sort(rng.permutation(len(epochs))[:count])]


def at_random(raw, count, rng, span=(-0.2, 0.8)):
    """Cut epochs that do not overlap at random times, and label them at random."""
    sfreq = raw.info["sfreq"]
    length = round((span[1] - span[0]) * sfreq) + 1
    slack = np.sort(rng.integers(raw.n_times - count * length, size=count))
    starts = slack + length * np.arange(count)
    data = np.array([raw.get_data(start=i, stop=i + length) for i in starts])
    events = np.c_[starts, 0 * starts, rng.permutation(count) % 2 + 1]
    names = {"a": 1, "b": 2} if count > 1 else None
    return mne.EpochsArray(data, raw.info, events, span[0], names, baseline=(None, 0))


def _with(epochs, fields, moments):
    data = epochs.get_data() + fields[:, None] * moments[:, None]
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))


def _source(rng):
    head = wrong_head("eeg", int(rng.integers(_N_HEADS)))
    pick = rng.integers(len(head.positions))
    return head.fields[pick], head.positions[pick]


def _sizes(moment, count, rng):
    return moment * rng.normal(1, 0.3, (count, 1))


def with_pulse(person, count, moment, rng):
    """Plant a pulse of 30 ms from a wrong head. Its size and latency vary."""
    epochs = at_random(motor_raw(person), count, rng, (-0.2, 0.5))
    shapes = pulse(epochs.times, rng.normal(0.1, 0.004, (count, 1)), 0.03)
    field, position = _source(rng)
    return _with(epochs, field, _sizes(moment, count, rng) * shapes), position


def with_burst(person, count, moment, rng):
    """Plant a burst of random phase at about 20 Hz, from a wrong head."""
    epochs = at_random(motor_raw(person), count, rng, (-1, 1))
    envelope = np.sin(np.pi * np.interp(epochs.times, [0.1, 0.9], [0, 1])) ** 2
    cycles = rng.normal(20, 1, (count, 1)) * epochs.times + rng.random((count, 1))
    waves = _sizes(moment, count, rng) * envelope * np.sin(2 * np.pi * cycles)
    field, position = _source(rng)
    return _with(epochs, field, waves), position


def with_slow_wave(person, count, peak, rng):
    """Plant a wave of 300 ms over 50 cm² of cortex, with this peak in volts."""
    epochs, forward = at_random(motor_raw(person, 0.1), count, rng), motor_forward()
    side = rng.integers(2)
    cortex = forward["src"][side]
    edges = mne.surface.mesh_dist(cortex["tris"], cortex["rr"])
    reach = dijkstra(edges, indices=rng.choice(cortex["vertno"]))[cortex["vertno"]]
    members = side * forward["src"][0]["nuse"] + np.flatnonzero(reach < 0.04)
    field = normal_gain(forward, epochs.ch_names, members).sum(axis=1)
    field /= np.abs(field - field.mean()).max()
    wave = np.sin(np.pi * np.interp(epochs.times, list(SLOW.values()), [0, 1]))
    center = forward["source_rr"][members].mean(axis=0)
    return _with(epochs, field, _sizes(peak, count, rng) * wave), center


@cache
def visual(person):
    """Get one person's visual trials as they are stored, and a forward."""
    epochs = mne.read_epochs(DATA / "vep" / f"subject{person}-epo.fif")
    return epochs, template_forward(epochs.info)


@cache
def oddball():
    """Get the oddball's EEG trials, and a forward."""
    epochs = mne.read_epochs(DATA / "oddball" / "oddball-epo.fif").pick("eeg")
    return epochs, template_forward(epochs.info)


@cache
def sentences(person):
    """Get one person's average of violations minus controls, and a forward."""
    path = DATA / "n400" / f"p{person:02}-ave.fif"
    averages = mne.read_evokeds(path, ["Violation", "Control"])
    difference = mne.combine_evoked(averages, [1, -1]).pick("eeg")
    return difference, template_forward(difference.info)
