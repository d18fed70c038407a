"""``make_beamspace``, ``Beamspace``, its files, and ``Sphere``."""

import dataclasses

import h5io
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles

import mne_beamspace as mb
from mne_beamspace._utils import storage as _storage
from tests.helpers import WINDOW, error_mm, visible_source


@pytest.fixture(scope="module")
def grads(info):
    """One channel type, so that the design is that of the plain lead fields."""
    return mne.pick_info(info, mne.pick_types(info, meg="grad")[:120])


@pytest.fixture(scope="module")
def beamspace(info, forward, label):
    return mb.make_beamspace(info, forward, label)


@pytest.fixture(scope="module")
def other_side(template):
    return template.make_label(hemi="rh")


def lead_fields(forward, label, names):
    """Get ``(n_channels, n_sources, n_orient)`` of a left label, or of all."""
    rows = [forward.ch_names.index(name) for name in names]
    gain = forward["sol"]["data"][rows].reshape(len(rows), forward["nsource"], -1)
    if label is not None:
        gain = gain[
            :, np.flatnonzero(np.isin(forward["src"][0]["vertno"], label.vertices))
        ]
    return gain.astype(float)


def literal_design(gain):
    vectors, sizes, _ = np.linalg.svd(gain.reshape(len(gain), -1), full_matrices=False)
    return vectors, 1 - np.cumsum(sizes**2) / np.sum(sizes**2)


@pytest.mark.parametrize("known_moments", [False, True])
def test_design_is_the_svd_of_the_lead_fields(grads, forward, label, known_moments):
    if known_moments:
        forward = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    vectors, errors = literal_design(lead_fields(forward, label, grads.ch_names))
    by_count = mb.make_beamspace(grads, forward, label, n_components=7)
    assert by_count.ch_names == grads.ch_names
    assert by_count.matrix.shape == (by_count.n_components, 120) == (7, 120)
    assert subspace_angles(by_count.matrix.T, vectors[:, :7]).max() < 1e-7
    assert by_count.error == pytest.approx(errors[6])
    for options, limit in [({}, 1e-3), ({"max_error": 0.05}, 0.05)]:
        by_error = mb.make_beamspace(grads, forward, label, **options)
        assert by_error.error <= limit < errors[by_error.n_components - 2]


def test_noise_is_whitened_before_the_design(grads, forward, label):
    root = 1e-12 * np.random.default_rng(0).normal(size=(120, 400))
    cov = mne.Covariance(root @ root.T, grads.ch_names, [], [], 400)
    made = mb.make_beamspace(grads, forward, label, noise_cov=cov)
    whitener = np.linalg.inv(np.linalg.cholesky(cov.data))
    white = np.tensordot(whitener, lead_fields(forward, label, grads.ch_names), 1)
    assert made.error == pytest.approx(literal_design(white)[1][made.n_components - 1])
    assert_allclose(made.transform(cov), np.eye(made.n_components), atol=1e-9)

    few = mne.Covariance(root[:, :40] @ root[:, :40].T, grads.ch_names, [], [], 40)
    with pytest.warns(RuntimeWarning, match="noise_cov is singular"):
        mb.make_beamspace(grads, forward, label, noise_cov=few)


def test_matrix_holds_projectors_and_omits_bad_channels(epochs, forward, label):
    evoked = epochs.average()
    evoked.info["bads"] = [evoked.ch_names[4]]
    evoked.add_proj(mne.compute_proj_evoked(evoked, n_grad=1, n_mag=1))
    made = mb.make_beamspace(evoked.info, forward, label)
    assert set(evoked.ch_names) - set(made.ch_names) == set(evoked.info["bads"])
    pending = made.transform(evoked)
    assert_allclose(made.transform(evoked.apply_proj()), pending, atol=1e-6)


def test_transform_matches_channels_by_name(beamspace, epochs):
    matrix, data = beamspace.matrix, epochs.get_data()[:3]
    turned = epochs[:3].reorder_channels(epochs.ch_names[::-1])
    raw = mne.io.RawArray(turned.get_data()[0], turned.info)
    cov = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], 120)
    for inst, expected in [
        (turned, matrix @ data),
        (turned.average(), matrix @ data.mean(axis=0)),
        (raw, matrix @ data[0]),
        (cov, np.cov(matrix @ data[0])),
    ]:
        assert_allclose(beamspace.transform(inst), expected, atol=1e-8)


