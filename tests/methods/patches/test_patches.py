"""Patch detection and imaging, against known sources and the literal equations."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_beamspace as mb
from mne_beamspace._methods.patches.maths.patterns import PatchModel
from mne_beamspace._methods.patches.problem import prepare_patches
from mne_beamspace._prepare.options import Options
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW


@pytest.fixture(scope="module")
def patches(forward, label):
    return mb.make_patches(forward["src"], label)


@pytest.fixture(scope="module")
def patch(forward, patches, source):
    """The patch whose middle is nearest to ``source``."""
    middles = [p.pos.mean(axis=0) for p in patches]
    middles = mne.transforms.apply_trans(forward["mri_head_t"], middles)
    offsets = middles - forward["source_rr"][source]
    return patches[np.linalg.norm(offsets, axis=1).argmin()]


@pytest.fixture(scope="module")
def fixed(forward):
    return mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)


def sources_in(forward, patch):
    return np.flatnonzero(np.isin(forward["src"][0]["vertno"], patch.vertices))


def simulate_patch(info, forward, sources, moment, **options):
    """Trials from sources that share a total moment equally."""
    waveform = moment / len(sources) * pulse(TIMES)
    return mb.datasets.simulate_epochs(
        info, forward, sources, waveform, rng=1, **options
    )


def leading(fields, alpha):
    """The paper's basis: the fewest singular vectors that reach ``alpha``."""
    left, values, right = np.linalg.svd(fields, full_matrices=False)
    count = np.searchsorted(np.cumsum(values) / values.sum(), alpha) + 1
    return left[:, :count], values[:count], right[:count]


def paper_matrices(epochs, beamspace):
    """The average, the data's scatter and the noise's, in beamspace."""
    trials = beamspace.transform(epochs.copy().crop(**WINDOW))
    data, average = np.hstack(trials), trials.mean(axis=0)
    return average, data @ data.T, data @ data.T - len(trials) * average @ average.T


def vertex_of(forward, source):
    return forward["src"][0]["vertno"][source]


def test_winner_holds_the_source(epochs, forward, patches, source):
    stc, patch = mb.patch_glrt(epochs, forward, patches, **WINDOW)
    assert vertex_of(forward, source) in patch.vertices
    assert patch in patches
    assert (stc.in_label(patch).data == stc.data.max()).all()


def test_prepared_problem_survives_pickling(epochs, forward, patches):
    scan = prepare_patches(
        epochs, forward, patches, PatchModel(), 0.8, Options(**WINDOW), null=True
    )
    copy = pickle.loads(pickle.dumps(scan))
    scores = scan.scores(scan.problem.summarize(None))
    assert_allclose(copy.scores(copy.problem.summarize(None)), scores)
    vertices = scan.to_stc(scores).vertices[0]
    assert all(v in p.vertices for v, p in zip(vertices[scan.centers], patches))
    counts = scan.to_stc(np.ones(len(patches)), np.add).data[:, 0]
    assert_array_equal(counts, sum(np.isin(vertices, p.vertices) for p in patches))


def test_null_scan_does_not_depend_on_signs(epochs, forward, patches):
    flipped = epochs.copy()
    flipped.get_data(copy=False)[::2] *= -1
    one, two = (
        prepare_patches(
            x, forward, patches[:8], PatchModel(), 0.8, Options(**WINDOW), null=True
        )
        for x in (epochs, flipped)
    )
    stats = one.problem.summarize(None)
    assert_allclose(two.scores(stats), one.scores(stats), rtol=1e-4)


def test_published_statistic_is_the_ratio_of_determinants(
    epochs, fixed, label, patches
):
    beamspace = mb.make_beamspace(epochs.info, fixed, label, n_components=13)
    _, data, noise = paper_matrices(epochs, beamspace)
    gain = beamspace.matrix @ fixed["sol"]["data"]
    expected = np.zeros(fixed["nsource"])
    for patch in patches:
        inside = sources_in(fixed, patch)
        basis = leading(gain[:, inside], 0.8)[0]
        a, b = (
            np.linalg.det(basis.T @ np.linalg.solve(x, basis)) for x in (noise, data)
        )
        expected[inside] = np.maximum(expected[inside], a / b)
    stc, _ = mb.patch_glrt(
        epochs, fixed, patches, beamspace=beamspace, noise_cov="window", **WINDOW
    )
    assert_allclose(stc.data[:, 0], expected[expected > 0], rtol=1e-5)


