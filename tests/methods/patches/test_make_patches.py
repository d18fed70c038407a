"""The geometry of patches, measured on the surface's triangles."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components

import mne_beamspace as mb


@pytest.fixture(scope="module")
def src(forward):
    return forward["src"]


def covered(patches, hemi="lh"):
    return np.unique(np.concatenate([p.vertices for p in patches if p.hemi == hemi]))


@pytest.mark.parametrize("area", [70e-6, 270e-6, 590e-6, 1000e-6])
def test_whole_cortex_is_covered_by_connected_patches_of_the_area(src, area):
    patches = mb.make_patches(src, area=area)
    assert len({patch.name for patch in patches}) == len(patches)
    for hemi, cortex in zip(("lh", "rh"), src):
        assert np.isin(cortex["vertno"], covered(patches, hemi)).all()
        corners = cortex["rr"][cortex["tris"]]
        sides = corners[:, 1:] - corners[:, :1]
        faces = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
        edges = mne.surface.mesh_dist(cortex["tris"], cortex["rr"])
        for patch in [p for p in patches if p.hemi == hemi][::40]:
            share = np.isin(cortex["tris"], patch.vertices).mean(axis=1)
            assert_allclose(faces @ share, area, rtol=0.15)
            part = edges[patch.vertices][:, patch.vertices]
            assert connected_components(part)[0] == 1  # so it jumps no sulcus


def test_patches_fill_a_label_and_stay_in_it(src, label):
    patches = mb.make_patches(src, label)
    assert np.isin(covered(patches), label.vertices).all()
    assert np.isin(label.get_vertices_used(src[0]["vertno"]), covered(patches)).all()
    assert {(p.hemi, p.subject) for p in patches} == {("lh", "fsaverage5")}


def test_a_label_of_sources_alone_is_filled_in(src, label):
    full, sparse = (mb.make_patches(src, x) for x in (label, label.restrict(src)))
    assert_allclose(*(np.mean([len(p) for p in x]) for x in (full, sparse)), rtol=0.1)


def test_undecimated_source_space_and_both_hemispheres(template, label):
    src = mne.setup_source_space(
        template.subject, "all", subjects_dir=template.subjects_dir, add_dist=False
    )
    right = template.make_label("auditory", "rh")
    patches = mb.make_patches(src, label + right, area=270e-6)
    assert np.array_equal(covered(patches, "lh"), label.vertices)
    assert np.array_equal(covered(patches, "rh"), right.vertices)


@pytest.mark.parametrize("overlap", [0.4, 0.5, 0.75])
def test_neighbours_overlap_as_asked(src, label, overlap):
    patches = mb.make_patches(src, label, overlap=overlap)
    holds = np.array([np.isin(label.vertices, p.vertices) for p in patches], float)
    shared = holds @ holds.T / holds.sum(axis=1, keepdims=True)
    np.fill_diagonal(shared, 0)
    assert_allclose(np.median(shared.max(axis=1)), overlap, atol=0.12)


def test_a_small_label_is_one_patch(src, label):
    with pytest.warns(RuntimeWarning, match="smaller than"):
        (patch,) = mb.make_patches(src, label, area=0.02)
    assert np.array_equal(patch.vertices, label.vertices)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"area": 10e-6}, ValueError, "below the source spacing"),
        ({"area": 590}, ValueError, "square millimetres"),
        ({"area": np.nan}, ValueError, "positive"),
        ({"overlap": 1}, ValueError, "overlap"),
        ({"label": []}, ValueError, "empty"),
        ({"label": "precentral"}, TypeError, "Label"),
        ({"label": mne.Label([9000], hemi="lh", name="x")}, ValueError, "x holds no"),
        ({"label": mne.Label([1], hemi="lh", subject="bert")}, ValueError, "bert"),
    ],
)
def test_bad_options_are_refused(src, options, error, message):
    with pytest.raises(error, match=message):
        mb.make_patches(src, **options)


def test_other_things_than_a_cortex_are_refused(forward):
    volume = mne.setup_volume_source_space(pos=30.0, sphere=(0, 0, 0, 0.07))
    with pytest.raises(ValueError, match="volume source space"):
        mb.make_patches(volume)
    with pytest.raises(TypeError, match="Forward or SourceSpaces, got Info"):
        mb.make_patches(forward["info"])


@pytest.mark.parametrize("form", ["forward", "saved forward", "its src", "MRI src"])
def test_positions_are_in_the_mri(template, info, label, form, tmp_path):
    folder = template.subjects_dir
    given = mne.setup_source_space(
        template.subject, "ico3", subjects_dir=folder, add_dist=False
    )
    if form != "MRI src":
        few, bem = mne.pick_info(info, [0, 1, 2]), template.make_bem()
        given = mne.make_forward_solution(few, template.trans, given, bem)
    if form == "saved forward":
        given.save(tmp_path / "a-fwd.fif")
        given = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    given = given["src"] if form == "its src" else given
    white = mne.read_surface(folder / template.subject / "surf" / "lh.white")[0] / 1e3
    label.save(tmp_path / "a-lh.label")
    for region in (label, mne.read_label(tmp_path / "a-lh.label", template.subject)):
        patch = mb.make_patches(given, region)[0]
        assert_allclose(patch.pos, white[patch.vertices], atol=1e-6)
        assert len(patch + region) == len(region)
    free = mb.make_patches(given, area=5e-3)[0]
    expected = 0 if form == "its src" else white[free.vertices]
    assert_allclose(free.pos, expected, atol=1e-6 * (form == "saved forward"), rtol=0)
