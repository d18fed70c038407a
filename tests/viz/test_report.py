"""A report shows every kind of result, with the data that it explains."""

import re
import shutil
from html import unescape

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._solve.grid import Grid
from mne_beamspace.viz._report.anatomy import region_names
from mne_beamspace.viz._report.pictures import TITLES, draw_pictures
from mne_beamspace.viz._report.result import read_result
from mne_beamspace.viz._report.tables import write_tables
from tests.helpers import WINDOW

SENSORS = ["Data", "Fit at the sensors"]
ONE_DIPOLE = [*SENSORS, "Map", "Time courses"]


@pytest.fixture(scope="module")
def result(epochs, forward, label):
    return mb.mldf(epochs, forward, label, **WINDOW)


@pytest.fixture(scope="module")
def trials(epochs):
    """Magnetometers, in two conditions of which the second has the opposite sign."""
    signs = np.resize([1, -1], len(epochs))
    events = np.column_stack([epochs.events[:, :2], 1 + (signs < 0)])
    mags = epochs.copy().pick("mag")
    data = signs[:, None, None] * mags.get_data()
    return mne.EpochsArray(data, mags.info, events, mags.tmin, {"<i>": 1, "b": 2})


def read(*parts, forward, subjects_dir=None):
    first, second = (*parts, None)[:2]
    return read_result(first, second, forward, subjects_dir, None, None)


def saved(report, folder):
    report.save(folder / "report.html", open_browser=False, overwrite=True)
    return (folder / "report.html").read_text("utf-8")


def patch_of(forward, label):
    return mb.make_patches(forward["src"], label)[:3]


