"""find_sources, against sources that are known."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm, visible_source

PLACES = [(-0.04, 0.005, 0.095), (0.055, 0.01, 0.05), (0.01, -0.07, 0.06)]
OFF_GRID = np.array([-0.043, 0.008, 0.082])


@pytest.fixture(scope="module")
def three(forward):
    return [visible_source(forward, place) for place in PLACES]


@pytest.fixture(scope="module")
def waves():
    """The first two sources are fully correlated."""
    sizes, latencies = np.array([[60e-9, 50e-9, 50e-9], [0.05, 0.05, 0.075]])[..., None]
    return sizes * pulse(TIMES, latencies)


@pytest.fixture(scope="module")
def trials(info, forward, three, waves):
    return mb.datasets.simulate_epochs(info, forward, three, waves, n_epochs=30, rng=0)


@pytest.fixture(scope="module")
def model(trials, forward):
    return mb.find_sources(trials, forward, head_error=0.003, rng=0, **WINDOW)


@pytest.fixture(scope="module")
def empty(info, forward, source):
    noise = mb.datasets.simulate_epochs(info, forward, source, 0 * TIMES, rng=1)
    return mb.find_sources(noise, forward, max_sources=3, rng=0, **WINDOW)


def matches(model, positions):
    """The nearest of the true sources to each dipole, and its distance."""
    distances = cdist([dipole.pos[0] for dipole in model.dipoles], positions)
    return distances.argmin(axis=1), distances.min(axis=1)


def test_three_sources_are_found(model, forward, three):
    which, errors = matches(model, forward["source_rr"][three])
    assert sorted(which) == [0, 1, 2]
    assert errors.max() < 0.01
    assert (model.probabilities > 0.9).all()
    assert model.count_probabilities.shape == (9,)
    assert model.count_probabilities.argmax() == 3
    assert model.count_probabilities.sum() == pytest.approx(1)
    expected = model.count_probabilities @ np.arange(9)
    assert model.stc.data.sum() == pytest.approx(expected, abs=0.15)


@pytest.mark.filterwarnings("ignore:Independent chains")
def test_an_average_of_noise_holds_no_source(info, forward, source):
    """Its short baseline gives a whitener that lets new noise pass several times."""
    found = 0
    for seed in range(4):
        noise = mb.datasets.simulate_epochs(info, forward, source, 0 * TIMES, rng=seed)
        found += len(mb.find_sources(noise.average(), forward, rng=0, **WINDOW).dipoles)
    assert found <= 1


def test_radii_and_regions_hold_the_sources(model, forward, three):
    which, errors = matches(model, forward["source_rr"][three])
    assert (errors < model.radius()).all()
    assert (model.radius(0.5) < model.radius()).all()
    assert model.radius().max() < 0.02
    vertices = np.concatenate([part["vertno"] for part in forward["src"]])
    for index, truth in enumerate(which):
        wide, narrow = model.region(index), model.region(index, 0.5)
        assert wide.hemi == ("lh" if truth == 0 else "rh")
        assert vertices[three[truth]] in wide.vertices
        assert set(narrow.vertices) < set(wide.vertices)


def test_noise_has_no_source(empty, epochs):
    assert empty.dipoles == []
    assert empty.probabilities.shape == empty.radius().shape == (0,)
    assert empty.count_probabilities[0] > 0.5
    assert not empty.fitted.data.any()
    assert empty.to_data_frame().empty
    assert "0 source" in repr(empty)
    for call in (lambda: empty.region(0), lambda: empty.time_courses(epochs)):
        with pytest.raises(ValueError, match="has no source"):
            call()


def test_fitted_is_the_field_of_the_dipoles(model, trials, forward):
    average = trials.average().crop(**WINDOW)
    assert_allclose(model.fitted.data + model.residual.data, average.data, atol=1e-22)
    assert_allclose(model.fitted.times, model.dipoles[0].times)
    field = 0
    for dipole in model.dipoles:
        point = cdist(dipole.pos[:1], forward["source_rr"]).argmin()
        gain = forward["sol"]["data"][:, 3 * point : 3 * point + 3]
        field += gain @ dipole.ori.T * dipole.amplitude
    assert_allclose(model.fitted.data, field, atol=1e-16)


def test_time_courses_keep_the_class(model, trials, forward, three, waves):
    which, _ = matches(model, forward["source_rr"][three])
    clean = normal_gain(forward, trials.ch_names, three) @ waves
    evoked = mne.EvokedArray(clean, trials.info, TIMES[0], nave=7)
    moments = model.time_courses(evoked.reorder_channels(trials.ch_names[::-1]))
    assert isinstance(moments, mne.Evoked) and moments.nave == 7
    assert_allclose(moments.data, waves[which], atol=15e-9)

    single = model.time_courses(trials)
    assert_array_equal(single.events, trials.events)
    average = model.time_courses(trials.average())
    assert_allclose(single.average("all").data, average.data, atol=1e-18)

    raw = mne.io.RawArray(clean, trials.info, first_samp=30)
    raw.set_annotations(mne.Annotations(0.1, 0.05, "tone"))
    continuous = model.time_courses(raw)
    assert_allclose(continuous.get_data(), moments.data, atol=1e-18)
    assert_allclose(continuous.annotations.onset, raw.annotations.onset)

    with pytest.raises(ValueError, match=f"missing or bad.*{trials.ch_names[3]}"):
        model.time_courses(evoked.drop_channels(trials.ch_names[3]))


def test_table_and_figure(model, empty):
    import matplotlib.pyplot as plt

    table = model.to_data_frame()
    assert_allclose(table[["x", "y", "z"]], [d.pos[0] for d in model.dipoles])
    assert_allclose(table["radius"], model.radius())
    circles = model.plot(0.9, show=False).axes[0].patches
    assert_allclose([circle.radius for circle in circles], 1e3 * model.radius(0.9))
    assert not empty.plot(show=False).axes[0].patches
    assert "Source 3" in model._repr_html_()
    plt.close("all")


@pytest.fixture(scope="module")
def strong(info, sphere, template):
    """A large response from between the points of a grid, and its white noise."""
    way = np.cross(OFF_GRID - sphere["r0"], [0.3, 1, 0])
    way /= np.linalg.norm(way)
    field = dipole_response(info, sphere, template.trans, OFF_GRID, way, 500e-9)
    cov = mne.make_ad_hoc_cov(info)
    noise = np.random.default_rng(0).normal(size=field.shape)
    evoked = mne.EvokedArray(field + np.sqrt(cov.data[:, None]) * noise, info, TIMES[0])
    return evoked.crop(**WINDOW), cov


@pytest.mark.filterwarnings("ignore:The response has more than")  # on so coarse a grid
def test_limits_are_those_of_fit_dipole(strong, volume_forward, sphere):
    evoked, cov = strong[0].copy().crop(0.06, 0.06), strong[1]
    options = {"noise_cov": cov, "beamspace": None, "bem": sphere, "rng": 0}
    (ours,) = mb.find_sources(evoked, volume_forward, max_sources=1, **options).dipoles
    theirs = mne.fit_dipole(evoked, cov, sphere)[0]
    assert ours.nfree == theirs.nfree
    assert_allclose(ours.khi2, theirs.khi2, rtol=0.02)
    for key, limit in theirs.conf.items():
        rtol = 0.5 if key == "vol" else 0.15  # the same 15 % along each axis
        assert_allclose(ours.conf[key], limit, rtol=rtol, err_msg=key)


def test_strong_source_between_the_points(strong, volume_forward, sphere):
    evoked, cov = strong
    model = mb.find_sources(evoked, volume_forward, noise_cov=cov, bem=sphere, rng=0)
    assert len(model.dipoles) == 1
    assert error_mm(model.dipoles[0], OFF_GRID) < 0.5
    assert np.std(model.residual.data / np.sqrt(cov.data[:, None])) < 1.05
    region = model.region(0)
    assert isinstance(region, mne.VolSourceEstimate)
    assert region.data[cdist([OFF_GRID], volume_forward["source_rr"]).argmin()] == 1


def test_a_region_keeps_to_its_own_source(trials, forward, label, three):
    one, two = (mb.find_sources(trials, forward, label, rng=3, **WINDOW) for _ in "ab")
    assert len(one.dipoles) == 1
    assert error_mm(one.dipoles[0], forward["source_rr"][three[0]]) < 10
    assert_array_equal(one.stc.data, two.stc.data)


def test_too_few_sources_are_warned_of(trials, forward):
    with pytest.warns(RuntimeWarning, match="more than max_sources=1"):
        model = mb.find_sources(trials, forward, max_sources=1, rng=0, **WINDOW)
    assert_allclose(model.count_probabilities, [0, 1], atol=1e-12)


def test_contrast_leaves_what_differs(info, forward, three, waves):
    rare, common = (
        mb.datasets.simulate_epochs(info, forward, three[:n], waves[:n], rng=n)
        for n in (2, 1)
    )
    events = np.array([[i, 0, 1 + i // 20] for i in range(40)])
    data = np.concatenate([rare.get_data(), common.get_data()])
    epochs = mne.EpochsArray(data, info, events, TIMES[0], {"rare": 1, "common": 2})
    options = {"contrast": ("rare", "common"), "rng": 0, **WINDOW}
    model = mb.find_sources(epochs, forward, **options)
    assert len(model.dipoles) == 1
    assert error_mm(model.dipoles[0], forward["source_rr"][three[1]]) < 10
    difference = mne.combine_evoked([rare.average(), common.average()], [1, -1])
    total = model.fitted.data + model.residual.data
    assert_allclose(total, difference.crop(**WINDOW).data, atol=1e-22)


def test_induced_finds_a_rise_and_a_fall(template, forward, three):
    info, times = template.make_info("neuromag", sfreq=150), np.arange(-75, 106) / 150
    noise = mb.datasets.simulate_epochs(
        info, forward, 0, 0 * times, tmin=-0.5, tmax=0.7, rng=0
    )
    phases = np.random.default_rng(0).random((len(noise), 2, 1))
    sizes = np.where(times > 0.05, [[10e-9], [25e-9]], [[30e-9], [0]])
    moments = 2**0.5 * sizes * np.sin(2 * np.pi * (20 * times + phases))
    data = noise.get_data() + normal_gain(forward, info.ch_names, three[:2]) @ moments
    options = {"induced": True, "fmin": 15, "fmax": 25, "tmin": 0.1, "tmax": 0.6}
    model = mb.find_sources(
        mne.EpochsArray(data, info, tmin=-0.5), forward, rng=0, **options
    )
    which, errors = matches(model, forward["source_rr"][three[:2]])
    assert sorted(which) == [0, 1]
    assert errors.max() < 0.01
    changes = np.array([-np.sqrt(30**2 - 10**2), 25])[which]
    assert_allclose([1e9 * d.amplitude[0] for d in model.dipoles], changes, rtol=0.3)
    assert mb.find_sources(noise, forward, rng=0, **options).dipoles == []


@pytest.mark.filterwarnings("ignore:The data do not settle")
def test_mldf_takes_the_count(trials, forward, source):
    assert len(mb.mldf(trials, forward, n_dipoles="auto", **WINDOW)[1]) == 3
    noise = mb.datasets.simulate_epochs(trials.info, forward, source, 0 * TIMES, rng=1)
    with pytest.warns(RuntimeWarning, match="No source stands out"):
        assert len(mb.mldf(noise, forward, n_dipoles="auto", **WINDOW)[1]) == 1


@pytest.mark.parametrize(
    ("error", "options"),
    [
        (ValueError, {"max_sources": 0}),
        (ValueError, {"max_sources": 10**9}),
        (TypeError, {"max_sources": 2.5}),
        (ValueError, {"head_error": 5}),
        (TypeError, {"noise_cov": "window"}),
    ],
)
def test_bad_options_are_named(epochs, forward, error, options):
    with pytest.raises(error, match=f"{next(iter(options))} must be"):
        mb.find_sources(epochs, forward, **options)


def test_bad_arguments_of_the_model(model):
    with pytest.raises(ValueError, match="level must lie between"):
        model.radius(95)
    with pytest.raises(ValueError, match="index must be at most 2"):
        model.region(3)
    with pytest.raises(TypeError, match="inst must be"):
        model.time_courses(np.zeros((306, 5)))