def test_transform_refuses_what_it_cannot_map(beamspace, epochs):
    evoked, name = epochs.average(), epochs.ch_names[5]
    with pytest.raises(TypeError, match="inst must be Raw"):
        beamspace.transform(evoked.data)
    with pytest.raises(ValueError, match=f"missing or bad in the data: {name}"):
        beamspace.transform(evoked.copy().drop_channels(name))
    evoked.data[5, 3] = np.nan
    with pytest.raises(ValueError, match=f"NaN .* {name}"):
        beamspace.transform(evoked)
    evoked.info["bads"] = [name]
    with pytest.raises(ValueError, match=f"missing or bad in the data: {name}"):
        beamspace.transform(evoked)


def test_gain_is_the_energy_that_passes(grads, forward, label):
    vectors = literal_design(lead_fields(forward, label, grads.ch_names))[0][:, :9]
    gain = lead_fields(forward, None, grads.ch_names)
    kept = np.sum(np.tensordot(vectors.T, gain, 1) ** 2, axis=(0, 2))
    stc = mb.make_beamspace(grads, forward, label, n_components=9).gain(forward)
    assert isinstance(stc, mne.SourceEstimate)
    assert_allclose(stc.data[:, 0], kept / np.sum(gain**2, axis=(0, 2)), atol=1e-8)


def test_plot_marks_the_chosen_dimension(beamspace):
    figure = beamspace.plot(show=False)
    curve, chosen = figure.axes[0].lines
    assert np.all(np.diff(curve.get_ydata()) <= 0)
    assert_allclose(
        chosen.get_xydata(), [[beamspace.n_components, 100 * beamspace.error]]
    )
    assert beamspace.plot(axes=figure.axes[0]) is figure
    plt.close(figure)


def test_summaries(grads, forward, label):
    named = label.copy()
    named.name = "<b>hand</b>"
    made = mb.make_beamspace(grads, forward, named, n_components=6)
    assert "120 channels -> 6 components" in repr(made)
    html = made._repr_html_()
    assert "&lt;b&gt;hand" in html and "<b>" not in html
    assert "<th>Components</th><td>6</td>" in html


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_components": 121}, ValueError, "above the rank of the data, 120"),
        ({"n_components": 0}, ValueError, "at least 1"),
        ({"n_components": 2.5}, TypeError, "must be an integer"),
        ({"max_error": 1}, ValueError, "fraction from 0 to 1"),
        ({"noise_cov": np.eye(120)}, TypeError, "noise_cov must be Covariance"),
        ({"suppress": mb.Sphere((-0.04, 0, 0.09), 0.03)}, ValueError, "overlap in"),
    ],
)
def test_bad_arguments(grads, forward, label, options, error, message):
    with pytest.raises(error, match=message):
        mb.make_beamspace(grads, forward, label, **options)


def test_suppression_keeps_the_other_side_out(
    info, forward, label, other_side, beamspace
):
    made = mb.make_beamspace(info, forward, label, suppress=other_side)
    gain, plain = made.gain(forward), beamspace.gain(forward)
    assert gain.in_label(other_side).data.mean() < 1e-3
    assert plain.in_label(other_side).data.mean() > 1e-2
    assert gain.in_label(label).data.mean() > 0.7
    assert beamspace.error < made.error < 0.26
    assert other_side.name in made._repr_html_()


def test_suppression_of_a_neighbour_is_weak_and_says_so(info, forward):
    near, beside = (mb.Sphere((-0.04, y, 0.08), 0.012) for y in (0, 0.025))
    ring = [beside, mb.Sphere((-0.04, -0.025, 0.08), 0.012)]
    with pytest.warns(RuntimeWarning, match=r"suppressed by only \d+ dB"):
        made = mb.make_beamspace(info, forward, near, suppress=ring)
    assert made.error < 0.26


def test_a_saved_suppression_works_in_a_localizer(
    info, forward, label, other_side, source, tmp_path
):
    both = [source, visible_source(forward, (0.04, 0.005, 0.095))]
    epochs = mb.datasets.simulate_epochs(info, forward, both, rng=1)
    epochs.info["bads"] = [epochs.ch_names[40]]  # so that the design is redone
    made = mb.make_beamspace(info, forward, label, suppress=other_side, n_components=30)
    made.save(tmp_path / "a.h5")
    read = mb.read_beamspace(tmp_path / "a.h5")
    (stc, dipoles), (again, _) = (
        mb.mldf(epochs, forward, beamspace=b, **WINDOW) for b in (made, read)
    )
    assert error_mm(dipoles[0], forward["source_rr"][source]) < 6
    assert_allclose(again.data, stc.data)
    assert read._repr_html_() == made._repr_html_()


