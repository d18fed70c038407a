"""A report shows every kind of result, as the analysis recorded it."""

import re
import shutil
from dataclasses import replace
from html import unescape

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse
from mne_beamspace.viz._report.facts import dipole_facts
from mne_beamspace.viz._report.pictures import draw_answer, draw_details
from mne_beamspace.viz._report.result import read_result
from mne_beamspace.viz._report.tables import write_dipoles, write_method, write_summary
from tests.helpers import TIMES, WINDOW, projector

SENSORS = ["Data", "Fit at the sensors"]
ONE_DIPOLE = [*SENSORS, "Time courses"]


@pytest.fixture(scope="module")
def trials(epochs):
    """Magnetometers, in two conditions of which the second has the opposite sign."""
    signs = np.resize([1, -1], len(epochs))
    events = np.column_stack([epochs.events[:, :2], 1 + (signs < 0)])
    mags = epochs.copy().pick("mag")
    data = signs[:, None, None] * mags.get_data()
    return mne.EpochsArray(data, mags.info, events, mags.tmin, {"<i>": 1, "b": 2})


@pytest.fixture(scope="module")
def result(trials, forward, label):
    return mb.mldf(trials, forward, label, contrast=("<i>", "b"), **WINDOW)


@pytest.fixture(scope="module")
def field(trials, forward, source):
    return normal_gain(forward, trials.ch_names, [source])


def saved(report, folder):
    report.save(folder / "report.html", open_browser=False, overwrite=True)
    return (folder / "report.html").read_text("utf-8")


def patch_of(forward, label):
    return mb.make_patches(forward["src"], label)[:3]


