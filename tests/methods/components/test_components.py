"""Dipoles for the components of an ICA."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import error_mm, projector, visible_source

NEAR = [(-0.04, 0.005, 0.095), (-0.045, -0.04, 0.06), (0.048, -0.04, 0.06)]


def decompose(info, fields, prepare=None, **options):
    """An ICA of fields in white noise, and the component that follows each."""
    rng = np.random.default_rng(0)
    courses = rng.laplace(size=(len(fields), 3000))
    data, kinds = np.transpose(fields) @ courses, np.array(info.get_channel_types())
    for own in (kinds == kind for kind in np.unique(kinds)):
        data[own] += 0.05 * data[own].std() * rng.normal(size=data[own].shape)
    raw = mne.io.RawArray(data, info)
    raw = prepare(raw) if prepare else raw
    ica = mne.preprocessing.ICA(len(fields), random_state=0, **options)
    found = ica.fit(raw, verbose="error").get_sources(raw).get_data()
    return ica, np.abs(courses @ found.T).argmax(axis=1)


def planted(forward):
    """Three places, and the fields of the first and of the two others together."""
    sources = [visible_source(forward, near) for near in NEAR[:2]]
    to_head = forward["mri_head_t"]["trans"]
    flip = to_head @ np.diag([-1, 1, 1, 1]) @ np.linalg.inv(to_head)
    image = mne.transforms.apply_trans(flip, forward["source_rr"][sources[1]])
    sources.append(visible_source(forward, image, 0.005))
    one, left, right = (
        5e-8 * normal_gain(forward, forward.ch_names, [i])[:, 0] for i in sources
    )
    return forward["source_rr"][sources], [one, left + right]


@pytest.fixture(scope="module")
def fitted(eeg_info, eeg_forward):
    places, fields = planted(eeg_forward)
    loose = 1e-5 * np.equal(eeg_info.ch_names, "CP4")
    ragged = 2e-6 * np.random.default_rng(1).normal(size=len(loose))
    ica, order = decompose(eeg_info, [*fields, loose, ragged])
    return ica, order, places, mb.fit_components(ica, eeg_forward, picks=order)


def assert_found(models, places, within=6):
    dipoles = [
        *models[0].dipoles,
        *sorted(models[1].dipoles, key=lambda d: d.pos[0, 0]),
    ]
    assert [len(model.dipoles) for model in models[:2]] == [1, 2]
    assert max(map(error_mm, dipoles, places)) < within
    assert min(dipole.gof[0] for dipole in dipoles) > 97


def test_one_dipole_a_pair_and_none(fitted):
    _, _, places, models = fitted
    assert_found(models, places)
    assert not models[2].dipoles and "a single channel" in repr(models[2])
    assert not models[3].dipoles and "of the map's variance" in repr(models[3])
    assert [m.count_probabilities.argmax() for m in models] == [1, 2, 0, 0]


def test_gof_is_what_the_residual_variance_leaves(fitted):
    ica, order, _, models = fitted
    for pick, model in zip(order[:2], models):
        field = ica.pre_whitener_[:, 0] * ica.get_components()[:, pick]
        field -= field.mean()
        left = np.sum((field - model.fitted.data[:, 0]) ** 2) / np.sum(field**2)
        assert model.dipoles[0].gof[0] == pytest.approx(100 - 100 * left, abs=1e-6)


def test_scale_and_sign_change_only_the_moment(fitted, eeg_forward):
    ica, order, _, models = fitted
    other = ica.copy()
    other.mixing_matrix_ *= -1e4
    for old, new in zip(models, mb.fit_components(other, eeg_forward, picks=order)):
        np.testing.assert_allclose(new.radius(), old.radius(), rtol=1e-3)
        np.testing.assert_allclose(new.stc.data, old.stc.data, atol=1e-8)
        for a, b in zip(old.dipoles, new.dipoles, strict=True):
            np.testing.assert_array_equal(a.pos, b.pos)
            np.testing.assert_allclose(b.amplitude, -1e4 * a.amplitude)


def test_the_radius_grows_with_the_misfit(fitted, eeg_forward):
    ica, order, _, _ = fitted
    mixed = ica.copy()
    maps = ica.mixing_matrix_ / np.linalg.norm(ica.mixing_matrix_, axis=0)
    mixed.mixing_matrix_[:, order[0]] = maps[:, order[0]] + 0.3 * maps[:, order[3]]
    clean, noisy = (
        mb.fit_components(own, eeg_forward, picks=order[0], head_error=0)[0].radius()
        for own in (ica, mixed)
    )
    assert noisy > 1.5 * clean


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_count_can_be_stated(fitted, eeg_forward, symmetric):
    ica, order, _, _ = fitted
    pick = order[0] if symmetric else order[1]
    (model,) = mb.fit_components(ica, eeg_forward, picks=pick, symmetric=symmetric)
    assert model.count_probabilities[2 - symmetric] == 0
    assert len(model.dipoles) in ([2] if symmetric else [0, 1])


@pytest.mark.parametrize(
    "case", ["reference", "projector", "lost", "bads", "noise_cov"]
)
def test_what_was_done_to_the_data_is_done_to_the_fields(eeg_info, eeg_forward, case):
    places, fields = planted(eeg_forward)
    vector = fields[0] / fields[0].std() + np.random.default_rng(0).normal(size=64)
    vector = (vector - vector.mean()) / np.linalg.norm(vector - vector.mean())
    steps = {
        "reference": lambda raw: raw.set_eeg_reference(["Cz"]),
        "projector": lambda raw: raw.add_proj(projector(vector, raw)).apply_proj(),
        "lost": lambda raw: raw.apply_function(
            lambda x: x - np.outer(vector, vector @ x), channel_wise=False
        ),
        "bads": lambda raw: raw.drop_channels("C3").reorder_channels(
            raw.ch_names[::-1]
        ),
    }
    variances = np.geomspace(1e-13, 1e-11, 64)
    cov = mne.Covariance(np.diag(variances), eeg_info.ch_names, [], [], 1000)
    options = {"noise_cov": cov} if case == "noise_cov" else {}
    ica, order = decompose(eeg_info, fields, steps.get(case), **options)
    assert_found(mb.fit_components(ica, eeg_forward, picks=order), places)


def test_two_types_of_meg(info, forward):
    places, fields = planted(forward)
    ica, order = decompose(info, fields)
    assert_found(mb.fit_components(ica, forward, picks=order), places)


def test_saved_models_make_a_report(fitted, tmp_path):
    _, order, _, models = fitted
    read = []
    for number, model in enumerate(models):
        model.save(path := tmp_path / f"{number}-sources.h5")
        read.append(mb.read_source_model(path))
    report = mne.Report(verbose="error")
    mb.viz.add_to_report(report, read)
    mb.viz.add_to_report(report, read[2], title="An electrode")
    html = "".join(report.html)
    assert "one dipole: 1. With a mirrored pair: 1. With no dipole: 2" in html
    assert f"ICA{order[0]:03}" in html and models[0].anatomy[0][0][0] in html
    assert f"{100 - models[1].dipoles[0].gof[0]:.1f} %" in html
    with pytest.raises(TypeError, match="models from fit_components"):
        mb.viz.add_to_report(report, [models[0].stc])


def test_a_group_shares_a_component(eeg_info, eeg_forward):
    places, (one, two) = planted(eeg_forward)
    models = []
    for size in (1, 2, 3, 4):
        ica, order = decompose(eeg_info, [size * one, two])
        models += mb.fit_components(ica, eeg_forward, picks=order[0])
    (place,) = mb.find_group_sources(models, rng=0).mni
    to_mni = np.linalg.inv(eeg_forward["mri_head_t"]["trans"])
    truth = 1e3 * mne.transforms.apply_trans(to_mni, places[0])
    assert np.linalg.norm(place - truth) < 10


def test_refusals(fitted, eeg_info, eeg_forward):
    ica = fitted[0]
    with pytest.raises(TypeError, match="call find_sources"):
        mb.fit_components(eeg_info)
    with pytest.raises(ValueError, match="not been fitted"):
        mb.fit_components(mne.preprocessing.ICA(3))
    with pytest.raises(ValueError, match="picks"):
        mb.fit_components(ica, eeg_forward, picks=[4])
    with pytest.raises(ValueError, match="symmetric"):
        mb.fit_components(ica, eeg_forward, symmetric="yes")
    few = decompose(
        eeg_info, planted(eeg_forward)[1], lambda r: r.pick(range(0, 64, 8))
    )
    with pytest.raises(ValueError, match="rank 7"):
        mb.fit_components(few[0], eeg_forward)


def test_a_real_blink_in_meg_and_eeg_is_no_source(data_dir):
    raw = mne.io.read_raw(data_dir / "sample" / "trials-raw.fif", preload=True)
    ica = mne.preprocessing.ICA(15, random_state=0)
    ica.fit(raw.filter(1, 40), decim=5, verbose="error")
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09)
    src = mne.setup_volume_source_space(pos=9.0, sphere=(0, 0, 0.04, 0.075), exclude=10)
    forward = mne.make_forward_solution(raw.info, None, src, sphere)
    blink = np.abs(ica.score_sources(raw, "EOG 061")).argmax()
    assert "the eyes" in repr(mb.fit_components(ica, forward, picks=blink)[0])


def test_a_real_blink_is_no_source(data_dir):
    raw = mne.io.read_raw(data_dir / "background" / "eeg64-raw.fif", preload=True)
    ica = mne.preprocessing.ICA(12, random_state=0)
    ica.fit(raw.filter(1, None), decim=4, verbose="error")
    blink = np.abs(ica.score_sources(raw, "Fpz")).argmax()
    models = mb.fit_components(ica)
    assert "the eyes" in repr(models[blink])
    assert sum(len(model.dipoles) > 0 for model in models) >= 3
