"""Stated probabilities, in real recordings and in noise that is not Gaussian."""

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from benchmarks import certainty, people, recordings
from benchmarks.sources import positions
from benchmarks.wrong_head import wrong_head
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, visible_source

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    "name",
    [
        "Average, slow, ``noise_cov``",
        "Induced, random labels",
        "``fit_moving``, average",
    ],
)
def test_random_times_give_no_sure_source(name, data_dir):
    """At a rate of 5 %, more than 1 in 6 draws has a chance of 3 %."""
    rng = np.random.default_rng(0)
    highest = [certainty.NULLS[name].highest(2, rng) for _ in range(6)]
    assert np.sum(np.greater_equal(highest, 0.95)) <= 1


def test_power_that_varies_between_trials_is_no_change(eeg_info, eeg_forward, source):
    rng, times, highest = np.random.default_rng(0), np.arange(-150, 151) / 300, []
    gain = normal_gain(eeg_forward, eeg_info.ch_names, [source])
    options = {"induced": True, "fmin": 8, "fmax": 14, "tmin": 0.01, "tmax": 0.5}
    for _ in range(3):
        before, after = np.exp(rng.normal(size=(2, 12, 1, 1)))
        wave = np.sin(2 * np.pi * (10 * times + rng.random((12, 1, 1))))
        data = 50e-9 * gain * np.where(times > 0, after, before) * wave
        data += 1e-6 * rng.normal(size=data.shape)
        model = mb.find_sources(
            mne.EpochsArray(data, eeg_info, tmin=-0.5), eeg_forward, **options
        )
        highest.append(max(model.probabilities, default=0))
    assert max(highest) < 0.95


def test_a_strong_synchronous_pair_is_two(eeg_info, eeg_forward):
    pair = [visible_source(eeg_forward, (x, 0.0, 0.11)) for x in (-0.025, 0.025)]
    moments = [300e-9 * pulse(TIMES)] * 2
    epochs = mb.datasets.simulate_epochs(eeg_info, eeg_forward, pair, moments, rng=0)
    model = mb.find_sources(epochs, eeg_forward, **WINDOW)
    distances = cdist(positions(model.dipoles), eeg_forward["source_rr"][pair])
    assert distances.shape == (2, 2) and distances.min(axis=0).max() < 0.01
    told = mb.mldf(epochs, eeg_forward, n_dipoles=2, **WINDOW)[1]
    np.testing.assert_array_equal(positions(told), positions(model.dipoles))


def test_a_field_that_is_no_dipoles_is_reported(eeg_info, eeg_forward):
    noise = mb.datasets.simulate_epochs(eeg_info, eeg_forward, [], rng=0).get_data()
    pattern = 2 * noise.std() * np.random.default_rng(0).normal(size=(64, 1))
    epochs = mne.EpochsArray(noise + pattern * pulse(TIMES), eeg_info, tmin=TIMES[0])
    with pytest.warns(RuntimeWarning, match="no few dipoles explain"):
        model = mb.find_sources(epochs, eeg_forward, **WINDOW)
    assert not model.dipoles and "no few dipoles" in repr(model)


def test_a_slow_wave_is_significant_and_not_passed_over(data_dir):
    options = {"contrast": ("target", "standard"), "tmin": 0.4, "tmax": 0.5}
    epochs = people.oddball()[0]
    forward = people.template_forward(epochs.info, "ico3")
    test = mb.permutation_test(epochs, forward, n_permutations=100, rng=0, **options)
    assert test[1].data.min() < 0.05
    with pytest.warns(RuntimeWarning, match="no few dipoles explain"):
        mb.find_sources(epochs, forward, **options)


def test_five_spikes_give_a_left_temporal_source(data_dir):
    epochs = mne.read_epochs(data_dir / "spikes" / "spikes-epo.fif")
    forward = recordings.in_a_sphere(epochs.apply_baseline((None, -0.2)), 8.0)[0]
    model = mb.find_sources(epochs, forward, tmin=-0.02, tmax=0.02)
    ((x, _, z),) = positions(model.dipoles)
    assert x < -0.02 and z < 0.05


def test_one_real_field_is_not_split_into_twins(data_dir):
    evoked = mne.read_evokeds(data_dir / "somatosensory" / "ctf-ave.fif")[0]
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(pos=8.0, sphere=(0, 0, 0.04, 0.085))
    forward = mne.make_forward_solution(evoked.info, None, src, sphere)
    (dipole,) = mb.find_sources(evoked, forward, tmin=0.032, tmax=0.055).dipoles
    assert np.abs(dipole.amplitude).max() < 15e-9  # mne.fit_dipole gives 7 to 9 nAm


def test_the_radius_of_a_strong_source_allows_for_a_wrong_skull(data_dir):
    """At a rate of 95 %, more than 2 misses in 12 draws have a chance of 2 %."""
    head, rng, misses = wrong_head("eeg", 0), np.random.default_rng(0), 0
    for pick in rng.choice(len(head.positions), 12):
        epochs = head.record([pick], head.pulses([0.06], 10), 15, rng)
        model = mb.find_sources(epochs, head.forward, head_error=0.003, **WINDOW)
        error = np.linalg.norm(model.dipoles[0].pos[0] - head.positions[pick])
        misses += error > model.radius()[0]
    assert misses <= 2