@pytest.mark.parametrize("noise", [None, "diagonal", "full"])
def test_round_trip(epochs, forward, label, noise, tmp_path):
    evoked = epochs.average()
    evoked.add_proj(mne.compute_proj_evoked(evoked.copy().crop(None, 0), n_mag=1))
    cov = noise and mne.make_ad_hoc_cov(evoked.info)
    if noise == "full":
        cov = mne.Covariance(np.cov(np.hstack(epochs)), epochs.ch_names, [], [], 2419)
    made = mb.make_beamspace(evoked.info, forward, label, noise_cov=cov)
    path = tmp_path / "région d'intérêt 1-beamspace.h5"
    made.save(path)
    read = mb.read_beamspace(str(path))
    assert_array_equal(read.matrix, made.matrix)
    assert (read.ch_names, read.error) == (made.ch_names, made.error)
    assert repr(read) == repr(made)
    maps = [mb.mvb(epochs, forward, beamspace=b, **WINDOW)[0] for b in (made, read)]
    assert_allclose(maps[1].data, maps[0].data)


@pytest.mark.parametrize("fault", ["truncated", "text", "other HDF5", "incomplete"])
def test_unreadable_files(beamspace, tmp_path, fault):
    path = tmp_path / "a.h5"
    if fault == "truncated":
        beamspace.save(path)
        path.write_bytes(path.read_bytes()[:20_000])
    elif fault == "text":
        path.write_text("no HDF5")
    else:
        title = "mnepython" if fault == "other HDF5" else "mne_beamspace"
        h5io.write_hdf5(path, {"format_version": 1}, title=title)
    with pytest.raises(ValueError, match="not a beamspace file, or it is truncated"):
        mb.read_beamspace(path)


def test_newer_and_missing_files(beamspace, tmp_path):
    h5io.write_hdf5(tmp_path / "a.h5", {"format_version": 2}, title="mne_beamspace")
    with pytest.raises(ValueError, match="format version 2.*Upgrade"):
        mb.read_beamspace(tmp_path / "a.h5")
    with pytest.raises(FileNotFoundError, match="no file"):
        mb.read_beamspace(tmp_path / "b.h5")
    with pytest.raises(FileNotFoundError, match="folder"):
        beamspace.save(tmp_path / "absent" / "a.h5")


def test_a_failed_save_keeps_the_old_file(beamspace, tmp_path, monkeypatch):
    def fill_the_disk(draft, *args, **kwargs):
        draft.write_bytes(b"half")
        raise OSError("No space left on device")

    path = tmp_path / "a.h5"
    path.write_bytes(b"old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        beamspace.save(path)
    with monkeypatch.context() as broken, pytest.raises(OSError, match="No space"):
        broken.setattr(_storage, "write_hdf5", fill_the_disk)
        beamspace.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"
    beamspace.save(path, overwrite=True)
    assert mb.read_beamspace(path).error == beamspace.error


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_the_permissions(beamspace, tmp_path, mode):
    (path := tmp_path / "a.h5").touch()
    path.chmod(mode)
    before = path.stat().st_mode
    beamspace.save(path, overwrite=True)
    assert path.stat().st_mode == before


def test_sphere_selects_the_sources_within_its_radius(grads, volume_forward):
    ball = mb.Sphere(np.array([-0.04, 0.0, 0.08]), 0.021)
    inside = np.linalg.norm(volume_forward["source_rr"] - ball.center, axis=1) < 0.021
    gain = lead_fields(volume_forward, None, grads.ch_names)[:, inside]
    made = mb.make_beamspace(grads, volume_forward, ball, n_components=5)
    assert f"{inside.sum()} sources" in repr(made)
    assert made.error == pytest.approx(literal_design(gain)[1][4])
    assert isinstance(made.gain(volume_forward), mne.VolSourceEstimate)
    with pytest.raises(ValueError, match="holds no source"):
        mb.make_beamspace(grads, volume_forward, mb.Sphere((0.3, 0, 0), 0.01))


def test_sphere_is_a_value():
    ball = mb.Sphere([0, 0, 0.05], 0.02)
    assert {ball} == {mb.Sphere((0.0, 0.0, 0.05), 0.02)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        ball.radius = 0.03


@pytest.mark.parametrize(
    ("center", "radius", "message"),
    [
        ((40, 0, 80), 0.02, "millimetres"),
        ((0.04, 0, 0.08), 20, "millimetres"),
        ((0.04, 0), 0.02, "three finite numbers"),
        ((np.nan, 0, 0), 0.02, "three finite numbers"),
        ((0, 0, 0), 0, "positive"),
        ((0, 0, 0), np.nan, "positive"),
    ],
)
def test_bad_spheres(center, radius, message):
    with pytest.raises(ValueError, match=message):
        mb.Sphere(center, radius)
