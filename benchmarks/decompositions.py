"""Real ICAs of many people's EEG, as recorded or with planted sources."""

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

from . import people
from .wrong_head import memory, wrong_head

N_PLANTED = 4  # single sources, and as many pairs, in each recording
NOISY_ELECTRODE = "CP3"

_MOMENT = 100e-9  # root mean square


def mirrored(head, apart=(0, 0.006)):
    """List the pairs, 4 cm apart or more, that miss symmetry by a range of metres."""
    places = people.to_mni(head.forward, head.positions)
    gaps = cdist(places * [-1, 1, 1], places)
    sides = (places[:, :1] < -0.02) & (places[:, 0] > 0.02)
    return np.argwhere(sides & (gaps >= apart[0]) & (gaps <= apart[1]))


def _bursts(raw, rng):
    """Make a rhythm that waxes and wanes, of unit variance."""
    low = rng.uniform(4, 20)
    wave, slow = rng.normal(size=(2, raw.n_times))
    wave = mne.filter.filter_data(wave, raw.info["sfreq"], low, low + 6)
    slow = gaussian_filter1d(slow, raw.info["sfreq"] / 4)
    wave *= np.exp(0.7 * slow / slow.std())
    return wave / wave.std()


def _ica(raw, n_components):
    ica = mne.preprocessing.ICA(n_components, max_iter=200, random_state=0)
    return ica.fit(raw, decim=3)


@memory.cache
def as_recorded(person):
    """Get 30 components, and those that their time courses show as blinks or muscle."""
    raw = people.motor_raw(person).copy().set_eeg_reference()
    ica = _ica(raw, 30)
    scores = np.abs(ica.find_bads_eog(raw, "Fpz")[1])
    return ica, np.flatnonzero(scores > 0.5), ica.find_bads_muscle(raw)[0]


@memory.cache
def with_sources(person, seed):
    """Plant sources from a wrong head and a noisy electrode, and run the ICA.

    Returns the ICA, and for each that it has recovered, its component and positions.
    The electrode has no position.
    """
    rng = np.random.default_rng([person, seed])
    raw, head = (
        people.motor_raw(person).copy(),
        wrong_head("eeg", rng.integers(4).item()),
    )
    groups = [*head.pick(N_PLANTED, rng)[:, None]]
    groups += [*rng.choice(mirrored(head), N_PLANTED, replace=False)]
    fields = [_MOMENT * rng.uniform(0.7, 1.3, len(g)) @ head.fields[g] for g in groups]
    fields.append(3e-5 * np.equal(raw.ch_names, NOISY_ELECTRODE))
    courses = np.array([_bursts(raw, rng) for _ in fields])
    data = raw.get_data() + np.transpose(fields) @ courses
    raw = mne.io.RawArray(data, raw.info).set_eeg_reference()
    ica = _ica(raw, 40)
    found = ica.get_sources(raw).get_data()
    match = np.abs(np.corrcoef(courses, found)[: len(courses), len(courses) :])
    places = [*(head.positions[g] for g in groups), np.zeros((0, 3))]
    return ica, [(m.argmax(), p) for m, p in zip(match, places) if m.max() > 0.7]
