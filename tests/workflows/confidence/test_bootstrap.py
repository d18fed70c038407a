"""Resampling the epochs."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._core.noise.shrinkage import inverse_root, scatter
from mne_beamspace._core.statistics import Estimator
from mne_beamspace._workflows.confidence.draws import make_seed, map_draws
from mne_beamspace._workflows.confidence.maths.resampling import (
    DipoleTask,
    confidence_radius,
    hold_noise,
    match,
)
from tests.helpers import WINDOW, dipole_response, visible_source

FEW = {"n_resamples": 20, "rng": 0, "beamspace": 30, **WINDOW}


@pytest.fixture(scope="module")
def boot(epochs, forward, label):
    return mb.bootstrap(epochs, forward, label, n_resamples=100, rng=0, **WINDOW)


def test_ball_holds_the_source(boot, forward, source):
    error = np.linalg.norm(boot.center - forward["source_rr"][source])
    assert error < boot.radius() < 0.015
    assert boot.radius(0.5) < boot.radius() < boot.radius(0.99)
    distances = np.linalg.norm(boot.dipoles.pos - boot.dipoles.pos.mean(axis=0), axis=1)
    assert boot.fraction_within(0.003) == np.mean(distances <= 0.003)
    assert len(boot.dipoles) == 100
    assert boot.stc.data.sum() == pytest.approx(1)
    assert np.median(boot.dipoles.times) == pytest.approx(0.06, abs=0.005)
    assert np.median(boot.dipoles.amplitude) == pytest.approx(30e-9, rel=0.4)
    assert boot.wins is None


def test_display_and_pickle(boot):
    radius = f"{1e3 * boot.radius():.1f} mm"
    assert radius in repr(pickle.loads(pickle.dumps(boot)))
    assert radius in boot._repr_html_()
    figure = boot.plot()
    circles = [axes.patches[0].radius for axes in figure.axes]
    assert circles == pytest.approx([1e3 * boot.radius()] * 3)
    plt.close(figure)


@pytest.mark.filterwarnings("ignore:Only .* independent samples")
def test_published_resamples_are_those_of_a_plain_loop(epochs, forward, label):
    options = {"noise_cov": "window", "beamspace": 12, **WINDOW}
    boot = mb.bootstrap(
        epochs, forward, label, n_resamples=3, n_epochs=8, rng=1, **options
    )
    for index, row in enumerate(boot.dipoles):
        picks = np.random.default_rng([make_seed(1), index]).integers(20, size=8)
        data = mne.EpochsArray(epochs.get_data()[picks], epochs.info, tmin=epochs.tmin)
        _, (dipole,) = mb.mldf(data, forward, label, **options)
        np.testing.assert_array_equal(row.pos[0], dipole.pos[0])
        peak = np.abs(dipole.amplitude).argmax()
        np.testing.assert_allclose(row.amplitude, dipole.amplitude[peak], rtol=1e-6)


@pytest.mark.parametrize("grid", ["forward", "volume_forward"])
def test_batches_agree_with_single_fits(
    grid, epochs, forward, source, request, monkeypatch
):
    inputs = (
        epochs,
        request.getfixturevalue(grid),
        mb.Sphere(forward["source_rr"][source], 0.02),
    )
    fast = mb.bootstrap(*inputs, **FEW).dipoles
    monkeypatch.setattr(
        DipoleTask, "__call__", lambda self, batch: [self.fit(i) for i in batch]
    )
    slow = mb.bootstrap(*inputs, **FEW).dipoles
    for name in ("times", "pos", "ori", "amplitude", "gof"):
        np.testing.assert_allclose(getattr(fast, name), getattr(slow, name), rtol=1e-5)


def test_the_scatter_is_that_of_an_average_of_the_drawn_epochs(
    template, info, sphere, volume_forward
):
    """It falls with their root, and the radius of all is that of MNE's linear fit."""
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    position, cov = np.array([-0.043, 0.008, 0.082]), mne.make_ad_hoc_cov(info)
    field = dipole_response(info, sphere, template.trans, position, [0, 1, 0], 20e-9)
    noise = np.random.default_rng(0).standard_normal((64, *field.shape))
    epochs = mne.EpochsArray(field + np.sqrt(cov.data[0]) * noise, info, tmin=-0.2)
    ball, options = mb.Sphere(position, 0.02), {"bem": sphere, "rng": 0}
    options |= {"tmin": 0.06, "tmax": 0.06, "n_resamples": 100}
    cov["data"] /= 64
    conf = mne.fit_dipole(epochs.average().crop(0.06, 0.06), cov, sphere)[0].conf
    linear = np.linalg.norm([conf[key] for key in ("long", "trans", "depth")]) / 1.96
    for count in (64, 16):
        boot = mb.bootstrap(epochs, volume_forward, ball, n_epochs=count, **options)
        distances = np.linalg.norm(boot.dipoles.pos - boot.center, axis=1)
        scatter = np.sqrt(np.mean(distances**2))
        # 100 resamples give it within 7 %, and 64 epochs within 9 %.
        assert scatter == pytest.approx(linear * np.sqrt(64 / count), rel=0.25)
        assert boot.radius() >= np.quantile(distances, 0.95)


