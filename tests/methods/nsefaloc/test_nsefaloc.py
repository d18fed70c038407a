"""Both NSEFALoc models on known sources."""

import pickle

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from benchmarks.recordings import XFIT
from mne_beamspace._methods.nsefaloc.maths import factor_scan
from mne_beamspace._methods.nsefaloc.maths import maps as nsefaloc
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._workflows.methods import make_method
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm, peak, visible_source

pytestmark = pytest.mark.filterwarnings("ignore:Only .* samples per dimension")
models = pytest.mark.parametrize("model", ["covariance", "factors"])
PLACES = [(-0.05, 0.01, 0.05), (0.05, 0.01, 0.05), (0.04, 0.005, 0.095)]


@models
@pytest.mark.parametrize(
    ("average", "options"),
    [
        (False, {}),
        (True, {}),
        (False, {"beamspace": None}),
        (False, {"beamspace": 25, "n_basis": 2, "n_noise_factors": 4}),
        (False, {"baseline": None}),
        (False, {"baseline": (0.11, None)}),
        (True, {"baseline": (-0.15, 0)}),
        (False, {"noise_cov": "window"}),
        (True, {"noise_cov": "window"}),
        (False, {"tmin": 0.06, "tmax": 0.06}),
    ],
)
def test_finds_a_source(model, average, options, epochs, forward, label, source):
    inst = epochs.average() if average else epochs
    stc, (dipole,) = mb.nsefaloc(inst, forward, label, model=model, **WINDOW | options)
    assert error_mm(dipole, forward["source_rr"][source]) < 10
    assert error_mm(dipole, peak(stc, forward)) < 10


def test_without_a_baseline(epochs, forward, label, source):
    late = epochs.copy().crop(0.01)
    cov = mne.compute_covariance(epochs.copy().apply_baseline(), method="oas")
    for inst, noise_cov in (late, None), (late.average(), cov):
        _, (dipole,) = mb.nsefaloc(inst, forward, label, noise_cov=noise_cov, **WINDOW)
        assert error_mm(dipole, forward["source_rr"][source]) < 10


@models
@pytest.mark.parametrize(
    ("noise", "baseline"), [(0, "auto"), (0, (None, 0)), (1e-3, "auto")]
)
def test_clean_eeg_gives_the_moment(
    model, noise, baseline, eeg_info, eeg_forward, label, source
):
    moment = -40e-9 * pulse(TIMES)
    epochs = mb.datasets.simulate_epochs(
        eeg_info, eeg_forward, source, moment, noise=noise, rng=0
    )
    options = {"model": model, "baseline": baseline, "n_dipoles": "auto", **WINDOW}
    _, (dipole,) = mb.nsefaloc(epochs, eeg_forward, label, **options)
    assert error_mm(dipole, eeg_forward["source_rr"][source]) < 1e-3
    np.testing.assert_allclose(dipole.amplitude, moment[69:88], atol=3e-10)


@pytest.mark.parametrize(("model", "count"), [("covariance", 3), ("factors", 2)])
def test_counts_and_finds_fully_correlated_sources(model, count, info, forward):
    sources = [visible_source(forward, place) for place in PLACES[:count]]
    moments = 50e-9 * pulse(TIMES, np.array([[0.06], [0.06], [0.1]]))[:count]
    epochs = mb.datasets.simulate_epochs(info, forward, sources, moments, rng=0)
    stc, dipoles = mb.nsefaloc(
        epochs, forward, tmin=0.02, tmax=0.14, model=model, n_dipoles="auto"
    )
    assert len(dipoles) == count
    for source, moment in zip(sources, moments):
        position = forward["source_rr"][source]
        dipole = min(dipoles, key=lambda dipole: error_mm(dipole, position))
        assert error_mm(dipole, position) < 7
        assert abs(np.corrcoef(dipole.amplitude, moment[66:103])[0, 1]) > 0.9
        assert stc.data[source, 0] > np.quantile(stc.data, 0.98)


def test_noise_holds_no_source(info, forward, label):
    epochs = mb.datasets.simulate_epochs(info, forward, [], rng=0)
    with pytest.warns(RuntimeWarning, match="No source stands out"):
        mb.nsefaloc(epochs, forward, label, n_dipoles="auto", **WINDOW)


@models
def test_fixed_orientations_and_one_epoch(model, info, forward, label, source):
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    data = mb.datasets.simulate_epochs(info, forward, [], n_epochs=1, rng=0).get_data()
    data += 300e-9 * normal_gain(forward, info.ch_names, [source]) * pulse(TIMES)
    epoch = mne.EpochsArray(data, info, tmin=-0.2)
    _, (dipole,) = mb.nsefaloc(epoch, fixed, label, model=model, **WINDOW)
    assert error_mm(dipole, forward["source_rr"][source]) < 6


@models
def test_refinement(model, template, info, forward, label, source, sphere):
    position = forward["source_rr"][source] + [0.0022, -0.0017, -0.0025]
    data = dipole_response(info, sphere, template.trans, position, [0, 1, 0])
    noise = mb.datasets.simulate_epochs(info, forward, [], noise=0.02, rng=0).get_data()
    epochs = mne.EpochsArray(data + noise, info, tmin=-0.2)
    _, (dipole,) = mb.nsefaloc(
        epochs, forward, label, model=model, bem=sphere, **WINDOW
    )
    assert error_mm(dipole, position) < 1


