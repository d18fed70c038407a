"""The three localizers on known sources."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm, peak, visible_source

pytestmark = pytest.mark.filterwarnings("ignore:Only .* samples per dimension")
methods = pytest.mark.parametrize("method", [mb.mldf, mb.music, mb.mvb])


@methods
@pytest.mark.parametrize("beamspace", ["auto", 25, None])
def test_finds_a_source_in_noise(method, beamspace, epochs, forward, label, source):
    stc, (dipole,) = method(epochs, forward, label, beamspace=beamspace, **WINDOW)
    assert error_mm(dipole, forward["source_rr"][source]) < 6
    assert np.linalg.norm(peak(stc, forward) - forward["source_rr"][source]) < 0.008
    np.testing.assert_allclose(dipole.times, TIMES[69:88])
    assert set(stc.vertices[0]) <= set(label.vertices)


@methods
def test_epochs_and_their_average_agree_given_the_noise(method, info, forward, source):
    """Both give the least-squares moment, but for the cost of learning the noise.

    A filter from n samples in d dimensions adds d / (n - d) to the variance (Reed,
    Mallett and Brennan 1974). Twice that deviation is not reached by chance.
    """
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    cov = mne.make_ad_hoc_cov(info)
    field = fixed["sol"]["data"][2::3, [source]].astype(float)
    noise = np.random.default_rng(0).standard_normal((20, len(field), len(TIMES)))
    data = 10e-9 * field * pulse(TIMES) + np.sqrt(cov.data[0]) * noise
    epochs = mne.EpochsArray(data, info, tmin=TIMES[0])
    average = epochs.average().crop(**WINDOW)
    expected = np.linalg.lstsq(field, average.data, rcond=None)[0][0]
    error = np.sqrt(cov.data[0] / 20 / np.sum(field**2))
    ball = mb.Sphere(forward["source_rr"][source], 0.02)
    learning = np.sqrt(len(field) / (19 * len(TIMES) - len(field)))
    for inst, slack in ((average, 1e-5), (epochs, 2 * learning)):
        _, (dipole,) = method(
            inst, fixed, ball, noise_cov=cov, beamspace=None, **WINDOW
        )
        assert error_mm(dipole, forward["source_rr"][source]) == 0
        assert np.sqrt(np.mean((dipole.amplitude - expected) ** 2)) < slack * error
        # At the window's edge there is no moment that a wrong position could scale.
        assert dipole.conf["qlong"][0] == pytest.approx(1.96 * error, rel=0.1)


@methods
def test_an_average_takes_its_noise_from_the_baseline(
    method, epochs, forward, label, source
):
    _, (dipole,) = method(epochs.average(), forward, label, **WINDOW)
    assert error_mm(dipole, forward["source_rr"][source]) < 10


@pytest.mark.parametrize("method", [mb.music, mb.mvb])
def test_covariance_gives_position_and_rms_moment(method, info, forward, label, source):
    field = normal_gain(forward, info.ch_names, [source]) * 20e-9
    noise_cov = mne.make_ad_hoc_cov(info)
    cov = mne.Covariance(
        field @ field.T + np.diag(noise_cov.data), info.ch_names, [], [], 5000
    )
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    for given in (noise_cov, None, "window"):
        _, (dipole,) = method(cov, fixed, label, info=info, noise_cov=given)
        assert error_mm(dipole, forward["source_rr"][source]) < 1e-3
        assert dipole.amplitude == pytest.approx([20e-9], rel=0.02)


@methods
def test_moment_is_signed_along_the_normal(
    method, eeg_info, eeg_forward, label, source
):
    moment = -40e-9 * pulse(TIMES)
    epochs = mb.datasets.simulate_epochs(
        eeg_info, eeg_forward, source, moment, noise=1e-3, rng=0
    )
    _, (dipole,) = method(epochs, eeg_forward, label, **WINDOW)
    cortex = eeg_forward["src"][0]
    assert dipole.ori[0] @ cortex["nn"][cortex["vertno"][source]] > 0.999
    np.testing.assert_allclose(dipole.amplitude, moment[69:88], atol=2e-10)
    assert dipole.gof[9] > 99


@methods
@pytest.mark.parametrize("second_latency", [0.06, 0.07])
def test_two_simultaneous_sources(method, second_latency, info, forward, label):
    pair = [
        visible_source(forward, p)
        for p in [(-0.05, 0.008, 0.085), (-0.027, 0.0, 0.108)]
    ]
    fields = normal_gain(forward, info.ch_names, np.array(pair))
    sign = np.sign(fields[:, 0] @ fields[:, 1])  # alike, so that one dipole fits both
    moments = 50e-9 * np.array([pulse(TIMES), sign * pulse(TIMES, second_latency)])
    epochs = mb.datasets.simulate_epochs(
        info, forward, pair, moments, n_epochs=40, rng=0
    )
    _, dipoles = method(epochs, forward, label, n_dipoles=2, **WINDOW)
    for position in forward["source_rr"][pair]:
        assert min(error_mm(dipole, position) for dipole in dipoles) < 7


def test_a_second_source_inside_is_not_nulled(eeg_info, eeg_forward, label):
    pair = [
        visible_source(eeg_forward, p)
        for p in [(-0.05, 0.008, 0.085), (-0.027, 0.0, 0.108)]
    ]
    moments = [50e-9 * pulse(TIMES, latency) for latency in (0.05, 0.07)]
    epochs = mb.datasets.simulate_epochs(
        eeg_info, eeg_forward, pair, moments, noise=0.05, rng=0
    )
    with mne.utils.catch_logging() as log:
        _, dipoles = mb.mldf(
            epochs, eeg_forward, label, n_dipoles=2, verbose=True, **WINDOW
        )
        assert "Nulling" not in log.getvalue()
    for position in eeg_forward["source_rr"][pair]:
        assert min(error_mm(dipole, position) for dipole in dipoles) < 1


@pytest.mark.parametrize("count", [1, 2, 3])
def test_music_counts_sources(count, info, forward):
    points = [(-0.045, 0.005, 0.09), (0.05, 0.01, 0.05), (0.02, -0.06, 0.06)][:count]
    sources = [visible_source(forward, point) for point in points]
    moments = [50e-9 * pulse(TIMES, latency) for latency in (0.04, 0.08, 0.12)[:count]]
    epochs = mb.datasets.simulate_epochs(
        info, forward, sources, moments, n_epochs=30, rng=0
    )
    _, dipoles = mb.music(epochs, forward, tmin=0.01, tmax=0.15, n_dipoles="auto")
    assert len(dipoles) == count
    for position in forward["source_rr"][sources]:
        assert min(error_mm(dipole, position) for dipole in dipoles) < 7


def test_rotating_dipole(eeg_info, eeg_forward, label, source):
    moments = 30e-9 * np.array([pulse(TIMES, 0.05), pulse(TIMES, 0.07), 0 * TIMES])
    data = eeg_forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ moments
    evoked, cov = (
        mne.EvokedArray(data, eeg_info, tmin=-0.2, nave=1000),
        mne.make_ad_hoc_cov(eeg_info),
    )
    _, (dipole,) = mb.mldf(
        evoked, eeg_forward, label, noise_cov=cov, rotating=True, **WINDOW
    )
    assert error_mm(dipole, eeg_forward["source_rr"][source]) < 1e-3
    np.testing.assert_allclose(
        dipole.ori.T * dipole.amplitude, moments[:, 69:88], atol=1e-11
    )


@pytest.mark.parametrize("band", [{}, {"fmin": 70, "fmax": 90}])
def test_a_fast_response_is_not_smoothed_away(band, info, forward, label, source):
    moment = 5e-9 * np.sin(2 * np.pi * 80 * TIMES) * pulse(TIMES, 0.06, 0.05)
    epochs = mb.datasets.simulate_epochs(info, forward, source, moment, rng=0)
    _, (dipole,) = mb.mldf(epochs, forward, label, **WINDOW, **band)
    assert error_mm(dipole, forward["source_rr"][source]) < 6


def test_a_stronger_source_outside_does_not_draw_the_dipole(
    info, forward, label, source
):
    other = visible_source(forward, (-0.055, -0.025, 0.055))
    moments = np.outer([30e-9, 100e-9], pulse(TIMES))
    epochs = mb.datasets.simulate_epochs(info, forward, [source, other], moments, rng=0)
    _, (dipole,) = mb.mldf(epochs, forward, label, **WINDOW)
    assert error_mm(dipole, forward["source_rr"][source]) < 8


@methods
@pytest.mark.parametrize("model", ["sphere", "single", "three"])
def test_refinement_between_grid_points(
    method, model, request, template, label, source
):
    prefix = "eeg_" if model == "three" else ""
    info, forward = (request.getfixturevalue(prefix + n) for n in ("info", "forward"))
    position = forward["source_rr"][source] + [0.0022, -0.0017, -0.0025]
    orientation = np.cross(
        position - request.getfixturevalue("sphere")["r0"], [1, 0.3, 0]
    )
    orientation /= np.linalg.norm(orientation)
    if model == "single":
        info, bem = mne.pick_info(info, np.arange(0, 306, 3)), template.make_bem(model)
        src = mne.setup_volume_source_space(pos=7.0, sphere=(-0.04, -0.028, 0.05, 0.02))
        forward, label = mne.make_forward_solution(info, template.trans, src, bem), None
    else:
        bem = request.getfixturevalue("eeg_bem" if prefix else "sphere")
    data = dipole_response(info, bem, template.trans, position, orientation)
    epochs = mne.EpochsArray([data] * 3, info, tmin=-0.2)
    _, (dipole,) = method(
        epochs, forward, label, bem=bem, trans=template.trans, **WINDOW
    )
    assert error_mm(dipole, position) < 1
    assert abs(dipole.ori[9] @ orientation) > np.cos(np.deg2rad(5))
    assert abs(dipole.amplitude[9]) == pytest.approx(50e-9, rel=0.05)


@pytest.mark.parametrize("noise_cov", [None, "window"])
def test_refinement_of_two_dipoles(noise_cov, template, info, forward, label, sphere):
    positions = np.array([(-0.047, 0.009, 0.086), (-0.027, 0.001, 0.104)])
    first, second = (
        dipole_response(info, sphere, template.trans, p, [0, 1, 0]) for p in positions
    )
    noise = mb.datasets.simulate_epochs(info, forward, [], noise=0.01, rng=0).get_data()
    epochs = mne.EpochsArray(
        noise + first + np.roll(second, 3, axis=1), info, tmin=-0.2
    )
    _, dipoles = mb.mldf(
        epochs, forward, label, n_dipoles=2, bem=sphere, noise_cov=noise_cov, **WINDOW
    )
    for position in positions:
        assert min(error_mm(dipole, position) for dipole in dipoles) < 1


def test_refinement_refuses_another_head_model(epochs, forward, label):
    other = mne.make_sphere_model((0.01, 0.0, 0.03), None)
    with pytest.raises(ValueError, match="differ from the forward's"):
        mb.mldf(epochs, forward, label, bem=other, **WINDOW)


def test_results_are_plain_mne_objects(
    epochs, forward, label, sphere, template, tmp_path
):
    stc, (dipole,) = mb.mldf(epochs, forward, label, **WINDOW)
    assert (type(stc), type(dipole)) == (mne.SourceEstimate, mne.Dipole)
    stc.save(tmp_path / "map")
    np.testing.assert_allclose(
        mne.read_source_estimate(tmp_path / "map").data, stc.data, rtol=1e-6
    )
    # MNE 1.12 writes binary files only of dipoles that have confidence limits.
    for name in ["fit.dip"] + ["fit.bdip"] * mne.utils.check_version("mne", "1.13"):
        dipole.save(tmp_path / name)
        np.testing.assert_allclose(
            mne.read_dipole(tmp_path / name).pos, dipole.pos, atol=1e-5
        )
    own, _ = mne.make_forward_dipole(dipole[9], sphere, epochs.info, template.trans)
    predicted, measured = (
        own["sol"]["data"][:, 0] * dipole.amplitude[9],
        epochs.average().data[:, 78],
    )
    assert predicted @ measured / (predicted @ predicted) == pytest.approx(1, abs=0.25)
    figure = dipole.plot_locations(
        template.trans, template.subject, template.subjects_dir, show=False
    )
    assert figure.axes


def test_volume_source_space(epochs, forward, volume_forward, source):
    truth = forward["source_rr"][source]
    stc, (dipole,) = mb.mldf(epochs, volume_forward, mb.Sphere(truth, 0.03), **WINDOW)
    assert type(stc) is mne.VolSourceEstimate
    assert error_mm(dipole, truth) < 10


def test_log_says_what_was_used(epochs, forward, label):
    with mne.utils.catch_logging() as log:
        mb.mldf(epochs, forward, label, beamspace=20, verbose=True, **WINDOW)
        text = log.getvalue()
    for part in ("306 channels", "rank 306", "dimension 20", "samples per dimension"):
        assert part in text


def test_map_renders_on_the_inflated_cortex(display, epochs, forward, label, template):
    stc, _ = mb.mldf(epochs, forward, label, **WINDOW)
    brain = stc.plot(
        subjects_dir=template.subjects_dir, time_viewer=False, colorbar=False
    )
    red, _, blue = brain.screenshot().astype(int).T
    brain.close()
    assert 0.001 < np.mean(red - blue > 100) < 0.2
