"""A position for each single event."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from benchmarks.recordings import in_a_sphere
from mne_beamspace.datasets._simulation import epoch_times, normal_gain, pulse
from tests.helpers import error_mm, visible_source

WINDOW = {"tmin": -0.02, "tmax": 0.02}
TIMES = epoch_times(300, -0.5, 0.3)
SPIKE = 200e-9 * (pulse(TIMES, 0, 0.03) - 0.4 * pulse(TIMES, 0.13, 0.12))
ORDER = [0, 1, 1, 0, 0, 0, 1, 0]


@pytest.fixture(scope="module")
def foci(forward, source):
    return np.array([source, visible_source(forward, (0.055, 0.01, 0.05))])


@pytest.fixture(scope="module")
def noise(info, forward):
    return mb.datasets.simulate_epochs(
        info, forward, 0, [0 * TIMES], n_epochs=len(ORDER), tmin=-0.5, tmax=0.3, rng=0
    )


@pytest.fixture(scope="module")
def spikes(noise, forward, foci):
    fields = normal_gain(forward, noise.ch_names, foci).T[ORDER]
    return as_epochs(noise.get_data() + fields[..., None] * SPIKE, noise)


@pytest.fixture(scope="module")
def truth(forward, foci):
    return forward["source_rr"][foci[ORDER]]


def as_epochs(data, like):
    return mne.EpochsArray(data, like.info, tmin=like.tmin)


def errors_mm(dipoles, positions):
    return np.array([error_mm(d, p) for d, p in zip(dipoles, positions, strict=True)])


def test_each_event_is_found_at_its_own_focus(spikes, forward, foci, truth):
    stc, dipoles = mb.fit_events(spikes, forward, **WINDOW)
    assert errors_mm(dipoles, truth).max() < 6
    for position, share in zip(forward["source_rr"][foci], (5 / 8, 3 / 8)):
        near = np.linalg.norm(forward["source_rr"] - position, axis=1) < 0.01
        assert stc.data[near].sum() == pytest.approx(share, abs=0.03)
    for dipole in dipoles:
        peak = dipole.copy().crop(0, 0)
        assert peak.amplitude[0] == pytest.approx(200e-9, rel=0.35)
        assert 0.6 < peak.khi2[0] / peak.nfree[0] < 1.7
        assert widest_mm(peak) < 15


def widest_mm(dipole):
    return 1e3 * max(dipole.conf[key].max() for key in ("depth", "long", "trans"))


@pytest.mark.parametrize("fault", ["no spike", "flat", "artifact", "noisy"])
def test_a_bad_event_is_evident_and_harms_no_other(
    fault, spikes, noise, forward, truth
):
    data, rng = spikes.get_data(), np.random.default_rng(0)
    size = data.std(axis=(0, 2))[:, None]
    data[0] = {
        "no spike": noise.get_data()[0],
        "flat": 0,
        "artifact": data[0] + 30 * rng.normal(0, size) * pulse(TIMES, 0.01, 0.01),
        "noisy": rng.normal(0, 10 * size, data[0].shape),
    }[fault]
    bad, *others = mb.fit_events(as_epochs(data, spikes), forward, **WINDOW)[1]
    # The spike under an artifact of another waveform may still be found.
    assert widest_mm(bad) > 40 or (fault == "artifact" and error_mm(bad, truth[0]) < 6)
    assert bad.gof.min() < 10
    assert errors_mm(others, truth[1:]).max() < 6
    assert max(map(widest_mm, others)) < 15


def test_one_event_is_enough(spikes, forward, truth):
    (dipole,) = mb.fit_events(spikes[0], forward, **WINDOW)[1]
    assert error_mm(dipole, truth[0]) < 6


def test_a_window_of_one_sample_keeps_the_flanks_out_of_the_noise(
    spikes, noise, forward, truth
):
    faint = as_epochs(0.4 * spikes.get_data() + 0.6 * noise.get_data(), spikes)
    dipoles = mb.fit_events(faint, forward, tmin=0, tmax=0)[1]
    assert errors_mm(dipoles, truth).mean() < 6


def test_epochs_need_no_time_before_zero(spikes, forward, truth):
    late = spikes.copy().shift_time(0.5)
    dipoles = mb.fit_events(late, forward, tmin=0.48, tmax=0.52)[1]
    assert errors_mm(dipoles, truth).max() < 6
    with pytest.raises(ValueError, match="no quiet time"):
        mb.fit_events(late, forward)


def test_refinement_beats_a_coarse_grid(spikes, volume_forward, sphere, truth):
    coarse, fine = (
        errors_mm(mb.fit_events(spikes, volume_forward, **WINDOW, bem=bem)[1], truth)
        for bem in (None, sphere)
    )
    assert fine.mean() < min(3.5, coarse.mean())


def test_an_open_window_warns_of_stronger_activity(spikes, forward, foci):
    data = spikes.get_data()
    field = normal_gain(forward, spikes.ch_names, foci[1:])
    data[3] += 2e-6 * field * pulse(TIMES, -0.4, 0.03)
    with pytest.warns(RuntimeWarning, match="epochs 3 fit best"):
        mb.fit_events(as_epochs(data, spikes), forward)


def test_events_beyond_the_region_are_warned_of(spikes, forward, truth):
    beside = mb.Sphere(truth[0] + [0, 0.03, 0], 0.022)
    with pytest.warns(RuntimeWarning, match="on the rim"):
        mb.fit_events(spikes, forward, beside, **WINDOW)


def test_an_average_is_refused(spikes, forward):
    with pytest.raises(TypeError, match="single trials"):
        mb.fit_events(spikes.average(), forward)


@pytest.mark.parametrize("reach", [0.02, 0.05])
def test_faint_real_spikes_gather_or_show_their_doubt(data_dir, reach):
    epochs = mne.read_epochs(data_dir / "spikes" / "spikes-epo.fif")
    forward, _ = in_a_sphere(epochs.set_eeg_reference(projection=True), 10.0)
    with pytest.warns(
        RuntimeWarning, match="of 5 events are uncertain|No dipole stands out"
    ):
        _, dipoles = mb.fit_events(epochs, forward, tmin=-reach, tmax=reach)
    for dipole in dipoles:
        assert error_mm(dipole, (-0.042, 0.007, 0.037)) < 20 or widest_mm(dipole) > 60
