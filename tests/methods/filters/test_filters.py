"""``make_lcmv`` and ``make_dics`` in beamspace, as MNE's functions use them."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from mne import beamformer
from mne.time_frequency import CrossSpectralDensity
from numpy.testing import assert_allclose

import mne_beamspace as mb
from mne_beamspace._methods.filters.maths.covariances import (
    count_spectral_samples,
    shrunk_data,
)
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, peak, visible_source

SCALAR = {"pick_ori": "max-power"}


def covariance(epochs, tmin=None, tmax=None):
    samples = np.hstack(epochs.get_data(tmin=tmin, tmax=tmax))
    count = samples.shape[1]
    names, projs = epochs.ch_names, epochs.info["projs"]
    return mne.Covariance(samples @ samples.T / count, names, [], projs, count)


def cross_spectrum(epochs, tmin=None, tmax=None):
    """Pool the three Fourier bins around 20 Hz, as ``csd_fourier`` does slowly."""
    data = epochs.get_data(tmin=tmin, tmax=tmax)
    times = np.arange(data.shape[2]) / epochs.info["sfreq"]
    waves = np.exp(2j * np.pi * np.outer(times, 20 + np.arange(-1, 2) / times[-1]))
    bins = np.hstack(data @ waves) / len(times)
    packed = (bins @ bins.conj().T)[np.triu_indices(len(bins))]
    return CrossSpectralDensity(packed, epochs.ch_names, 20.0, len(times))


def lcmv(epochs, forward, label, **options):
    data, noise = covariance(epochs, **WINDOW), covariance(epochs, tmax=0)
    return mb.make_lcmv(epochs.info, forward, data, 0.05, noise, label, **options)


def power(epochs, filters):
    stc = beamformer.apply_lcmv(epochs.average().crop(**WINDOW), filters)
    return (stc * stc).mean()


def miss_mm(stc, forward, source):
    return 1e3 * np.linalg.norm(peak(stc, forward) - forward["source_rr"][source])


def strongest(forward, label):
    hemi = ["lh", "rh"].index(label.hemi)
    inside = np.flatnonzero(np.isin(forward["src"][hemi]["vertno"], label.vertices))
    inside += hemi * forward["src"][0]["nuse"]
    fields = normal_gain(forward, forward.ch_names, inside)
    return inside[np.linalg.norm(fields, axis=0).argmax()]


def oscillating(info, forward, source):
    wave = 30e-9 * np.sin(2 * np.pi * 20 * TIMES) * (TIMES > 0)
    return mb.datasets.simulate_epochs(info, forward, source, wave, n_epochs=30, rng=2)


@pytest.fixture(scope="module")
def rhythm(info, forward, source):
    return oscillating(info, forward, source)


@pytest.fixture(scope="module")
def cortical(forward):
    return mne.convert_forward_solution(forward, surf_ori=True, use_cps=False)


@pytest.mark.parametrize("pick_ori", [None, "max-power", "vector"])
def test_mne_applies_a_saved_lcmv(epochs, cortical, label, source, pick_ori, tmp_path):
    epochs = epochs.copy().add_proj(
        mne.compute_proj_evoked(epochs.average().crop(None, 0))
    )
    made = lcmv(epochs, cortical, label, pick_ori=pick_ori)
    made.save(tmp_path / "a-lcmv.h5")
    read = beamformer.read_beamformer(tmp_path / "a-lcmv.h5")
    assert type(made) is beamformer.Beamformer and repr(read) == repr(made)
    first = epochs[:1]
    expected = beamformer.apply_lcmv(first.average(), made)
    raw = mne.io.RawArray(first.get_data()[0], first.info)
    for stc in [
        beamformer.apply_lcmv(first.average(), read),
        beamformer.apply_lcmv_epochs(first, read)[0],
        beamformer.apply_lcmv_raw(raw, read),
    ]:
        assert_allclose(stc.data, expected.data, atol=1e-6)
    assert isinstance(expected, mne.VectorSourceEstimate) == (pick_ori == "vector")
    stc = beamformer.apply_lcmv_cov(covariance(epochs, **WINDOW), read)
    assert miss_mm(stc, cortical, source) < 8
    with pytest.raises(ValueError, match="projections present in the data"):
        beamformer.apply_lcmv(first.average().del_proj(), read)


@pytest.mark.parametrize("real_filter", [True, False])
def test_mne_applies_a_saved_dics(
    rhythm, forward, label, source, real_filter, tmp_path
):
    csd, noise = cross_spectrum(rhythm, tmin=0), cross_spectrum(rhythm, tmax=0)
    made = mb.make_dics(
        rhythm.info, forward, csd, 0.05, noise, label, real_filter=real_filter, **SCALAR
    )
    made.save(tmp_path / "a-dics.h5")
    read = beamformer.read_beamformer(tmp_path / "a-dics.h5")
    assert np.iscomplexobj(read["weights"]) != real_filter
    assert miss_mm(beamformer.apply_dics_csd(csd, read)[0], forward, source) < 10
    first, weights = rhythm[:1], made["weights"][0] @ made["whitener"]
    tfr = first.compute_tfr("morlet", [20.0], n_cycles=2, output="complex")
    for stc, data in [
        (beamformer.apply_dics(first.average(), read), first.get_data()[0]),
        (beamformer.apply_dics_epochs(first, read)[0], first.get_data()[0]),
        (
            next(beamformer.apply_dics_tfr_epochs(tfr, read, return_generator=True)),
            tfr.data[0, :, 0],
        ),
    ]:
        assert_allclose(stc.data, weights @ data, atol=1e-8 * np.abs(stc.data).max())


@pytest.mark.parametrize("kind", ["lcmv", "dics"])
def test_contrast_of_a_common_filter_on_an_mri(template, info, volume_forward, kind):
    fwd = volume_forward
    source = visible_source(fwd, (-0.05, 0.0, 0.06), 0.012)
    epochs = oscillating(info, fwd, source)
    estimate = covariance if kind == "lcmv" else cross_spectrum
    ball, make = mb.Sphere((-0.04, 0, 0.06), 0.035), getattr(mb, f"make_{kind}")
    filters = make(info, fwd, estimate(epochs), label=ball, **SCALAR)
    active, baseline = (
        beamformer.apply_lcmv_cov(part, filters)
        if kind == "lcmv"
        else beamformer.apply_dics_csd(part, filters)[0]
        for part in (estimate(epochs, tmin=0), estimate(epochs, tmax=0))
    )
    contrast = (active - baseline) / baseline
    assert contrast.get_peak()[0] == fwd["src"][0]["vertno"][source]
    src = mne.forward.restrict_forward_to_stc(fwd, contrast)["src"]
    figure = contrast.plot(src, subjects_dir=template.subjects_dir, show=False)
    assert any(axes.images for axes in figure.axes)
    plt.close(figure)


def test_ample_data_give_the_textbook_filter(epochs, cortical, label):
    space = mb.make_beamspace(epochs.info, cortical, label, n_components=12)
    cov = covariance(epochs)
    cov["nfree"] = 10**9
    options = {"pick_ori": "normal", "weight_norm": None, "beamspace": space}
    made = mb.make_lcmv(epochs.info, cortical, cov, 0, **options)
    inside = np.flatnonzero(np.isin(cortical["src"][0]["vertno"], label.vertices))
    gain = space.matrix @ cortical["sol"]["data"][:, 3 * inside + 2]
    weights = np.linalg.solve(space.transform(cov), gain)
    expected = (weights / np.sum(weights * gain, axis=0)).T @ space.matrix
    found = made["weights"] @ made["whitener"]
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def test_few_epochs_give_a_better_time_course_than_mne(epochs, forward, label, source):
    few, ball = epochs[:8], mb.Sphere(forward["source_rr"][source], 1e-4)
    plain = lcmv(few, forward, ball, beamspace=None, **SCALAR)
    made = lcmv(few, forward, label, **SCALAR)
    row = made["vertices"][0].tolist().index(plain["vertices"][0][0])
    ours, theirs = (
        abs(np.corrcoef(beamformer.apply_lcmv(few.average(), f).data[i], pulse(TIMES)))
        for f, i in ((made, row), (plain, 0))
    )
    assert ours[0, 1] > max(0.6, theirs[0, 1] + 0.1)


def test_strong_interference_is_nulled(info, cortical, label, source):
    """It is in the window alone, so that only the data covariance can show it."""
    other = visible_source(cortical, (-0.05, -0.02, 0.07))
    waves = [30e-9 * pulse(TIMES, 0.045), 1e-6 * pulse(TIMES, 0.08, 0.01)]
    epochs = mb.datasets.simulate_epochs(info, cortical, [source, other], waves, rng=3)
    made = lcmv(epochs, cortical, label, pick_ori="normal", weight_norm=None)
    row = made["vertices"][0].tolist().index(cortical["src"][0]["vertno"][source])
    fields = normal_gain(cortical, info.ch_names, [source, other])
    own, leak = made["weights"][row] @ made["whitener"] @ fields
    assert own == pytest.approx(1) and abs(leak) < 0.03


def test_artefacts_of_the_window_are_nulled_from_few_epochs(epochs, cortical, label):
    """They look like no source, so that nothing is lost by adapting to them fully."""
    few, rng = epochs[:8].copy(), np.random.default_rng(8)
    field = few.get_data().std(axis=(0, 2)) * rng.normal(size=len(few.ch_names))
    options = {"pick_ori": "normal", "weight_norm": None, "beamspace": 40}
    clean = lcmv(few, cortical, label, **options)
    bursts = 3 * rng.normal(size=(8, 1, len(TIMES))) * (TIMES > 0)
    few.apply_function(lambda x: x + field[:, None] * bursts, channel_wise=False)
    before, after = (
        np.linalg.norm(made["weights"] @ made["whitener"] @ field)
        for made in (clean, lcmv(few, cortical, label, **options))
    )
    assert after < 0.1 * before


def test_a_shrunk_covariance_is_not_shrunk_as_far_again(epochs, forward, label):
    few = epochs[:5]
    data, noise = covariance(few, **WINDOW), covariance(few, tmax=0)
    powers = []
    for method in ("empirical", "oas"):
        data["method"] = method
        options = {"weight_norm": None, "beamspace": 30}
        made = mb.make_lcmv(few.info, forward, data, 0.05, noise, label, **options)
        powers.append(beamformer.apply_lcmv_cov(data, made).data.sum())
    assert powers[1] < 0.99 * powers[0]  # nearer to the least that unit gain allows


def test_directions_far_quieter_than_the_model_stay_quiet():
    rng = np.random.default_rng(9)
    variances = np.r_[np.ones(37), np.full(3, 1e-3)]
    samples = np.sqrt(variances)[:, None] * rng.normal(size=(40, 300))
    gain = rng.normal(size=(5, 2, 40))
    cov = shrunk_data(samples @ samples.T / 300, 300, np.eye(40), gain, 5)
    assert_allclose(np.linalg.eigvalsh(cov)[:3], 1e-3, rtol=0.8)


def test_suppression_saves_a_correlated_source(template, info, cortical):
    left, right = (template.make_label("auditory", hemi) for hemi in ("lh", "rh"))
    both = [strongest(cortical, side) for side in (left, right)]
    course = 50e-9 * pulse(TIMES)
    epochs = mb.datasets.simulate_epochs(
        info, cortical, both, course, n_epochs=50, rng=4
    )
    found = power(epochs, lcmv(epochs, cortical, left, suppress=right, **SCALAR))
    assert miss_mm(found, cortical, both[0]) < 5
    sizes = {}
    for suppress in (None, right):
        options = {"pick_ori": "normal", "weight_norm": None, "suppress": suppress}
        made = lcmv(epochs, cortical, left, **options)
        row = made["vertices"][0].tolist().index(cortical["src"][0]["vertno"][both[0]])
        weights = made["weights"][row] @ made["whitener"]
        sizes[suppress is right] = weights @ epochs.average().data @ course
    assert sizes[True] == pytest.approx(course @ course, rel=0.2, abs=0)
    assert sizes[False] < sizes[True]
    assert abs(weights @ normal_gain(cortical, info.ch_names, both[1:])) < 10**-1.5


@pytest.mark.parametrize("beamspace", [None, 20])
def test_dics_suppresses_too(template, rhythm, forward, label, beamspace):
    right, csd = template.make_label(hemi="rh"), cross_spectrum(rhythm)
    options = {"label": label, "suppress": right, "beamspace": beamspace, **SCALAR}
    made = mb.make_dics(rhythm.info, forward, csd, depth=None, **options)
    fields = normal_gain(
        forward, forward.ch_names, [visible_source(forward, (0.04, 0, 0.095))]
    )
    assert np.median(np.abs(made["weights"][0] @ made["whitener"] @ fields)) < 10**-1.5


def test_channel_order_and_bad_channels(epochs, forward, label):
    name = epochs.ch_names[7]
    fewer = epochs.copy().drop_channels(name)
    expected = power(fewer, lcmv(fewer, forward, label))
    turned = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    data, noise = covariance(epochs, **WINDOW), covariance(epochs, tmax=0)
    noise["bads"] = [name]
    before = data.data.copy()
    made = mb.make_lcmv(turned.info, forward, data, noise_cov=noise, label=label)
    assert_allclose(power(turned, made).data, expected.data, rtol=1e-5)
    assert np.array_equal(data.data, before) and data.ch_names == epochs.ch_names


def test_rank_that_was_lost_without_a_record(info, forward, label, source):
    epochs = mb.datasets.simulate_epochs(info, forward, source, n_epochs=40, rng=5)
    cleaned = epochs.add_proj(mne.compute_proj_evoked(epochs.average().crop(None, 0)))
    epochs = mne.EpochsArray(cleaned.apply_proj().get_data(), info, tmin=TIMES[0])
    assert lcmv(epochs, forward, label, beamspace=None)["rank"] == 302
    assert miss_mm(power(epochs, lcmv(epochs, forward, label)), forward, source) < 8


def test_eeg_reference_does_not_matter(eeg_info, eeg_forward, label, source):
    epochs = mb.datasets.simulate_epochs(
        eeg_info, eeg_forward, source, noise=0.3, rng=6
    )
    single = epochs.copy().set_eeg_reference([epochs.ch_names[3]])
    average = epochs.copy().set_eeg_reference(projection=True).apply_proj()
    maps = [
        beamformer.apply_lcmv_cov(
            covariance(data, **WINDOW), lcmv(data, eeg_forward, label, **SCALAR)
        )
        for data in (epochs, single, average)
    ]
    assert miss_mm(maps[0], eeg_forward, source) < 10
    for other in maps[1:]:
        assert_allclose(other.data, maps[0].data, rtol=1e-4)


def test_noise_free_source_between_the_points(
    template, info, forward, sphere, label, source
):
    position = forward["source_rr"][source] + 0.001
    data = dipole_response(info, sphere, template.trans, position, (0, 1, 0))
    epochs = mne.EpochsArray(np.tile(data, (20, 1, 1)), info, tmin=TIMES[0])
    noise = mne.make_ad_hoc_cov(info)
    made = mb.make_lcmv(info, forward, covariance(epochs), 0.05, noise, label, **SCALAR)
    assert miss_mm(power(epochs, made), forward, source) < 4


@pytest.mark.parametrize("n_segments", [5, 40, 1000])
def test_samples_of_a_cross_spectrum_are_counted(n_segments):
    rng = np.random.default_rng(7)
    bins = rng.normal(size=(30, 30)) @ (rng.normal(size=(30, n_segments, 2)) @ [1, 1j])
    count = count_spectral_samples(bins @ bins.conj().T)
    assert count == pytest.approx(2 * n_segments, rel=0.2)


def test_too_few_samples(epochs, forward, label):
    with pytest.warns(RuntimeWarning, match="independent samples per dimension"):
        assert np.isfinite(lcmv(epochs[:1], forward, label)["weights"]).all()
    with pytest.raises(ValueError, match="cannot be estimated from 18 samples"):
        lcmv(epochs[:1], forward, label, beamspace=40)
    with pytest.warns(RuntimeWarning, match="filter is unreliable"):
        lcmv(epochs[:1], forward, label, beamspace=None)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"data_cov": np.eye(3)}, TypeError, "data_cov must be Covariance"),
        ({"reg": np.eye(3)}, TypeError, "by its keyword"),
        ({"reg": -1}, ValueError, "reg must be"),
        ({"pick_ori": "radial"}, ValueError, "pick_ori must be one of"),
        ({"pick_ori": "normal"}, ValueError, "surf_ori=True"),
        ({"depth": -1}, ValueError, "depth exponent"),
        ({"beamspace": 400}, ValueError, "above the rank"),
        ({"beamspace": 0.5}, TypeError, "beamspace must be"),
        ({"suppress": mb.Sphere((-0.04, 0, 0.09), 0.03)}, ValueError, "overlap in"),
    ],
)
def test_bad_arguments(epochs, forward, label, options, error, message):
    arguments = {"data_cov": covariance(epochs), "label": label} | options
    with pytest.raises(error, match=message):
        mb.make_lcmv(epochs.info, forward, **arguments)


def test_nan_in_a_cross_spectrum_names_the_channel(rhythm, forward, label):
    broken = rhythm[:5]
    broken.apply_function(lambda x: x * np.nan, picks=[9])
    with pytest.raises(ValueError, match=f"NaN .* {rhythm.ch_names[9]}"):
        mb.make_dics(rhythm.info, forward, cross_spectrum(broken), label=label)


def test_real_auditory_response(sample):
    """With the noise covariance plus the response standing in for the data's."""
    evokeds, noise, forward, _ = sample
    evoked = evokeds[0].copy().pick("meg", exclude="bads").crop(0.07, 0.11)
    noise = mne.pick_channels_cov(noise, evoked.ch_names, exclude=[], ordered=True)
    data = noise.copy()
    data["data"] = noise.data + evoked.data @ evoked.data.T / len(evoked.times)
    args = evoked.info, forward, data, 0.05, noise
    options = {"reduce_rank": True, **SCALAR}
    theirs = beamformer.apply_lcmv(evoked, beamformer.make_lcmv(*args, **options))
    ours = beamformer.apply_lcmv(evoked, mb.make_lcmv(*args, **options, beamspace=None))
    assert_allclose(ours.data, theirs.data, atol=1e-4 * np.abs(theirs.data).max())


def test_dics_refuses_data_with_other_projectors(rhythm, forward, label):
    filters = mb.make_dics(rhythm.info, forward, cross_spectrum(rhythm), label=label)
    evoked = rhythm.average()
    assert np.isfinite(beamformer.apply_dics(evoked, filters).data).all()
    evoked.add_proj(mne.compute_proj_evoked(evoked, n_grad=1, n_mag=0)).apply_proj()
    with pytest.raises(ValueError, match="SSP projections .* do not match"):
        beamformer.apply_dics(evoked, filters)


def test_unusual_calls_that_mne_takes(epochs, forward, label):
    first = epochs.info, forward, covariance(epochs)
    rank = {"meg": 306, "eeg": 0}
    rest = None, label, None, rank, "unit-noise-gain-invariant", False, None, "matrix"
    np.testing.assert_array_equal(
        mb.make_lcmv(*first, np.array(0.05), *rest, False)["weights"],
        mb.make_lcmv(*first, label=label)["weights"],
    )