def test_held_whitener_sees_residuals_as_new_noise():
    """Noise of known covariance has a known size under any filter."""
    rng = np.random.default_rng(0)
    mixing = np.diag(np.geomspace(0.1, 10, 40))
    samples = mixing @ rng.normal(size=(20, 40, 5))

    def noise(counts):
        residuals = samples - np.average(samples, axis=0, weights=counts)
        return inverse_root(scatter(residuals, counts) / (5 * counts.sum() - 5)), 95

    naive = Estimator(samples, samples, np.ones(5), noise)
    stats = naive(None)
    filters = stats.whitener.T @ stats.whitener
    truth = np.sum((filters @ mixing) ** 2, axis=1)

    def size(estimator):
        variances = np.var(filters @ estimator.responses, axis=0).mean(axis=1)
        return np.mean(variances / truth)

    assert size(naive) < 0.6
    assert 0.85 < size(hold_noise(naive, stats, [np.arange(len(naive.windows))])) < 1.5
    held = hold_noise(naive, stats, [np.arange(len(naive.windows))])
    np.testing.assert_allclose(held(None).signal, stats.signal, atol=1e-10)


def test_radius_of_a_gaussian_scatter():
    distances = np.linalg.norm(np.random.default_rng(0).normal(size=(20000, 3)), axis=1)
    assert confidence_radius(distances, 0.95, 0.0) == pytest.approx(2.795, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*not clear of the noise")
@pytest.mark.parametrize("method", ["music", "mvb", "gmusic", "saffire", "nsefaloc"])
def test_every_method(method, epochs, forward, label, source):
    options = FEW | {"n_resamples": 8}
    boot = mb.bootstrap(epochs, forward, label, method=method, **options)
    assert np.linalg.norm(boot.center - forward["source_rr"][source]) < 0.015


def test_noise_free_source_between_grid_points(
    template, info, sphere, forward, label, source
):
    position = forward["source_rr"][source] + [0.001, 0.002, -0.001]
    field = dipole_response(info, sphere, template.trans, position, [0, 1, 0])
    epochs = mne.EpochsArray(np.tile(field, (10, 1, 1)), info, tmin=-0.2)
    options = FEW | {"n_resamples": 3}
    coarse = mb.bootstrap(epochs, forward, label, **options)
    fine = mb.bootstrap(epochs, forward, label, bem=sphere, **options)
    assert coarse.fraction_within(0) == 1
    assert np.linalg.norm(fine.center - position) < 5e-4
    assert fine.radius() < coarse.radius() < 0.008


def test_two_dipoles_keep_their_identity(info, forward, source):
    """Sources of equal strength swap their rank from one resample to the next."""
    sources = [source, visible_source(forward, (0.04, 0.005, 0.095))]
    truth = forward["source_rr"][sources]
    epochs = mb.datasets.simulate_epochs(info, forward, sources, noise=0.5, rng=1)
    region = [mb.Sphere(position, 0.015) for position in truth]
    boot = mb.bootstrap(epochs, forward, region, n_dipoles=2, **FEW)
    errors = np.linalg.norm(boot.center - truth[match(boot.center, truth)], axis=1)
    assert (errors < boot.radius()).all()
    assert (boot.radius() < 0.015).all()
    assert [len(dipoles) for dipoles in boot.dipoles] == [20, 20]
    assert boot.stc.data.sum() == pytest.approx(2)
    np.testing.assert_array_equal(match(truth, truth[::-1] + 0.01), [1, 0])


def test_patches(epochs, forward, label, source):
    patches = mb.make_patches(forward["src"], label)
    boot = mb.bootstrap(epochs, forward, patches, method="patch_glrt", **FEW)
    assert boot.wins.shape == (len(patches),)
    assert boot.wins.sum() == pytest.approx(1)
    assert boot.stc.data.max() == boot.wins.max()
    assert forward["src"][0]["vertno"][source] in patches[boot.wins.argmax()].vertices
    with pytest.raises(TypeError, match="no option n_dipoles"):
        mb.bootstrap(epochs, forward, patches, method="patch_glrt", n_dipoles=2)


def test_memory_does_not_grow_with_the_work_of_each_draw():
    tracemalloc.start()
    values = map_draws(
        lambda batch: np.tile(batch, (1000, 1))[0].copy(), 20000, None, ""
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(values, np.arange(20000))
    assert peak < 5e6


def test_warnings(epochs, forward, label):
    with pytest.warns(RuntimeWarning, match="only 6 epochs"):
        mb.bootstrap(epochs[:6], forward, label, **FEW)
    options = FEW | {"noise_cov": "window", "tmin": 0.06, "tmax": 0.06, "beamspace": 6}
    with pytest.warns(RuntimeWarning, match="distinct noise samples"):
        mb.bootstrap(epochs, forward, label, n_epochs=4, **options)


@pytest.mark.filterwarnings("ignore:Only .* independent samples")
def test_refusals(epochs, forward, label, boot):
    for options, error, message in [
        ({"n_epochs": 21}, ValueError, "more than the 20 epochs"),
        ({"n_resamples": 1}, ValueError, "at least 2"),
        ({"method": "lcmv"}, ValueError, "must be one of"),
        ({"tmn": 0}, TypeError, "no option tmn"),
    ]:
        with pytest.raises(error, match=message):
            mb.bootstrap(epochs, forward, label, **FEW | options)
    with pytest.raises(TypeError, match="single trials"):
        mb.bootstrap(epochs.average(), forward, label)
    with pytest.raises(ValueError, match="One epoch"):
        mb.bootstrap(epochs[:1], forward, label, **WINDOW)
    with pytest.raises(ValueError, match="between 0 and 1"):
        boot.radius(95)
    with pytest.raises(ValueError, match="in metres"):
        boot.fraction_within(10)
