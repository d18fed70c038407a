"""MNI positions, anatomical names, and the allowance for a template."""

import shutil

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._solve.atlas import atlas_names, name_probabilities
from tests.helpers import WINDOW

HAND = (-40, -26, 56)


@pytest.fixture(scope="module")
def coarse(eeg_info):
    return mb.make_template_forward(eeg_info, spacing="ico3")


@pytest.fixture(scope="module")
def hand(template, eeg_info, coarse):
    """Clear trials from the left hand area."""
    mni = to_mni(coarse["source_rr"], coarse, template.subjects_dir)
    source = int(np.linalg.norm(mni - HAND, axis=1).argmin())
    return mb.datasets.simulate_epochs(eeg_info, coarse, source, noise=0.2, rng=0)


@pytest.fixture(scope="module")
def model(hand, coarse):
    return mb.find_sources(hand, coarse, rng=0, **WINDOW)


def to_mni(points, forward, subjects_dir):
    subject = forward["src"][0]["subject_his_id"]
    return mne.head_to_mni(points, subject, forward["mri_head_t"], subjects_dir)


def of_subject(forward, subject):
    forward = forward.copy()
    for part in forward["src"]:
        part["subject_his_id"] = subject
    return forward


def test_the_atlas_has_left_and_right_as_mni_space_does():
    places = {
        (-44, -28, 56): "left postcentral gyrus",
        (38, -18, 60): "right precentral gyrus",
        (-60, -20, 6): "left superior temporal gyrus",
        (12, -18, 8): "right thalamus",
        (0, 0, 140): "no named part",
    }
    assert list(atlas_names(np.array(list(places)))) == list(places.values())


def test_shares_of_names():
    shares = name_probabilities(np.array(["a", "b", "a", "c"]), np.array([1, 6, 1, 0]))
    assert shares == [("b", 0.75), ("a", 0.25)]


def test_the_template_gives_positions_and_names(template, coarse, model):
    expected = to_mni(model.dipoles[0].pos[:1], coarse, template.subjects_dir)
    np.testing.assert_allclose(model.mni, expected, atol=1e-3)
    (parts,) = model.anatomy
    names, chances = zip(*parts)
    assert set(names[:2]) == {"left postcentral gyrus", "left precentral gyrus"}
    assert chances[0] < 0.8 and sum(chances) == pytest.approx(1, abs=0.01)
    table = model.to_data_frame()
    assert f"{names[0]} {chances[0]:.2f}" in table["anatomy"][0] in repr(model)
    np.testing.assert_array_equal(table[["mni_x", "mni_y", "mni_z"]], model.mni)


def test_any_fsaverage_gets_the_wide_allowance(hand, coarse, model, tmp_path):
    assert 0.025 < model.radius()[0] < 0.035
    mne.write_forward_solution(tmp_path / "a-fwd.fif", of_subject(coarse, "fsaverage"))
    saved = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    again = mb.find_sources(hand, saved, rng=0, **WINDOW)
    np.testing.assert_allclose(again.radius(), model.radius(), rtol=0.02)
    np.testing.assert_allclose(again.mni, model.mni, atol=0.01)
    stated = mb.find_sources(hand, saved, head_error=0.003, rng=0, **WINDOW)
    assert stated.radius()[0] < 0.015
    assert stated.anatomy[0][0][1] > model.anatomy[0][0][1]


def test_own_anatomy(template, hand, coarse, label, tmp_path):
    forward, folder = of_subject(coarse, "own"), tmp_path / "own"
    unknown = mb.find_sources(hand, forward, rng=0, **WINDOW)
    assert unknown.mni is None and unknown.anatomy is None
    assert unknown.radius()[0] < 0.015
    with pytest.raises(FileNotFoundError, match="no folder for the subject 'own'"):
        mb.find_sources(hand, forward, subjects_dir=tmp_path, rng=0, **WINDOW)

    source = template.subjects_dir / template.subject
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("bem"))
    talairach = folder / "mri" / "transforms" / "talairach.xfm"
    talairach.write_text(talairach.read_text().replace("0 1 0 0", "0 1.1 0 7"))
    own = label.copy()
    own.subject = "own"
    mne.write_labels_to_annot([own], "own", "aparc", subjects_dir=tmp_path, hemi="lh")
    model = mb.find_sources(hand, forward, subjects_dir=tmp_path, rng=0, **WINDOW)
    expected = to_mni(model.dipoles[0].pos[:1], forward, tmp_path)
    model.save(tmp_path / "own-sources.h5")
    shutil.rmtree(folder)
    for result in (model, mb.read_source_model(tmp_path / "own-sources.h5")):
        np.testing.assert_allclose(result.mni, expected, atol=1e-3)
        assert result.anatomy[0][0] == (label.name, pytest.approx(1, abs=0.2))


def test_no_source_has_no_names(hand, coarse):
    model = mb.find_sources(hand, coarse, tmin=-0.1, tmax=-0.05, rng=0)
    assert model.mni.shape == (0, 3) and model.anatomy == []
    assert "anatomy" in model.to_data_frame()
