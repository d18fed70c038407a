"""Pictures show the right thing in the right place."""

from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from scipy.spatial import KDTree

import mne_beamspace as mb
from mne_beamspace._draw.cortex import lay_out
from mne_beamspace._draw.scene import make_scene
from mne_beamspace._draw.shown import shown_record
from tests.helpers import WINDOW

pytestmark = pytest.mark.usefixtures("close_figures")


@pytest.fixture
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result(epochs, forward, label):
    return mb.mldf(epochs, forward, label, **WINDOW)


@pytest.fixture(scope="module")
def white(template):
    fname = template.subjects_dir / template.subject / "surf" / "lh.white"
    return mne.read_surface(fname)[0]


@pytest.fixture(scope="module")
def rotated(template, info, sphere, white):
    """A head turned by 70 degrees, with a dipole that is known in the MRI."""
    trans = template.trans
    trans["trans"] = trans["trans"] @ mne.transforms.rotation(0.2, -0.1, 1.2)
    src = mne.setup_source_space(
        template.subject, "ico3", subjects_dir=template.subjects_dir, add_dist=False
    )
    few = mne.pick_info(info, range(6))
    forward = mne.make_forward_solution(few, trans, src, sphere)
    vertex = np.linalg.norm(white[:642] - (-45, -20, 50), axis=1).argmin()
    direction, to_head = np.array([0, 0.6, 0.8]), np.linalg.inv(trans["trans"])
    position = mne.transforms.apply_trans(to_head, white[vertex] / 1e3)
    # A negative moment along the opposite direction is the same current.
    dipole = mne.Dipole([0], [position], [-1e-8], [-to_head[:3, :3] @ direction], [90])
    values = np.exp(-np.linalg.norm(white[:642] - white[vertex], axis=1) / 20)
    stc = mne.SourceEstimate(values, [np.arange(642), np.arange(0)], 0, 1)
    return stc, dipole, forward, vertex, direction


def coloured(image):
    """Find the pixels in the map's warm colours."""
    red, _, blue = np.moveaxis(image[..., :3].astype(int), -1, 0)
    return red - blue > 60


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


@pytest.mark.parametrize("surface", ["inflated", "white"])
def test_brain_with_rotated_trans(display, template, rotated, surface):
    stc, dipole, forward, vertex, direction = rotated
    brain = mb.viz.plot_localization(
        stc, dipole, forward, subjects_dir=template.subjects_dir, surface=surface
    )
    assert isinstance(brain, mne.viz.Brain)
    actors, anchor = brain.plotter.actors, brain.geo["lh"].coords[vertex]
    ball, arrow = (
        actors[f"{name}-0-lh"].mapper.dataset for name in ("dipole", "arrow")
    )
    np.testing.assert_allclose(ball.center, anchor, atol=0.1)
    along = (arrow.points - anchor) @ direction
    across = np.linalg.norm(arrow.points - anchor - np.outer(along, direction), axis=1)
    assert np.ptp(along) > 20 and across.max() < 3
    assert across[along.argmax()] < 0.01  # the tip
    assert along[across.argmax()] > along.min() + 0.6 * np.ptp(along)  # the barbs
    assert coloured(brain.screenshot()[:-100]).sum() > 200


def test_brain_faces_a_medial_peak_and_shows_extras(
    display, template, epochs, forward, white
):
    vertices = forward["src"][0]["vertno"]
    distance = np.linalg.norm(white[vertices] - (-4, -55, 30), axis=1)
    near = distance < 15
    stc = mne.SourceEstimate(20 - distance[near], [vertices[near], np.arange(0)], 0, 1)
    patch = mne.Label(vertices[distance < 8], hemi="lh")
    ball = mb.Sphere(forward["source_rr"][distance.argmin()], 0.01)
    options = {"n_resamples": 3, "rng": 0, "noise_cov": "window", **WINDOW}
    brain = mb.viz.plot_localization(
        stc,
        None,
        forward,
        subjects_dir=template.subjects_dir,
        patches=patch + mne.Label([0], hemi="rh"),
        bootstrap=mb.bootstrap(epochs, forward, ball, **options),
    )
    assert brain.plotter.camera.direction[0] < -0.8
    assert coloured(brain.screenshot()[:-100]).sum() > 200
    assert {"outline-0-lh", "outline-1-lh", "bootstrap-lh"} <= set(brain.plotter.actors)