def test_works_by_name_on_resamples(epochs, forward, label, source):
    method, options = make_method("nsefaloc", {"model": "factors", **WINDOW})
    summarize = prepare(method, epochs, forward, label, options).summarize
    counts = np.arange(len(epochs)) % 3
    copy = pickle.loads(pickle.dumps(summarize))
    np.testing.assert_allclose(copy(counts).signal, summarize(counts).signal)
    assert copy(counts).n_samples < copy(None).n_samples
    result = mb.bootstrap(
        epochs, forward, label, method="nsefaloc", n_resamples=10, rng=0, **WINDOW
    )
    assert np.linalg.norm(result.center - forward["source_rr"][source]) < 0.008


def test_a_baseline_interval_works_by_name(epochs, forward, source):
    position = forward["source_rr"][source]
    region = mb.Sphere(position, 0.02)
    options = {"method": "nsefaloc", "baseline": (-0.15, 0), **WINDOW}
    result = mb.bootstrap(epochs, forward, region, n_resamples=10, rng=0, **options)
    assert np.linalg.norm(result.center - position) < 0.008
    _, (dipole,) = mb.scan_brain(epochs, forward, strategy="coarse_to_fine", **options)
    assert error_mm(dipole, position) < 8
    options |= {"n_permutations": 20, "rng": 0}
    assert mb.permutation_test(epochs, forward, region, **options)[1].data.min() == 0.05
    with pytest.raises(ValueError, match="overlaps the window"):
        mb.permutation_test(epochs, forward, region, **options | {"baseline": (0, 0.1)})


@pytest.mark.parametrize("average", [False, True])
def test_only_the_baseline_interval_is_noise(average, epochs, forward, label, source):
    """The source also fires before the interval, where "auto" may take it for noise."""
    sizes = np.random.default_rng(0).normal(1, 1, (len(epochs), 1, 1))
    field = normal_gain(forward, epochs.ch_names, [source])
    burst = 1e-6 * sizes * field * np.sin(200 * TIMES) * (TIMES < -0.15)
    loud = mne.EpochsArray(epochs.get_data() + burst, epochs.info, tmin=-0.2)
    clean, kept, lost = (
        mb.nsefaloc(
            inst.average() if average else inst, forward, label, baseline=b, **WINDOW
        )[0].data[:, 0]
        for inst, b in [(epochs, (-0.14, 0)), (loud, (-0.14, 0)), (loud, "auto")]
    )
    assert kept.max() == pytest.approx(clean.max(), rel=0.25)
    # An average shows that its baseline is not quiet; varying epochs hide it.
    assert (lost.max() > clean.max() / 2) == average


def test_a_faint_source_in_an_average(info, forward, label, source):
    errors = []
    for seed in range(8):
        moment = 8e-9 * pulse(TIMES)
        evoked = mb.datasets.simulate_epochs(info, forward, source, moment, rng=seed)
        _, (dipole,) = mb.nsefaloc(evoked.average(), forward, label, **WINDOW)
        errors.append(error_mm(dipole, forward["source_rr"][source]))
    assert np.mean(errors) < 9


def test_progress_and_unfinished_em(epochs, forward, label, monkeypatch, capsys):
    monkeypatch.setattr(factor_scan, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(nsefaloc, "_BLOCK_ENTRIES", 2000)
    with pytest.warns(RuntimeWarning, match="EM did not converge"):
        mb.nsefaloc(epochs, forward, label, model="factors", verbose=True, **WINDOW)
    assert "Factors" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": 2}, "model must be one of"),
        ({"baseline": "pre"}, "baseline must be one of"),
        ({"baseline": (-200, 0)}, "in seconds"),
        ({"baseline": (None, 0.06)}, "overlaps the window"),
        ({"baseline": (-0.01, 0)}, "holds 4 sample"),
        ({"baseline": None}, "says nothing about its noise"),
        ({"n_basis": 0}, "at least 1"),
        ({"n_interference": 2}, "needs model='factors'"),
        ({"n_noise_factors": 200}, "Ask for at most"),
    ],
)
def test_bad_options(options, message, epochs, forward, label):
    with pytest.raises(ValueError, match=message):
        mb.nsefaloc(epochs.average(), forward, label, **WINDOW, **options)


@models
@pytest.mark.filterwarnings("ignore:The data do not settle")  # the fainter side
@pytest.mark.parametrize(("given", "within"), [(True, 12), (False, 17)])
def test_both_temporal_lobes_in_six_real_trials(model, given, within, sample):
    evokeds, noise_cov, forward, _ = sample
    assert (evokeds[1].nave, evokeds[1].comment) == (6, "Right Auditory")
    options = {"noise_cov": noise_cov if given else None, "model": model}
    stc, dipoles = mb.nsefaloc(
        evokeds[1], forward, tmin=0.05, tmax=0.15, n_dipoles=2, **options
    )
    for side, lobe in [(-1, np.array([-0.061, 0.005, 0.056])), (1, XFIT)]:
        assert min(error_mm(dipole, lobe) for dipole in dipoles) < within
        half = np.flatnonzero(side * forward["source_rr"][:, 0] > 0.02)
        highest = forward["source_rr"][half[stc.data[half, 0].argmax()]]
        assert 1e3 * np.linalg.norm(highest - lobe) < within