KINDS = {
    "music": (
        lambda *a: mb.music(*a, **WINDOW),
        [*SENSORS, "Map", "Credible regions", "Time courses"],
    ),
    "sources": (
        lambda *a: [mb.find_sources(*a, rng=0, **WINDOW)],
        [*SENSORS, "Number of sources", "Map", "Time courses"],
    ),
    "no source": (
        lambda *a: [mb.find_sources(*a, rng=0, tmin=0.14, tmax=0.19)],
        ["Data", "Number of sources", "Map"],
    ),
    "moving": (
        lambda *a: mb.fit_moving(*a, tmin=0.0, tmax=0.08),
        [*SENSORS, "Map", "Path", "Time courses"],
    ),
    "events": (lambda *a: mb.fit_events(*a, **WINDOW), [*SENSORS, "Map", "Cluster"]),
    "induced": (
        lambda *a: mb.mldf(*a, tmin=0.02, tmax=0.2, induced=True, fmin=15, fmax=30),
        ["Data", "Map", "Time courses"],
    ),
    "bootstrap": (
        lambda *a: [mb.bootstrap(*a, n_resamples=5, rng=0, **WINDOW)],
        ["Data", "Map"],
    ),
    "test": (
        lambda *a: mb.permutation_test(*a, n_permutations=30, rng=0, **WINDOW),
        ["Data", "Map"],
    ),
    "patches": (
        lambda e, f, label: mb.patch_glrt(e, f, patch_of(f, label), **WINDOW),
        ["Data", "Map"],
    ),
    "imaged patch": (
        lambda e, f, label: mb.image_patch(e, f, patch_of(f, label)[0], **WINDOW),
        [*SENSORS, "Map"],
    ),
    "dipoles alone": (lambda *a: (None, mb.mldf(*a, **WINDOW)[1]), ONE_DIPOLE),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")
@pytest.mark.parametrize("kind", KINDS)
def test_every_result_is_drawn_with_labelled_axes(kind, trials, forward, label):
    localize, titles = KINDS[kind]
    epochs, missing = trials["<i>"], []
    result = read(*localize(epochs, forward, label), forward=forward)
    pictures = list(draw_pictures(result, epochs, missing))
    assert [picture.title for picture in pictures] == titles
    assert set(titles) <= set(TITLES) and not plt.get_fignums()
    for axes in (axes for picture in pictures for axes in picture.figure.axes):
        for axis in (axes.xaxis, axes.yaxis):
            assert axis.get_label_text() or len(axis.get_ticklocs()) == 0
    html = write_tables(result, missing)
    assert "drawn as points" in html
    assert ("no topographies" in html) == (SENSORS[1] not in titles)


def test_the_fit_is_the_field_of_the_dipole(epochs, result, forward, sphere, template):
    parts, time = read(*result, forward=forward).record.split(), 0.06
    measured, fitted, residual = (
        part.copy().crop(time, time) for part in parts.values()
    )
    dipole = result[1][0].copy().crop(time, time)
    model = mne.make_forward_dipole(dipole, sphere, epochs.info, template.trans)[0]
    expected = model["sol"]["data"] * dipole.amplitude
    np.testing.assert_allclose(
        fitted.data, expected, atol=1e-4 * np.abs(expected).max()
    )
    np.testing.assert_allclose(measured.data, epochs.average().crop(time, time).data)
    np.testing.assert_allclose(fitted.data + residual.data, measured.data, atol=1e-20)


def test_sensor_figures_share_scales_and_mark_the_times(epochs, result, forward):
    pictures = draw_pictures(read(*result, forward=forward), epochs, [])
    traces, fields = next(pictures).figure, next(pictures).figure
    spans = [(p.get_x(), p.get_x() + p.get_width()) for p in traces.axes[0].patches]
    np.testing.assert_allclose(spans[-1], [30, 90], atol=2)
    assert spans[0][0] < -199 and not any(a < 60 < b for a, b in spans[:-1])
    scales = [axes.images[0].get_clim() for axes in fields.axes[:6]]
    assert len(set(scales[:3])) == len(set(scales[3:])) == 1 < len(set(scales))


def test_a_contrast_shows_the_difference(trials, forward, label, tmp_path):
    result = mb.mldf(trials, forward, label, contrast=("<i>", "b"), **WINDOW)
    response = read(*result, forward=forward).record.measured()
    expected = trials["<i>"].average().data - trials["b"].average().data
    np.testing.assert_allclose(response.data, expected, atol=1e-25)
    report = mne.Report()
    mb.viz.add_to_report(report, *result, forward, inst=trials)
    html = saved(report, tmp_path)
    assert "'<i>'" not in html and "'<i>' minus 'b'" in unescape(html)


def test_warnings_and_decisions_are_kept(epochs, forward, label):
    flat = epochs.copy().apply_function(lambda x: 0 * x, picks=[5])
    cov = mne.make_ad_hoc_cov(epochs.info)
    with pytest.warns(RuntimeWarning, match="flat channels") as said:
        stc, dipoles = mb.mldf(flat, forward, label, noise_cov=cov, **WINDOW)
    text = unescape(write_tables(read(stc.copy(), dipoles, forward=forward), []))
    for part in (str(said[0].message), "305 channels", "of rank", "Trusting noise_cov"):
        assert part in text
    stale = write_tables(read(stc * 2, dipoles, forward=forward), [])
    assert "flat channels" not in stale and "not once it was changed" in stale


@pytest.mark.parametrize("n_dipoles", [1, 2])
def test_released_call(template, epochs, result, forward, label, n_dipoles, tmp_path):
    stc, dipoles = result
    options = {"n_resamples": 4, "n_dipoles": n_dipoles, "rng": 0, **WINDOW}
    bootstrap = mb.bootstrap(epochs, forward, label, **options)
    report = mne.Report(subjects_dir=template.subjects_dir)
    extras = {"bootstrap": bootstrap, "p_values": stc * 0 + 0.004}
    mb.viz.add_to_report(report, *result, forward, title="<b>A & B", **extras)
    assert len(report) == 5 and not plt.get_fignums()
    html = saved(report, tmp_path)
    assert html.count("<b>A & B") == 0 < html.count("&lt;b&gt;A &amp; B")
    # The template's MRI coordinates are MNI coordinates.
    mni = 1e3 * mne.transforms.apply_trans(template.trans, dipoles[0].pos[0])
    assert "MNI position</th><td>({:.1f}, {:.1f}, {:.1f}) mm".format(*mni) in html
    radii = ", ".join(f"{1e3 * r:.1f} mm" for r in np.atleast_1d(bootstrap.radius()))
    for text in (radii, "0.004", ">Dimension<", "samples per dimension<"):
        assert text in html
    assert re.search(r"credible radius</th><td>\d+ mm", html)


def test_replacing_a_section_leaves_nothing_stale(epochs, result, forward):
    report = mne.Report()
    mb.viz.add_to_report(report, *result, forward, title="Other")
    mb.viz.add_to_report(report, *result, forward, inst=epochs)
    assert len(report) == 5 + 5
    mb.viz.add_to_report(report, result[0], None, forward)
    assert len(report) == 5 + 3


def test_anatomical_labels(data_dir, template, forward, source, tmp_path):
    folder = tmp_path / template.subject
    shutil.copytree(template.subjects_dir / template.subject / "surf", folder / "surf")
    grid = Grid.of(Region.of(forward, None))
    positions = np.array([forward["source_rr"][source], [0, 0, 0.3]])
    assert region_names(positions, grid, folder) is None
    shutil.copytree(data_dir / "template", folder / "label")
    near, far = region_names(positions, grid, folder)
    assert near in ("precentral-lh", "postcentral-lh") and "not near" in far


def test_bad_input(epochs, result, forward):
    report = mne.Report()
    for arguments, inst, error, message in [
        ((result, forward), None, TypeError, "Unpack the result"),
        ((result[0] * 2, result[1]), None, TypeError, "forward must be Forward"),
        ((*result, forward), epochs.get_data(), TypeError, "inst must be"),
    ]:
        with pytest.raises(error, match=message):
            mb.viz.add_to_report(report, *arguments, inst=inst)
    assert len(report) == 0