@pytest.mark.parametrize("restricted", [False, True])
def test_no_colour_beyond_the_region(
    template, result, forward, label, white, restricted
):
    stc = result[0].copy()
    stc.data[:] = 1
    if restricted:
        forward = mne.forward.restrict_forward_to_label(forward, label)
    (half,) = lay_out(
        make_scene(shown_record(stc, None, forward), template.subjects_dir), "inflated"
    )
    painted = half.values > 0
    assert painted[stc.lh_vertno].all() and painted[label.vertices].mean() > 0.9
    beyond = KDTree(half.points[label.vertices]).query(half.points[painted])[0]
    assert beyond.max() < (12 if restricted else 5)
    segments = half.outlines[0][0].reshape(-1, 3)
    for side in (painted, ~painted):
        assert KDTree(half.points[side]).query(segments)[0].max() < 6


def test_sources_keep_their_values(template, result, forward):
    stc = result[0] + 1
    (half,) = lay_out(
        make_scene(shown_record(stc, [], forward), template.subjects_dir), "inflated"
    )
    np.testing.assert_allclose(half.values[stc.lh_vertno], stc.data[:, 0])


def test_gain_outlines_the_design(display, template, info, forward, label):
    beamspace = mb.make_beamspace(info, forward, label)
    brain = mb.viz.plot_gain(beamspace, forward, subjects_dir=template.subjects_dir)
    brain.plotter.subplot(0, 0)
    outline = brain.plotter.actors["outline-0-lh"].mapper.dataset.points
    assert KDTree(brain.geo["lh"].coords[label.vertices]).query(outline)[0].max() < 8


def test_cortex_without_opengl(template, result, forward):
    figure = mb.viz.plot_localization(
        *result, forward, subjects_dir=template.subjects_dir, backend="matplotlib"
    )
    image = pixels(figure)
    x, y = figure.axes[0].transData.transform(
        figure.axes[0].collections[-1].get_offsets()
    )[0]
    row, column = int(len(image) - y), int(x)
    assert coloured(image[row - 12 : row + 12, column - 12 : column + 12]).mean() > 0.4


def dipoles_at(forward, sources):
    return [
        mne.Dipole([0], [forward["source_rr"][i]], [1e-8], [(0, 1, 0)], [90])
        for i in sources
    ]


def test_a_dipole_on_the_far_side_gets_its_own_view(template, result, forward, white):
    points = white[forward["src"][0]["vertno"]]
    targets = [(-60, -20, 10), (-4, 16, 48)]  # lateral and medial
    sources = [np.linalg.norm(points - target, axis=1).argmin() for target in targets]
    figure = mb.viz.plot_localization(
        result[0],
        dipoles_at(forward, sources),
        forward,
        subjects_dir=template.subjects_dir,
        backend="matplotlib",
    )
    assert [len(axes.patches) for axes in figure.axes[:-1]] == [1, 1]


def test_each_dipole_gets_its_slices(template, volume_forward):
    vertices = [volume_forward["src"][0]["vertno"]]
    vectors = np.ones((len(vertices[0]), 3, 1))
    stc = mne.VolVectorSourceEstimate(vectors, vertices, 0, 1)
    dipoles = dipoles_at(volume_forward, [0, -1])
    figure = mb.viz.plot_localization(
        stc, dipoles, volume_forward, subjects_dir=template.subjects_dir
    )
    assert [len(axes.patches) > 0 for axes in figure.axes[:-1]] == [True] * 6


def test_a_negative_map_diverges_with_dipoles_too(template, result, forward):
    stc, dipoles = result
    scene = make_scene(
        shown_record(-stc + 0.01, dipoles, forward), template.subjects_dir
    )
    assert scene.limits[0] == -scene.limits[1] < 0


def test_slices_pass_through_the_peak(template, volume_forward):
    to_mri = mne.transforms.invert_transform(volume_forward["mri_head_t"])
    points = 1e3 * mne.transforms.apply_trans(to_mri, volume_forward["source_rr"])
    values = -np.exp(-np.linalg.norm(points - (40, -20, 30), axis=1) / 10)
    stc = mne.VolSourceEstimate(values, [volume_forward["src"][0]["vertno"]], 0, 1)
    figure = mb.viz.plot_localization(
        stc, None, volume_forward, subjects_dir=template.subjects_dir
    )
    for axes, expected in zip(figure.axes, [(-20, 30), (40, 30), (40, -20)]):
        overlay = axes.images[1]
        opacity = overlay.get_array()[..., 3]
        x, y = (
            np.linspace(*ends, len(opacity))
            for ends in np.reshape(overlay.get_extent(), (2, 2))
        )
        center = (
            np.average(x, weights=opacity.sum(0)),
            np.average(y, weights=opacity.sum(1)),
        )
        np.testing.assert_allclose(center, expected, atol=1)


