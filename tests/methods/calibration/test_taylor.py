"""The beamformer whose weights change in time."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._methods.calibration.maths.taylor import beamform
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response

SOURCES = [400, 3600]


def dipoles_at(forward, sources):
    normals = Region.of(forward, None).normals
    return [
        mne.Dipole([0], forward["source_rr"][[s]], [1], normals[[s]], [100])
        for s in sources
    ]


def relative_error(dipoles, waves):
    return np.linalg.norm([d.amplitude for d in dipoles] - waves) / np.linalg.norm(
        waves
    )


@pytest.fixture(scope="module")
def drifting(eeg_info, eeg_forward):
    """Two correlated sources under 16 interferers whose fields turn."""
    rng, fields = np.random.default_rng(0), normal_gain(eeg_forward, eeg_info.ch_names)
    waves = 20e-9 * np.array([[1, 0], [0.9, 0.4]]) @ rng.standard_normal((2, 1000))
    angles, others = np.linspace(0, 1.5, 1000), 60e-9 * rng.standard_normal((16, 1000))
    data = fields[:, SOURCES] @ waves
    data += 0.3 * data.std() * rng.standard_normal(data.shape)
    for share in (np.cos(angles), np.sin(angles)):
        data += fields[:, rng.choice(fields.shape[1], 16)] @ (others * share)
    return mne.EvokedArray(data, eeg_info), waves


@pytest.mark.parametrize("order", [0, 1])
def test_the_weights_are_those_of_the_constrained_minimum(order):
    rng = np.random.default_rng(0)
    data, fields = rng.standard_normal((6, 50)), rng.standard_normal((6, 2))
    ramp = np.sqrt(3) * np.linspace(-1, 1, 50)
    stacked = np.vstack([data, ramp * data][: order + 1])
    constraints = np.kron(np.eye(order + 1), fields)
    cov = stacked @ stacked.T / 50 + 0.1 * np.mean(data**2) * np.eye(len(stacked))
    solved = np.linalg.solve(cov, constraints)
    weights = solved @ np.linalg.inv(constraints.T @ solved)[:, :2]
    assert np.allclose(beamform(data[None], fields, order, 0.1), weights.T @ stacked)


@pytest.mark.parametrize("beamspace", ["auto", None])
def test_it_beats_fixed_weights_under_drift(eeg_forward, drifting, beamspace):
    evoked, waves = drifting
    inputs = evoked, eeg_forward, dipoles_at(eeg_forward, SOURCES)
    fixed, taylor = (
        relative_error(
            mb.taylor_beamformer(*inputs, order=n, beamspace=beamspace), waves
        )
        for n in (0, 1)
    )
    assert taylor < 0.9 * fixed


def test_a_wrong_lead_field_does_not_cancel_a_strong_source(eeg_info, eeg_forward):
    rng = np.random.default_rng(0)
    field = normal_gain(eeg_forward, eeg_info.ch_names, SOURCES[:1])
    wave = 20e-9 * rng.standard_normal((1, 500))
    data = rng.normal(1, 0.12, (64, 1)) * field @ wave
    data += 1e-3 * data.std() * rng.standard_normal(data.shape)
    evoked, dipoles = (
        mne.EvokedArray(data, eeg_info),
        dipoles_at(eeg_forward, SOURCES[:1]),
    )
    assert (
        relative_error(mb.taylor_beamformer(evoked, eeg_forward, dipoles), wave) < 0.2
    )
    bare = mb.taylor_beamformer(evoked, eeg_forward, dipoles, reg=0)
    assert relative_error(bare, wave) > 0.9


def test_channel_order_reference_and_orientations(eeg_forward, drifting):
    evoked, dipoles = drifting[0], dipoles_at(eeg_forward, SOURCES)
    expected = [d.amplitude for d in mb.taylor_beamformer(evoked, eeg_forward, dipoles)]
    other = evoked.copy().reorder_channels(evoked.ch_names[::-1])
    fixed = mne.convert_forward_solution(eeg_forward, force_fixed=True)
    found = mb.taylor_beamformer(other.set_eeg_reference(["Cz"]), fixed, dipoles)
    assert relative_error(found, np.array(expected)) < 1e-3


@pytest.mark.parametrize("window", [{}, {"tmin": 0.06, "tmax": 0.06}])
def test_a_clean_source_off_the_grid(template, info, sphere, volume_forward, window):
    position, way = (-0.043, 0.004, 0.085), (0, 1, 0)
    data = dipole_response(info, sphere, template.trans, position, way)
    evoked = mne.EvokedArray(data, info, TIMES[0])
    dipole = mne.Dipole([0], [position], [1], [way], [100])
    found = mb.taylor_beamformer(evoked, volume_forward, dipole, **window)
    assert relative_error(found, 50e-9 * pulse(found[0].times)[None]) < 0.05
    assert found[0].gof[found[0].amplitude.argmax()] > 99


@pytest.mark.parametrize("choice", ["auto", 30, "designed"])
def test_epochs_in_brain_noise(epochs, forward, label, source, choice):
    if choice == "designed":
        choice = mb.make_beamspace(epochs.info, forward, label)
    dipoles = dipoles_at(forward, [source])
    found = mb.taylor_beamformer(epochs, forward, dipoles, beamspace=choice, **WINDOW)
    assert relative_error(found, 30e-9 * pulse(found[0].times)[None]) < 0.4


def test_bad_input(eeg_forward, drifting):
    dipoles = dipoles_at(eeg_forward, SOURCES)
    for given, options, message in [
        (dipoles * 2, {}, "cannot be told apart"),
        (dipoles, {"beamspace": 1}, "cannot be told apart"),
        ([], {}, "dipoles is empty"),
        (np.zeros((2, 3)), {}, "dipoles must be"),
        (dipoles, {"order": -1}, "order must be"),
        (dipoles, {"reg": -1}, "reg must be"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mb.taylor_beamformer(drifting[0], eeg_forward, given, **options)


def test_a_silent_dipole_is_refused(epochs, volume_forward, sphere):
    radial = mne.Dipole([0], [sphere["r0"] + (0, 0, 0.04)], [1], [(0, 0, 1)], [100])
    with pytest.raises(ValueError, match="cannot see dipole 0"):
        mb.taylor_beamformer(epochs, volume_forward, radial)
