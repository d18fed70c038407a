"""Changes of power whose band and time are not given."""

import joblib
import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._core.induced.evoked import less_average
from mne_beamspace._core.statistics import Trials
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import visible_source

SFREQ, N_EPOCHS = 150, 16
TIMES = np.arange(-150, 226) / SFREQ
FIRST = np.arange(N_EPOCHS) % 8 < 3
BETA = {"beta": (13, 30)}
QUICK = {"n_permutations": 50, "rng": 0}


@pytest.fixture(scope="module")
def sparse(eeg_forward):
    """324 sources, all over the cortex."""
    vertices = [half["vertno"][:162] for half in eeg_forward["src"]]
    stc = mne.SourceEstimate(np.zeros((324, 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(eeg_forward, stc)


@pytest.fixture(scope="module")
def places(sparse):
    """One source near the left hand area, and one at the back on the right."""
    targets = (-0.04, 0.005, 0.095), (0.03, -0.05, 0.07)
    return [visible_source(sparse, target) for target in targets]


@pytest.fixture(scope="module")
def make(template, sparse):
    """Make epochs of two conditions from pairs of a source and its moments."""
    info = template.make_info("biosemi64", sfreq=SFREQ)
    background = mb.datasets.simulate_epochs(
        info, sparse, 0, 0 * TIMES, n_epochs=N_EPOCHS, tmin=-1, tmax=1.5, rng=0
    ).get_data()
    events = np.column_stack([np.arange(N_EPOCHS), 0 * FIRST, 2 - FIRST])

    def make(*parts):
        data = background.copy()
        for source, moments in parts:
            data += normal_gain(sparse, info.ch_names, [source]) * moments[..., None, :]
        return mne.EpochsArray(data, info, events, -1, {"move": 1, "rest": 2})

    return make


def rhythm(frequency, before, during, start, stop):
    """Sinusoids of random phase, whose size in nAm is another between two times."""
    phases = np.random.default_rng(0).random((N_EPOCHS, 1))
    size = np.where(np.digitize(TIMES, [start, stop]) == 1, during, before)
    return 1e-9 * size * np.sin(2 * np.pi * (frequency * TIMES + phases))


def least(p_values):
    return min(stc.data.min() for stc in p_values.values())


@pytest.fixture(scope="module")
def result(make, sparse, places):
    """A burst of beta, and a later fall of alpha."""
    moments = rhythm(20, 0, 100, 0.1, 0.5), rhythm(10.5, 150, 30, 0.5, 2)
    return mb.scan_rhythms(make(*zip(places, moments)), sparse, **QUICK)


def test_a_rise_and_a_fall(result, places):
    changes, p_values = result
    assert list(changes) == list(p_values) == ["theta", "alpha", "beta", "gamma"]
    for band, sign, source, time in zip(("beta", "alpha"), (1, -1), places, (0.3, 1)):
        sizes = sign * changes[band].data
        assert sizes.max() == max((sign * x.data).max() for x in changes.values())
        found, window = np.unravel_index(sizes.argmax(), sizes.shape)
        assert found == source
        assert abs(changes[band].times[window] - time) <= changes[band].tstep
        assert p_values[band].data[found, window] == 0.02
    late = p_values["beta"].times > 0.75
    assert p_values["beta"].data[places[0], late].min() > 0.05


@pytest.mark.parametrize("baseline", [(None, 0), (-0.3, 0), (1.1, None)])
def test_half_the_amplitude_is_6_db(baseline, make, sparse, places):
    epochs = make((places[0], rhythm(20, 400, 200, 0.05, 1.05)))
    times = {"tmin": 0.1, "tmax": 1, "baseline": baseline}
    changes, _ = mb.scan_rhythms(epochs, sparse, bands=BETA, **times, **QUICK)
    assert changes["beta"].data[places[0]].mean() == pytest.approx(-6, abs=1)
    assert changes["beta"].times.mean() == pytest.approx(0.55, abs=0.01)


@pytest.mark.parametrize("contrast", [None, ("move", "rest")])
@pytest.mark.parametrize("spread", [0, 0.5])
def test_an_evoked_response_is_no_rhythm(contrast, spread, make, sparse, places):
    wave = (
        300e-9 * np.exp(-(((TIMES - 0.3) / 0.08) ** 2)) * np.sin(2 * np.pi * 15 * TIMES)
    )
    sizes = np.random.default_rng(0).normal(1, spread, N_EPOCHS)
    sizes *= FIRST if contrast else 1
    epochs = make((places[0], np.outer(sizes, wave)))
    assert least(mb.scan_rhythms(epochs, sparse, contrast=contrast, **QUICK)[1]) > 0.05


def test_an_artifact_stays_in_its_epoch():
    segments = np.random.default_rng(0).normal(size=(10, 20, 50))
    segments[0] *= 100
    trials = Trials(segments, 1, slice(50), slice(0), np.zeros(50), np.ones(10))
    residuals = less_average(segments + 7, trials, np.eye(20))
    assert np.mean(residuals[1:] ** 2) == pytest.approx(1, abs=0.2)


def test_contrast_in_a_region(make, sparse, places):
    epochs = make((places[0], FIRST[:, None] * rhythm(20, 0, 150, 0.6, 1)))
    region = mb.Sphere(sparse["source_rr"][places[0]], 0.04)
    for sign, contrast in ((1, ("move", "rest")), (-1, ("rest", "move"))):
        changes, p_values = mb.scan_rhythms(
            epochs, sparse, region, bands=BETA, contrast=contrast, **QUICK
        )
        whole = mb.expand(changes["beta"], sparse)
        assert len(changes["beta"].data) < len(whole.data) and whole.times[0] < -0.7
        source, window = divmod((sign * whole.data).argmax(), len(whole.times))
        assert source == places[0] and 0.6 < whole.times[window] < 1
        assert least(p_values) == 0.02


def test_workers_change_nothing(make, sparse):
    epochs = make()
    before = epochs.get_data()
    with joblib.parallel_config("threading"):
        one, two = (
            mb.scan_rhythms(epochs, sparse, bands=BETA, n_jobs=n, **QUICK)[1]["beta"]
            for n in (1, 2)
        )
    np.testing.assert_array_equal(one.data, two.data)
    np.testing.assert_array_equal(before, epochs.get_data())


def test_bands_that_the_data_cannot_hold(make, sparse):
    epochs = make().filter(None, 28, method="iir").crop(-0.21)
    assert list(mb.scan_rhythms(epochs, sparse, **QUICK)[0]) == ["alpha", "beta"]
    bands = {"delta": (1, 4), "high": (40, 70), **BETA}
    message = "delta, as it takes 1 s and the baseline has 0.2.*high, as the data hold"
    with pytest.warns(RuntimeWarning, match=message):
        assert list(mb.scan_rhythms(epochs, sparse, bands=bands, **QUICK)[0]) == [
            "beta"
        ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": {"mu": (13, 8)}}, "'mu' must be"),
        ({"bands": {}}, "empty"),
        ({"bands": {"ripple": (80, 200)}}, "No band can be scanned"),
        ({"baseline": None}, "baseline must be two times"),
        ({"baseline": (-3, 0)}, "no stretch of the epochs"),
        ({"tmin": -0.5}, "one side of the baseline"),
        ({"tmax": 900}, "outside the data"),
    ],
)
def test_refusals(options, message, make, sparse):
    with pytest.raises(ValueError, match=message):
        mb.scan_rhythms(make(), sparse, **options)


def test_too_few_epochs(make, sparse):
    with pytest.raises(TypeError, match="single trials"):
        mb.scan_rhythms(make().average(), sparse)
    with pytest.raises(ValueError, match="single epoch"):
        mb.scan_rhythms(make()[0], sparse)
    with pytest.warns(RuntimeWarning, match="No p-value can be below"):
        mb.scan_rhythms(make()[:4], sparse, bands=BETA)


def test_report(result, sparse, places):
    report, (changes, p_values) = mne.Report(), result
    region = np.isin(range(324), places)[:, None]
    only = {name: stc.copy() for name, stc in p_values.items()}
    for stc in only.values():
        stc.data = np.where(region, stc.data, 1)
    mb.viz.add_to_report(report, changes, only)
    html = "".join(report.html)
    to_mni = mne.transforms.invert_transform(sparse["mri_head_t"])
    for point in mne.transforms.apply_trans(to_mni, sparse["source_rr"][places]):
        assert "({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*1e3 * point) in html
    assert "Place 2, " in html and "Place 3, " not in html
    assert "Scanning alpha from 8 to 13 Hz" in html
    mb.viz.add_to_report(report, changes, {k: 0 * x + 1 for k, x in only.items()})
    html = "".join(report.html)
    assert "No change is significant" in html and "Place 2, " not in html
    with pytest.raises(TypeError, match="both results"):
        mb.viz.add_to_report(report, changes)
    with pytest.raises(ValueError, match="no p-values that fit"):
        mb.viz.add_to_report(report, p_values, changes)


def test_real_hand_movements(data_dir):
    raws = [
        mne.io.read_raw_edf(path, preload=True).filter(1, None)
        for path in sorted((data_dir / "motor").glob("S002R*.edf"))
    ]
    raw = mne.concatenate_raws(raws)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    epochs = mne.Epochs(raw, events, None, -2, 3, baseline=None)
    forward = mb.make_template_forward(raw.info, spacing="ico3")
    changes, p_values = mb.scan_rhythms(epochs, forward, bands=BETA, **QUICK)
    source = changes["beta"].data.min(axis=1).argmin()
    to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
    x, y, z = 1e3 * mne.transforms.apply_trans(to_mni, forward["source_rr"][source])
    assert np.linalg.norm([abs(x) - 38, y + 24, z - 56]) < 25
    assert p_values["beta"].data[source].min() == 0.02