def test_discrete_sources_are_scattered(template, info, sphere):
    points = {"rr": 0.03 * np.eye(3), "nn": np.eye(3)}
    src = mne.setup_volume_source_space(pos=points)
    forward = mne.make_forward_solution(
        mne.pick_info(info, [0]), template.trans, src, sphere
    )
    stc = mne.VolSourceEstimate(np.array([1.0, 3, 2]), [np.arange(3)], 0, 1)
    axes = mb.viz.plot_localization(stc, [], forward).axes[0]
    np.testing.assert_allclose(
        np.array(axes.collections[1]._offsets3d)[:, -1], [0, 30, 0], atol=1e-3
    )


def test_consistency_curve():
    def fake(share):
        return SimpleNamespace(fraction_within=lambda distance: share * distance * 100)

    curves = {"MLDF": [fake(0.9), fake(0.4)], "MVB": [fake(0.8), fake(0.2)]}
    axes = mb.viz.plot_consistency([20, 5], curves).axes[0]
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[5, 20], [20, 80]])
    assert [text.get_text() for text in axes.get_legend().texts] == ["MLDF", "MVB"]
    with pytest.raises(ValueError, match="one Bootstrap for each of the 3"):
        mb.viz.plot_consistency([5, 10, 20], curves)


def test_probabilities_are_drawn_as_credible_regions(template, result, forward):
    stc = result[0].copy()
    weights = 0.8 ** np.arange(len(stc.data))
    stc.data[:, 0] = weights / weights.sum()
    scene = make_scene(shown_record(stc, None, forward), template.subjects_dir)
    counts = scene.values[scene.region].round()
    assert (counts[:4] == 2).all() and (counts[4:14] == 1).all()  # 0.8**4, 0.8**14
    assert not counts[14:].any()
    figure = mb.viz.plot_localization(
        stc, None, forward, subjects_dir=template.subjects_dir, backend="matplotlib"
    )
    labels = [text.get_text() for text in figure.axes[-1].get_yticklabels()]
    assert labels == ["95 %", "50 %"]


def test_credible_regions_surround_the_source(template, epochs, forward, label, source):
    result = mb.mldf(epochs, forward, label, head_error=0.003, **WINDOW)
    scene = make_scene(shown_record(*result, forward), template.subjects_dir)
    inside = scene.values > 0.5
    assert inside[source] and inside.sum() > 1
    distances = np.linalg.norm(scene.points[inside] - scene.points[source], axis=1)
    assert distances.max() < 15  # mm
    linear = make_scene(
        shown_record(*result, forward), template.subjects_dir, clim=(0, 1)
    )
    assert not linear.credible and linear.quantity == "Probability"


def test_bad_input(template, result, forward, volume_forward, tmp_path):
    stc, dipoles = result
    plot = mb.viz.plot_localization
    with pytest.raises(ValueError, match="not in this volume forward"):
        plot(stc, dipoles, volume_forward)
    with pytest.raises(TypeError, match="dipoles must be Dipole"):
        plot(stc, [stc], forward)
    with pytest.raises(TypeError, match="bootstrap must be Bootstrap"):
        plot(stc, dipoles, forward, bootstrap=stc)
    with pytest.raises(TypeError, match="second result of permutation_test"):
        mb.viz.add_to_report(mne.Report(), *result, forward, p_values=(stc, stc))
    with pytest.raises(ValueError, match="finite"):
        plot(stc * np.nan, dipoles, forward)
    with pytest.raises(ValueError, match="low < high"):
        plot(stc, dipoles, forward, clim=(1, 0))
    record = stc._record
    stranger = replace(record, grid=replace(record.grid, subject="bert")).stc()
    with pytest.raises(FileNotFoundError, match="no folder for the subject"):
        plot(stranger, dipoles, subjects_dir=tmp_path)
    with pytest.raises(ValueError, match="surface must be one of"):
        plot(stc, dipoles, forward, subjects_dir=template.subjects_dir, surface="flat")
