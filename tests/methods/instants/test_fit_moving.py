"""A position for each sample."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from benchmarks.recordings import in_a_sphere
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, dipole_response, visible_source

WINDOW = {"tmin": 0.0, "tmax": 0.18}
LATENCIES = (0.06, 0.11)


def errors_mm(dipole, position):
    return 1e3 * np.linalg.norm(dipole.pos - position, axis=1)


@pytest.fixture(scope="module")
def pair(forward, source):
    return [source, visible_source(forward, (0.055, 0.01, 0.05))]


@pytest.fixture(scope="module")
def in_turn(info, forward, pair):
    waves = 50e-9 * pulse(TIMES, np.array(LATENCIES)[:, None])
    return mb.datasets.simulate_epochs(info, forward, pair, waves, n_epochs=15, rng=0)


@pytest.fixture(scope="module")
def result(in_turn, forward):
    return mb.fit_moving(in_turn, forward, **WINDOW)


def test_a_jump_is_not_smeared_into_a_path(result, forward, pair):
    dipole = result[1]
    errors = np.array([errors_mm(dipole, forward["source_rr"][i]) for i in pair])
    for own, latency in zip(errors, LATENCIES):
        assert own[np.abs(dipole.times - latency) < 0.012].max() < 6
    sharp = dipole.conf["depth"] < 0.015
    assert errors.min(axis=0)[sharp].max() < 10


def test_mne_takes_the_result(result, tmp_path):
    stc, dipole = result
    np.testing.assert_allclose(stc.times, dipole.times, atol=1e-9)
    assert len(dipole.copy().crop(0.05, 0.07).times) == 7
    dipole.save(tmp_path / "moving.bdip")
    read = mne.read_dipole(tmp_path / "moving.bdip")
    np.testing.assert_allclose(read.pos, dipole.pos, atol=1e-6)
    np.testing.assert_allclose(read.conf["depth"], dipole.conf["depth"], rtol=1e-4)


def test_samples_without_a_source_are_evident(result):
    stc, dipole = result
    distance = np.abs(dipole.times[:, None] - LATENCIES).min(axis=1)
    active, silent = distance < 0.01, distance > 0.04
    assert dipole.conf["depth"][active].max() < 0.012
    assert dipole.conf["depth"][silent].min() > 0.03
    assert stc.data.sum(axis=0)[active].min() > 0.99
    assert stc.data.sum(axis=0)[silent].mean() < 0.4


def test_moments_and_chi_square_are_in_scale(result):
    dipole = result[1]
    peaks = np.abs(dipole.times[:, None] - LATENCIES).argmin(axis=0)
    np.testing.assert_allclose(dipole.amplitude[peaks], 50e-9, rtol=0.35)
    assert 0.7 < np.median(dipole.khi2 / dipole.nfree) < 1.4


def test_a_travelling_source_is_followed_off_the_grid(
    template, info, sphere, volume_forward
):
    share = np.clip((TIMES - 0.05) / 0.06, 0, 1)[:, None]
    path = np.array([-0.045, -0.012, 0.085]) + share * [0, 0.03, 0]
    moving = mne.Dipole(TIMES, path, TIMES * 0 + 1, [[0, 1, 0]] * len(TIMES), TIMES * 0)
    fields = mne.make_forward_dipole(moving, sphere, info, template.trans)[0]
    epochs = mb.datasets.simulate_epochs(info, volume_forward, 0, [0 * TIMES], rng=1)
    signal = 100e-9 * fields["sol"]["data"] * pulse(TIMES, 0.08, 0.06)
    epochs = mne.EpochsArray(epochs.get_data() + signal, info, tmin=TIMES[0])
    window, truth = {"tmin": 0.05, "tmax": 0.11}, path[75:94]
    stc, coarse = mb.fit_moving(epochs, volume_forward, **window)
    fine = mb.fit_moving(epochs, volume_forward, **window, bem=sphere)[1]
    assert isinstance(stc, mne.VolSourceEstimate)
    assert errors_mm(fine, truth).mean() < min(3.5, errors_mm(coarse, truth).mean())
    assert fine.pos[-1, 1] - fine.pos[0, 1] > 0.02


def test_noise_free_data_give_the_exact_dipole(template, info, sphere, volume_forward):
    position = [-0.043, 0.004, 0.083]
    data = dipole_response(info, sphere, template.trans, position, [0, 1, 0])
    evoked, cov = mne.EvokedArray(data, info, TIMES[0]), mne.make_ad_hoc_cov(info)
    evoked.nave = 1000
    for inst in (evoked.crop(0.05, 0.07), evoked.copy().crop(0.06, 0.06)):
        dipole = mb.fit_moving(inst, volume_forward, noise_cov=cov, bem=sphere)[1]
        assert errors_mm(dipole, position).max() < 1
        assert dipole.gof.min() > 99


def test_offsets_change_nothing_and_the_input_stays(in_turn, forward, label):
    data, window = in_turn.get_data(), {"tmin": 0.05, "tmax": 0.07}
    offsets = 20 * data[..., 5:6]
    shifted = mne.EpochsArray(data + offsets, in_turn.info, tmin=TIMES[0])
    plain, other = (
        mb.fit_moving(inst, forward, label, **window)[1] for inst in (in_turn, shifted)
    )
    assert errors_mm(other, plain.pos).max() < 5
    np.testing.assert_allclose(other.gof, plain.gof, atol=5)
    np.testing.assert_array_equal(shifted.get_data(), data + offsets)


def test_a_long_window_is_worked_in_blocks(info, forward, label, source):
    times = np.arange(-60, 451) / 300
    latencies = np.array([[0.2], [200 / 300], [1.3]])  # the second is between blocks
    wave = 60e-9 * pulse(times, latencies).sum(axis=0)
    epochs = mb.datasets.simulate_epochs(info, forward, source, [wave], tmax=1.5, rng=0)
    dipole = mb.fit_moving(epochs, forward, label, tmin=0)[1]
    active = wave[60:] > 30e-9
    assert errors_mm(dipole, forward["source_rr"][source])[active].max() < 6


def test_a_contrast_cancels_the_shared_source(in_turn, forward, pair):
    field = normal_gain(forward, in_turn.ch_names, [pair[1]])
    data, codes = in_turn.get_data(), np.arange(15) % 2
    data[codes == 1] += 120e-9 * field * pulse(TIMES)
    events = np.column_stack([np.arange(15), 0 * codes, codes])
    epochs = mne.EpochsArray(data, in_turn.info, events, TIMES[0], {"a": 1, "b": 0})
    dipole = mb.fit_moving(epochs, forward, tmin=0.05, tmax=0.07, contrast=("a", "b"))[
        1
    ]
    assert errors_mm(dipole, forward["source_rr"][pair[1]]).max() < 6


def test_there_is_no_published_form(in_turn, forward):
    with pytest.raises(ValueError, match="no published form"):
        mb.fit_moving(in_turn, forward, noise_cov="window")


@pytest.mark.filterwarnings("ignore:Only .* independent", "ignore:.*frame origin")
def test_the_median_nerve_response_follows_mne(data_dir):
    evoked = mne.read_evokeds(data_dir / "somatosensory" / "eeg-ave.fif", 0)
    forward, sphere = in_a_sphere(evoked.set_eeg_reference(projection=True), 8.0)
    single = mne.EpochsArray(evoked.data[None], evoked.info, tmin=evoked.times[0])
    cov = mne.compute_covariance(single, tmax=-0.005, method="oas", verbose="error")
    ours = mb.fit_moving(evoked, forward, tmin=0.02, tmax=0.04, bem=sphere)[1]
    for span in ((0.024, 0.027), (0.033, 0.035)):
        part = evoked.copy().crop(*span)
        theirs = mne.fit_dipole(part, cov, sphere, verbose="error")[0]
        assert errors_mm(ours.copy().crop(*span), theirs.pos).max() < 10


def test_a_clear_response_with_no_sharp_place_is_warned_of(data_dir):
    epochs = mne.read_epochs(data_dir / "oddball" / "oddball-epo.fif").pick("eeg")
    with pytest.warns(RuntimeWarning, match="Every position is uncertain"):
        mb.fit_moving(epochs, contrast=("target", "standard"), tmin=0.3, tmax=0.5)
