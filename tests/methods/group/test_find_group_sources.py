"""Groups of fitted people: their anatomies, what is refused, the file and pictures."""

import shutil
import weakref
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.spatial.transform import Rotation

import mne_beamspace as mb
from mne_beamspace._methods.group.places import common_places
from tests.helpers import WINDOW, visible_source

HAND = np.array([-40, -26, 56])


def to_mni(forward):
    return mne.head_to_mni(
        forward["source_rr"],
        "fsaverage5",
        forward["mri_head_t"],
        mb.datasets.load_template().subjects_dir,
    )


def fit(info, forward, seed, label=None, amplitude=1.0):
    """Fit someone with a source near the hand area, and give its MNI position."""
    mni, rng = to_mni(forward), np.random.default_rng(seed)
    near = np.linalg.norm(mni - rng.normal(HAND, 4), axis=1).argmin()
    source = visible_source(forward, forward["source_rr"][near])
    wave = (
        amplitude * 6e-8 * np.exp(-(((np.arange(-60, 61) / 300 - 0.06) / 0.012) ** 2))
    )
    epochs = mb.datasets.simulate_epochs(info, forward, source, wave, rng=rng)
    return mb.find_sources(epochs, forward, label, verbose="error", **WINDOW), mni[
        source
    ]


def changed(model, **fields):
    return mb.SourceModel._of(replace(model._record, **fields))


def of_subject(model, subject):
    grid = replace(model._record.grid, subject=subject)
    return changed(model, grid=grid, head_to_mni=None)


@pytest.fixture(scope="module")
def cap(eeg_info):
    return eeg_info, mb.make_template_forward(eeg_info, spacing="ico3")


@pytest.fixture(scope="module")
def people(template, cap):
    """Three with EEG and two with MEG who have the source, and one who has not."""
    info = template.make_info("ctf151")
    helmet = info, template.make_forward(info, "ico3")
    fits = [fit(*system, seed) for seed, system in enumerate([cap] * 3 + [helmet] * 2)]
    return (*zip(*fits, fit(*helmet, 5, amplitude=0)),)


@pytest.fixture(scope="module")
def models(people):
    return list(people[0])


@pytest.fixture(scope="module")
def group(models):
    return mb.find_group_sources(models)


@pytest.fixture(scope="module")
def own_subject(template, tmp_path_factory):
    """A folder whose subject is registered with a turn, and is shifted in MNI space."""
    root = tmp_path_factory.mktemp("subjects")
    for name in (template.subject, "own"):
        source = template.subjects_dir / template.subject
        shutil.copytree(source, root / name, ignore=shutil.ignore_patterns("bem"))
    for path in (root / "own" / "surf").glob("*.sphere.reg"):
        points, faces = mne.read_surface(path)
        turned = Rotation.from_rotvec([0.1, 0.05, 0]).apply(points)
        mne.write_surface(path, turned, faces, overwrite=True)
    talairach = root / "own" / "mri" / "transforms" / "talairach.xfm"
    talairach.write_text(talairach.read_text().replace("0 1 0 0", "0 1 0 7"))
    return root


def test_meg_and_eeg_share_a_source(people, group):
    truth = np.array(people[1][:5])
    assert np.linalg.norm(group.mni - truth.mean(axis=0)) < 1e3 * group.radius() < 20
    assert group.radius(0.5) < group.radius() and group.probabilities > 0.95
    assert group.prevalence[0, 1] < 5 / 6 < group.prevalence[0, 2]
    assert "central gyrus" in group.anatomy[0][0][0] in repr(group)
    (members,) = group.members
    assert members["probability"].iloc[:5].min() > 0.95
    assert members["probability"].iloc[5] < group.prevalence[0, 0]  # it may be faint
    assert np.linalg.norm(members.values[:5, :3] - truth, axis=1).max() < 10
    vertex = group.stc.get_peak("lh")[0]
    folder = mb.datasets.load_template().subjects_dir
    peak = mne.vertex_to_mni(vertex, 0, group.stc.subject, folder)
    assert np.linalg.norm(peak - group.mni) < 6
    assert group.stc.data.sum() == pytest.approx(group.probabilities.sum())


def test_the_order_of_people_does_not_matter(models, group):
    turned = mb.find_group_sources(models[::-1])
    np.testing.assert_allclose(turned.mni, group.mni)
    np.testing.assert_allclose(turned.members[0].values[::-1], group.members[0].values)


def test_a_volume_and_a_label_join_the_others(template, cap, models, group, label):
    info = template.make_info("ctf151")
    volume, place = fit(info, template.make_forward(info, 0.012), 6)
    elsewhere = fit(*cap, 7, template.make_label("visual", "rh"), amplitude=0)[0]
    joined = mb.find_group_sources([*models, volume, fit(*cap, 8, label)[0], elsewhere])
    assert isinstance(joined.stc, mne.VolSourceEstimate)
    assert np.linalg.norm(joined.mni - group.mni) < 6
    members = joined.members[0].values
    assert np.linalg.norm(members[6, :3] - place) < 10 and members[6:8, 3].min() > 0.9
    # Of someone whose label lies elsewhere, no more is known than of a stranger.
    assert members[8, 3] == pytest.approx(joined.prevalence[0, 0], abs=0.05)


def test_rises_and_falls_stay_apart(models):
    def with_signs(signs):
        ones = [np.ones(len(model.stc.data)) for model in models]
        return mb.find_group_sources(
            changed(m, signs=s * one) for m, s, one in zip(models, signs, ones)
        )

    falls = with_signs([-1] * 6)
    assert list(falls.signs) == [-1] and falls.stc.data.sum() < -0.9
    assert "a fall of power" in repr(falls)
    one_rises = with_signs([1] + [-1] * 5)
    assert list(one_rises.signs) == [-1]
    assert one_rises.members[0]["probability"].iloc[0] < 0.5