KINDS = {
    "music": (
        lambda *a: mb.music(*a, **WINDOW),
        [*SENSORS, "Credible regions", "Time courses"],
        "One dipole was fitted, most likely in the left",
    ),
    "sources": (
        lambda *a: [mb.find_sources(*a, rng=0, **WINDOW)],
        [*SENSORS, "Number of sources", "Time courses"],
        "One source was found, most likely in the left",
    ),
    "no source": (
        lambda *a: [mb.find_sources(*a, rng=0, tmin=0.14, tmax=0.19)],
        ["Data", "Number of sources"],
        "No source",
    ),
    "moving": (
        lambda *a: mb.fit_moving(*a, tmin=0.0, tmax=0.08),
        [*SENSORS, "Path", "Time courses"],
        "the moving dipole lies most likely in the left",
    ),
    "induced": (
        lambda *a: mb.mldf(*a, tmin=0.02, tmax=0.2, induced=True, fmin=15, fmax=30),
        ["Data"],
        "where the power",
    ),
    "bootstrap": (
        lambda *a: [mb.bootstrap(*a, n_resamples=5, rng=0, **WINDOW)],
        ["Data"],
        "By resampling",
    ),
    "test": (
        lambda *a: mb.permutation_test(*a, n_permutations=30, rng=0, **WINDOW),
        ["Data"],
        "smallest corrected p-value",
    ),
    "patches": (
        lambda e, f, label: mb.patch_glrt(e, f, patch_of(f, label), **WINDOW),
        ["Data"],
        "The map peaks in the left",
    ),
    "imaged patch": (
        lambda e, f, label: mb.image_patch(e, f, patch_of(f, label)[0], **WINDOW),
        SENSORS,
        "The map peaks in the left",
    ),
    "dipoles alone": (lambda *a: (None, mb.mldf(*a, **WINDOW)[1]), ONE_DIPOLE, "One"),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")
@pytest.mark.parametrize("kind", KINDS)
def test_every_result_is_drawn_without_data_or_forward(kind, trials, forward, label):
    localize, titles, answer = KINDS[kind]
    result, missing = read_result(*localize(trials["<i>"], forward, label)), []
    pictures = [draw_answer(result, missing), *draw_details(result, None, missing)]
    assert [picture.title for picture in pictures[1:-1]] == titles
    assert not plt.get_fignums()
    for axes in (axes for picture in pictures[1:] for axes in picture.figure.axes):
        for axis in (axes.xaxis, axes.yaxis):
            bare = not axes.axison or len(axis.get_ticklocs()) == 0
            assert axis.get_label_text() or bare
    assert answer in write_summary(result) and "research" in write_summary(result)
    assert ("no topographies" in write_method(result, missing)) == (
        SENSORS[1] not in titles
    )


@pytest.mark.parametrize("refined", [False, True])
def test_the_fit_is_the_projected_field_of_the_dipole(
    epochs, forward, label, sphere, template, refined
):
    data = epochs.copy().pick("mag")
    data.add_proj(projector(data.average().data[:, 70:80].sum(axis=1)[::-1], data))
    stc, (dipole,) = mb.mldf(
        data, forward, label, bem=sphere if refined else None, **WINDOW
    )
    parts = read_result(stc, [dipole]).record.split()
    dipole = dipole[9]
    model = mne.make_forward_dipole(dipole, sphere, data.info, template.trans)[0]
    field = mne.EvokedArray(model["sol"]["data"] * dipole.amplitude, data.info)
    expected = field.apply_proj().data[:, 0]
    assert_allclose(parts["Fitted"].data[:, 9], expected, atol=1e-3 * expected.max())
    measured = data.average().apply_proj().crop(**WINDOW).data
    assert_allclose(parts["Fitted"].data + parts["Residual"].data, measured, atol=1e-19)


def test_sensor_figures_share_scales_and_mark_the_times(epochs, forward, label):
    result = read_result(*mb.mldf(epochs, forward, label, **WINDOW))
    pictures = draw_details(result, None, [])
    traces, fields = next(pictures).figure, next(pictures).figure
    spans = [(p.get_x(), p.get_x() + p.get_width()) for p in traces.axes[0].patches]
    assert_allclose(spans[-1], [30, 90], atol=2)
    assert spans[0][0] < -199 and not any(a < 60 < b for a, b in spans[:-1])
    scales = [axes.images[0].get_clim() for axes in fields.axes[:6]]
    assert len(set(scales[:3])) == len(set(scales[3:])) == 1 < len(set(scales))


def test_a_contrast_shows_the_difference(trials, result):
    expected = trials["<i>"].average().data - trials["b"].average().data
    assert_allclose(read_result(*result).record.measured().data, expected, atol=1e-25)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")
def test_an_induced_contrast_shows_the_rhythm_alone(trials, forward, label, field):
    """The phases cancel in the average, and one condition has a locked wave too."""
    first = (trials.events[:, 2] == 1)[:, None, None]
    phases = np.arange(len(trials))[:, None, None] / len(trials)
    rhythm = 1e-6 * field * np.cos(2 * np.pi * (20 * TIMES + phases))
    locked = 3e-6 * field[::-1] * np.cos(2 * np.pi * 20 * TIMES)
    data = trials.get_data() + first * (rhythm + locked)
    epochs = mne.EpochsArray(data, trials.info, trials.events, -0.2, trials.event_id)
    options = {"contrast": ("<i>", "b"), "induced": True, "fmin": 8, "fmax": 35}
    drawn = read_result(*mb.mldf(epochs, forward, label, **options)).record.measured()
    expected = 1e-6 * np.abs(field[:, 0])
    assert_allclose(drawn.data[:, 60], expected, atol=0.1 * expected.max())


def test_the_table_describes_a_known_dipole(trials, forward, label, source, field):
    """White noise of a known size, on a source that flows along its normal."""
    signal, sigma = 200e-9 * field * pulse(TIMES), 40e-9 * np.sqrt(np.mean(field**2))
    noise = sigma * np.random.default_rng(0).standard_normal(signal.shape)
    evoked = mne.EvokedArray(signal + noise, trials.info, -0.2)
    result = read_result(*mb.mldf(evoked, forward, label, **WINDOW))
    facts = {k: v[0] for k, v in dipole_facts(result.record, result.peaks).items()}

    def numbers(name):
        return np.array(re.findall(r"-?[\d.]+", facts[name]), dtype=float)

    assert facts["Side"] == "left" and "central gyrus" in "".join(facts.values())
    assert_allclose(
        numbers("Head position"), 1e3 * forward["source_rr"][source], atol=1
    )
    assert_allclose(numbers("Signal-to-noise ratio"), np.hypot(5, 1), rtol=0.1)
    assert_allclose(numbers("Field explained"), 100 * 25 / 26, atol=1.5)
    src = forward["src"][0]
    assert numbers("Current")[:3] @ src["nn"][src["vertno"][source]] > 0.8
    assert numbers("Current")[3] > 80  # MEG sees what is tangential
    assert facts["Time"] in ("57 ms", "60 ms", "63 ms")


def test_events_are_judged_at_the_peak_of_their_fields(trials, forward, label, field):
    """The first epoch is rejected, and the third holds no event."""
    data = (
        trials.get_data()[:4]
        + 4e-7 * field * pulse(TIMES) * np.c_[[1, 1, 0, 1]][..., None]
    )
    data[0, 0, 5] = 1e-9
    raw = mne.io.RawArray(np.hstack(data), trials.info)
    events = [[60 + i * len(TIMES), 0, 1] for i in range(4)]
    lazy = mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, reject={"mag": 1e-10})
    result = read_result(*mb.fit_events(lazy, forward, label, **WINDOW))
    assert list(result.passes) == [True, False, True]
    assert "2 passed and 1 failed" in write_summary(result)
    assert_allclose([p.dipole.times[0] for p in result.peaks[::2]], 0.06, atol=0.004)
    assert write_dipoles(result).count("<td>passes") == 2
    each = {p.title: p for p in draw_details(result, None, [])}["Each event"]
    for figure, epoch in zip(each.figure, data[1:], strict=True):
        drawn = [line.get_ydata() for line in figure.axes[0].lines[:-1]]
        assert np.corrcoef(np.diff(drawn).ravel(), np.diff(epoch).ravel())[0, 1] > 0.999
    dots = draw_answer(result, []).figure.axes[0].collections[-1]
    assert 1 <= len(dots.get_offsets()) <= 2