def test_published_image_follows_the_equations(epochs, fixed, label, patch):
    beamspace = mb.make_beamspace(epochs.info, fixed, label, n_components=13)
    average, _, noise = paper_matrices(epochs, beamspace)
    gain = fixed["sol"]["data"][:, sources_in(fixed, patch)].astype(float)
    basis, values, right = leading(beamspace.matrix @ gain, 0.99)
    weighted = np.linalg.solve(noise, basis).T
    moments = right.T / values @ np.linalg.solve(weighted @ basis, weighted @ average)
    stc, evoked = mb.image_patch(
        epochs, fixed, patch, beamspace=beamspace, noise_cov="window", **WINDOW
    )
    assert_allclose(stc.data, moments, atol=1e-5 * np.abs(moments).max())
    assert_allclose(evoked.data, gain @ moments, atol=1e-5 * np.abs(evoked.data).max())
    assert_allclose(stc.times, evoked.times, atol=1e-9)
    assert evoked.nave == len(epochs)


def test_image_has_the_moment_and_the_signal(info, forward, patch, source):
    inside = sources_in(forward, patch)
    offsets = forward["source_rr"][inside] - forward["source_rr"][source]
    inside = inside[np.argsort(np.linalg.norm(offsets, axis=1))[:5]]
    epochs = simulate_patch(info, forward, inside, 150e-9)
    stc, evoked = mb.image_patch(epochs, forward, patch, **WINDOW)
    assert 0.5 < np.abs(stc.data[:, 9]).sum() / 150e-9 < 2
    assert stc.data[stc.vertices[0] == vertex_of(forward, source), 9] > 0
    field = normal_gain(forward, info.ch_names, inside).mean(axis=1)
    truth = 150e-9 * np.outer(field, pulse(evoked.times))
    filtered = epochs.average().filter(None, 30, method="iir").crop(**WINDOW)
    ours, theirs = (np.linalg.norm(x.data - truth) for x in (evoked, filtered))
    assert ours < 0.6 * theirs


def test_sizes_compete_by_the_extent_of_the_source(info, forward, label, patch, source):
    sizes = {a: mb.make_patches(forward["src"], label, area=a) for a in (70e-6, 590e-6)}
    for area, inside in [(70e-6, [source]), (590e-6, sources_in(forward, patch))]:
        epochs = simulate_patch(info, forward, inside, 200e-9)
        both = sum(sizes.values(), [])
        winner = mb.patch_glrt(epochs, forward, both, alpha=0.95, **WINDOW)[1]
        assert winner in sizes[area]


def test_large_patches_do_not_win_by_chance(info, forward, label, patches, source):
    noise = simulate_patch(info, forward, [source], 0)
    default, published = (
        mb.patch_glrt(noise, forward, [*patches, label], noise_cov=form, **WINDOW)[1]
        for form in (None, "window")
    )
    assert published is label
    assert default is not label


def test_an_atlas_is_a_list_of_patches(epochs, forward, template, source, data_dir):
    atlas = [
        part
        for hemi in ("lh", "rh")
        for part in mne.read_labels_from_annot(
            template.subject,
            annot_fname=data_dir / "template" / f"{hemi}.aparc.annot",
            subjects_dir=template.subjects_dir,
        )
    ]
    winner = mb.patch_glrt(epochs, forward, atlas, **WINDOW)[1]
    assert winner.name in ("precentral-lh", "postcentral-lh")