def test_a_cortex_goes_where_mne_morphs_it(models, own_subject):
    model = of_subject(models[0], "own")
    places = 1e3 * common_places(model._record, own_subject, "")[0]
    morph = mne.compute_source_morph(
        model.stc, "own", "fsaverage5", own_subject, spacing=None, smooth=0, warn=False
    )
    targets = morph.morph_mat.toarray().argmax(axis=0)
    expected = mne.vertex_to_mni(
        targets % 10242, targets // 10242, "fsaverage5", own_subject
    )
    errors = np.linalg.norm(places - expected, axis=1)
    assert np.median(errors) < 0.01 and errors.max() < 5  # a tie goes to a neighbour


def test_without_spheres_the_way_is_through_mni(models, group, own_subject, tmp_path):
    shutil.copytree(own_subject / "own" / "mri", tmp_path / "own" / "mri")
    with pytest.warns(RuntimeWarning, match="All the models have the anatomy of"):
        moved = mb.find_group_sources(
            [of_subject(model, "own") for model in models], subjects_dir=tmp_path
        )
    np.testing.assert_allclose(moved.mni - group.mni, [[0, 7, 0]], atol=1.5)


def test_refusals(models, own_subject):
    first, second, *others = models
    named = first._record.info.copy()
    named["subject_info"] = {"his_id": "sub-07"}
    rhythm = changed(first, signs=np.ones(len(first.stc.data)))
    for match, bad in {
        r"models\[1\] has no known anatomy.*'stranger'": [
            first,
            of_subject(second, "stranger"),
        ],
        r"power \(models\[0\]\) cannot be pooled with a phase-locked": [rhythm, second],
        r"models\[0\] and models\[2\] are the same person.*data": [
            first,
            second,
            first,
        ],
        "same person.*'sub-07'": [changed(m, info=named) for m in models[:2]] + others,
        "not of music": [changed(first, settings={"method": "music"})],
        "at least two people, got 1": [first],
    }.items():
        with pytest.raises(ValueError, match=match):
            mb.find_group_sources(bad)
    twice = [of_subject(first, "own"), of_subject(second, "own"), *others]
    with pytest.raises(ValueError, match="same person.*subject 'own'"):
        mb.find_group_sources(twice, subjects_dir=own_subject)
    for bad in (first, "a-sources.h5", [first, second.stc]):
        with pytest.raises(TypeError, match="SourceModel"):
            mb.find_group_sources(bad)


def test_some_trials_in_common_are_the_same_person(cap):
    epochs = mb.datasets.simulate_epochs(*cap, 0, rng=0)
    parts = [mb.find_sources(epochs[i : i + 11], cap[1], **WINDOW) for i in (0, 9)]
    with pytest.raises(ValueError, match="same person"):
        mb.find_group_sources(parts)


def test_differing_windows_and_contrasts_are_warned_of(models):
    first, record = models[0], models[0]._record
    later = replace(record.traces, times=record.traces.times + 0.02)
    with pytest.warns(RuntimeWarning, match=r"windows differ \(50 to 110 ms, 30 to 90"):
        mb.find_group_sources([changed(first, traces=later), models[1]])
    settings = record.settings | {"contrast": ["a", "b"]}
    with pytest.warns(RuntimeWarning, match="contrasts differ"):
        mb.find_group_sources([changed(first, settings=settings), models[1]])


def test_files_are_read_one_at_a_time(models, group, tmp_path, monkeypatch):
    paths, alive = [tmp_path / f"{i}-sources.h5" for i in range(6)], weakref.WeakSet()
    for model, path in zip(models, paths):
        model.save(path)

    def read(path):
        assert not alive
        model = mb.read_source_model(path)
        alive.add(model._record)
        return model

    monkeypatch.setattr("mne_beamspace._methods.group.people.read_source_model", read)
    again = mb.find_group_sources(paths)
    np.testing.assert_array_equal(again.mni, group.mni)
    assert list(again.members[0].index) == [str(path) for path in paths]


@pytest.mark.parametrize("chosen", [slice(None), slice(4, 6)], ids=["one", "none"])
def test_file_plot_and_report(models, chosen, tmp_path):
    group = mb.find_group_sources(models[chosen])
    group.save(tmp_path / "a-group.h5")
    again = mb.read_group_model(tmp_path / "a-group.h5")
    assert len(again.mni) == len(again.members) == (chosen.start is None)
    assert_frame_equal(again.to_data_frame(), group.to_data_frame())
    assert all(a.equals(b) for a, b in zip(again.members, group.members))
    np.testing.assert_array_equal(again.stc.data, group.stc.data)
    with pytest.raises(ValueError, match="not a source model"):
        mb.read_source_model(tmp_path / "a-group.h5")

    figure = again.plot(0.5, show=False)
    circles = [(*patch.center, patch.radius) for patch in figure.axes[0].patches]
    expected = np.column_stack([group.mni[:, :2], 1e3 * group.radius(0.5)])
    np.testing.assert_allclose(np.reshape(circles, (-1, 3)), expected)
    plt.close(figure)

    report = mne.Report()
    mb.viz.add_to_report(report, again, title="Everyone")
    html = "".join(report.html)
    assert f"{'One' if len(group.mni) else 'No'} source was found" in html
    assert "research software" in html and "models[1]" in html
    assert "fit is of 30 to 90 ms" in html
    for parts, members in zip(group.anatomy, group.members):
        assert parts[0][0] in html and "Credible regions" in html
        assert "({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*members.values[2]) in html