@pytest.mark.parametrize("name", ["music", "fit_moving", "fit_events"])
def test_head_error_sets_the_radius_of_a_strong_source(name, trials, forward, field):
    """It is then the 95 % quantile of a Gaussian of that root-mean-square length."""
    data = trials.get_data()[:3] + 1e-6 * field * pulse(TIMES)
    epochs = mne.EpochsArray(data, trials.info, tmin=-0.2)
    ball = mb.Sphere((-0.04, 0.005, 0.095), 0.03)
    result = read_result(
        *getattr(mb, name)(epochs, forward, ball, head_error=0.03, **WINDOW)
    )
    radius = dipole_facts(result.record, result.peaks)["95 % credible radius"][0]
    assert float(radius[:-3]) == pytest.approx(30 * chi(3).ppf(0.95) / 3**0.5, abs=1.5)


def test_many_sources_are_no_events(result):
    record = replace(result[0]._record, dipoles=result[1] * 9, posteriors=[])
    assert "Source 9" in write_dipoles(read_result(*record.localization()))


def test_warnings_and_decisions_are_kept(epochs, forward, label):
    flat = epochs.copy().apply_function(lambda x: 0 * x, picks=[5])
    cov = mne.make_ad_hoc_cov(epochs.info)
    with pytest.warns(RuntimeWarning, match="flat channels") as said:
        stc, dipoles = mb.mldf(flat, forward, label, noise_cov=cov, **WINDOW)
    result = read_result(mb.expand(stc.copy(), forward), dipoles)
    assert str(said[0].message) in unescape(write_summary(result))
    for part in ("305 channels", "of rank", "noise_cov", "0 to 150 Hz", "MEG sensors"):
        assert part in write_method(result, [])
    stale = read_result(stc * 2, dipoles, forward)
    assert "flat channels" not in write_summary(stale)
    assert "not once it was changed" in write_method(stale, [])
    assert next(draw_details(stale, epochs, [])).title == "Data"


def test_released_call(template, trials, result, forward, label, tmp_path):
    stc, dipoles = result
    options = {"n_resamples": 4, "n_dipoles": 2, "rng": 0, **WINDOW}
    bootstrap = mb.bootstrap(trials["b"], forward, label, **options)
    report = mne.Report(subjects_dir=template.subjects_dir)
    report.add_html("An earlier item hides a section of its name.", "<b>A & B")
    extras = {"bootstrap": bootstrap, "p_values": stc * 0 + 0.004, "inst": trials}
    mb.viz.add_to_report(report, *result, forward, title="<b>A & B", **extras)
    html = saved(report, tmp_path)
    assert html.count("<b>A & B") == 0 < html.count("&lt;b&gt;A &amp; B")
    assert "'<i>'" not in html and "'<i>' minus 'b'" in unescape(html)
    # The template's MRI coordinates are MNI coordinates.
    mni = 1e3 * mne.transforms.apply_trans(template.trans, dipoles[0].pos[0])
    assert "MNI position</th><td>({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*mni) in html
    radii = ", ".join(f"{1e3 * r:.1f} mm" for r in bootstrap.radius())
    for text in (radii, "0.004", "in dimension", "samples per dimension<"):
        assert text in html
    assert re.search(r"credible radius</th><td>\d+ mm", html)

    mb.viz.add_to_report(report, stc * 2, None, forward, title="<b>A & B")
    assert len(report) == 1 + 3 and "Time courses" not in saved(report, tmp_path)


def test_a_talairach_transform_without_an_mri(result, template, tmp_path):
    files = template.subjects_dir / template.subject / "mri" / "transforms"
    shutil.copytree(files, tmp_path / "bert" / "mri" / "transforms")
    record = result[0]._record
    grid = replace(record.grid, subject="bert")
    record = replace(record, grid=grid, head_to_mni=None)
    own = read_result(*record.localization(), subjects_dir=tmp_path)
    assert "left half of the head" in write_summary(own)
    missing = []
    draw_answer(own, missing)
    assert re.search("drawn as points.*MNI positions need", write_method(own, missing))


def test_bad_input(epochs, result, forward):
    report = mne.Report()
    for arguments, inst, message in [
        ((result, forward), None, "Unpack the result"),
        ((result[0] * 2, result[1]), None, "forward must be Forward"),
        (result, epochs.get_data(), "inst must be"),
    ]:
        with pytest.raises(TypeError, match=message):
            mb.viz.add_to_report(report, *arguments, inst=inst)
    assert len(report) == 0