def test_spheres_are_patches_of_a_volume(epochs, forward, volume_forward, source):
    spheres = [
        mb.Sphere(forward["source_rr"][source] + [0, shift, -0.005], 0.015)
        for shift in (-0.03, 0, 0.03)
    ]
    stc, winner = mb.patch_glrt(epochs, volume_forward, spheres, **WINDOW)
    assert winner is spheres[1]
    assert isinstance(stc, mne.VolSourceEstimate)
    image = mb.image_patch(epochs, volume_forward, winner, **WINDOW)[0]
    assert abs(image.get_peak()[1] - 0.06) < 0.008


def test_noise_free_signal_is_recovered(info, forward, patches, patch):
    epochs = simulate_patch(
        info, forward, sources_in(forward, patch), 50e-9, noise=0, n_epochs=3
    )
    assert mb.patch_glrt(epochs, forward, patches, **WINDOW)[1] is patch
    evoked = mb.image_patch(epochs, forward, patch, **WINDOW)[1]
    truth = epochs.average().crop(**WINDOW).data
    assert np.linalg.norm(evoked.data - truth) < 0.05 * np.linalg.norm(truth)


def test_channel_order_bad_channels_and_projectors(epochs, forward, patch):
    epochs = epochs.copy().add_proj(mne.compute_proj_epochs(epochs, n_grad=1, n_mag=1))
    bad = epochs.ch_names[7]
    shuffled = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    shuffled.info["bads"] = [bad]
    before = shuffled.get_data()
    stc, evoked = mb.image_patch(shuffled, forward, patch, **WINDOW)
    assert_array_equal(shuffled.get_data(), before)
    assert not shuffled.proj
    assert evoked.ch_names == [name for name in shuffled.ch_names if name != bad]
    applied = epochs.drop_channels(bad).apply_proj()
    clean, same = mb.image_patch(applied, forward, patch, **WINDOW)
    assert applied.proj
    assert_allclose(stc.data, clean.data, atol=1e-3 * np.abs(clean.data).max())
    assert_allclose(evoked.data[::-1], same.data, atol=1e-3 * np.abs(same.data).max())
    assert evoked.proj


def test_eeg_reference_does_not_matter(eeg_info, eeg_forward, patch):
    inside = sources_in(eeg_forward, patch)
    epochs = simulate_patch(eeg_info, eeg_forward, inside, 300e-9)
    one, two = (
        mb.image_patch(x, eeg_forward, patch, **WINDOW)[1].data
        for x in (epochs, epochs.copy().set_eeg_reference("average"))
    )
    assert_allclose(one, two, atol=1e-4 * np.abs(two).max())
    field = normal_gain(eeg_forward, eeg_info.ch_names, inside).mean(axis=1)
    truth = 300e-9 * (field - field.mean())
    assert np.linalg.norm(one[:, 9] - truth) < 0.3 * np.linalg.norm(truth)


def test_an_average_and_one_sample(epochs, forward, patches, source):
    options = {
        "tmin": 0.06,
        "tmax": 0.06,
        "noise_cov": mne.make_ad_hoc_cov(epochs.info),
    }
    average = epochs.average()
    winner = mb.patch_glrt(average, forward, patches, **options)[1]
    assert vertex_of(forward, source) in winner.vertices
    stc, evoked = mb.image_patch(average, forward, winner, **options)
    assert (stc.shape[1], len(evoked.times), evoked.nave) == (1, 1, len(epochs))


def test_bad_input_is_refused(epochs, forward, volume_forward, patches):
    stranger = mne.Label([1], hemi="lh", subject="bert")
    between = mne.Label([9000], hemi="lh", name="gap")
    for error, message, bad in [
        (TypeError, "list of labels", patches[0]),
        (TypeError, "must be a Label", [None]),
        (ValueError, "empty", []),
        (ValueError, "bert", [*patches, stranger]),
        (ValueError, "gap holds no source", [*patches, between]),
    ]:
        with pytest.raises(error, match=message):
            mb.patch_glrt(epochs, forward, bad)
    with pytest.raises(ValueError, match="cortical surface"):
        mb.patch_glrt(epochs, volume_forward, patches)
    with pytest.raises(ValueError, match="alpha"):
        mb.patch_glrt(epochs, forward, patches, alpha=80)
    with pytest.raises(TypeError, match="one Label"):
        mb.image_patch(epochs, forward, patches)
