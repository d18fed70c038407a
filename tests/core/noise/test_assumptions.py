"""Each assumption of the default path, broken: it is coped with, or named."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from benchmarks import broken, scenes
from benchmarks.assumptions import localize
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import TIMES, WINDOW, error_mm

SYSTEMS = {"neuromag": scenes.hand, "ctf": scenes.jitter, "eeg": scenes.eeg}
N_DRAWS = 4


@pytest.fixture(scope="module")
def twins():
    """Clean draws with a clear source, on two MEG systems and in real EEG noise."""
    draws = {}
    for name, make_scene in SYSTEMS.items():
        scene, rng = make_scene(), np.random.default_rng(1)
        scene = replace(scene, amplitude=scene.amplitude * (6 if name == "eeg" else 2))
        draws[name] = [broken.Draw.clean(scene, 10, rng) for _ in range(N_DRAWS)]
    return draws


def run(draws, case=None, average=False):
    """Get the mean error and the warnings of each draw."""
    rng, results = np.random.default_rng(0), []
    for draw in draws:
        draw = case(draw, rng) if case else draw
        results.append(
            localize(draw, draw.epochs.average() if average else draw.epochs)
        )
    errors, said = zip(*results)
    return np.mean(errors), said


@pytest.fixture(scope="module")
def clean(twins):
    return {
        (name, k): run(twins[name], None, k) for name in twins for k in (False, True)
    }


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("case", broken.COPED_WITH)
def test_a_broken_case_does_as_well_as_its_twin(case, system, twins, clean):
    assert run(twins[system], case)[0] <= 1.25 * clean[system, False][0] + 1


@pytest.mark.parametrize(
    "case",
    [
        broken.artifact_at_zero,
        broken.earlier_source,
        broken.peak_at_zero,
        broken.ad_hoc,
    ],
)
def test_so_does_its_average(case, twins, clean):
    assert run(twins["ctf"], case, True)[0] <= 1.25 * clean["ctf", True][0] + 1


def test_hum_that_an_average_keeps_by_chance_is_no_response(twins, clean):
    def hum(draw, rng):
        phases = np.linspace(-1.43, 1.43, 10)[:, None, None]  # as in one draw of 100
        pattern = 3 * draw.level * rng.standard_normal(draw.level.shape)
        return draw.plus(pattern * np.sin(2 * np.pi * 50 * draw.scene.times + phases))

    assert run(twins["ctf"], hum)[0] <= 1.25 * clean["ctf", False][0] + 1


def test_good_results_get_no_warning(clean):
    for system in ("neuromag", "ctf"):
        for average in (False, True):
            assert not any(clean[system, average][1])


@pytest.mark.parametrize("case", [broken.no_source, broken.source_outside])
def test_what_cannot_be_coped_with_is_warned_of(case, twins):
    said = run(twins["neuromag"] + twins["ctf"], case)[1]
    assert sum(map(bool, said)) >= 6
    assert ("lie outside" in str(said)) == (case is broken.source_outside)


def test_a_second_source_that_draws_the_dipole_is_named(eeg_info, eeg_forward, label):
    points = np.array([(-0.03, 0.0, 0.11), (-0.055, 0.012, 0.07)])
    pair = [
        np.linalg.norm(eeg_forward["source_rr"] - p, axis=1).argmin() for p in points
    ]
    moments = [60e-9 * pulse(TIMES)] * 2
    epochs = mb.datasets.simulate_epochs(eeg_info, eeg_forward, pair, moments, rng=0)
    with pytest.warns(RuntimeWarning, match="more than 1 source.* Raise n_dipoles"):
        mb.mldf(epochs, eeg_forward, **WINDOW)
    mb.mldf(epochs, eeg_forward, n_dipoles=2, **WINDOW)


@pytest.mark.parametrize(
    "method",
    [mb.music, mb.mvb, mb.gmusic, mb.saffire, mb.nsefaloc, mb.scan_brain, mb.bootstrap],
)
def test_every_function_leaves_an_artifact_out(method, twins):
    draw = broken.artifact_at_zero(twins["ctf"][0], np.random.default_rng(0))
    inputs = draw.epochs, draw.scene.forward, draw.scene.label
    if method is mb.bootstrap:
        position = method(*inputs, n_resamples=10, rng=0, **WINDOW).center
    elif method is mb.scan_brain:
        position = method(*inputs[:2], labels=[inputs[2]], **WINDOW)[1][0].pos[0]
    else:
        position = method(*inputs, **WINDOW)[1][0].pos[0]
    assert np.linalg.norm(position - draw.truth) < 0.008


def test_an_artifact_is_no_significant_source(twins):
    rng, p_values = np.random.default_rng(0), []
    for twin in twins["ctf"]:
        draw = broken.artifact_at_zero(broken.no_source(twin, rng), rng)
        inputs = draw.epochs, draw.scene.forward, draw.scene.label
        test = mb.permutation_test(*inputs, n_permutations=100, rng=0, **WINDOW)
        p_values.append(test[1].data.min())
    assert np.median(p_values) > 0.1


def test_the_log_names_what_was_left_out(twins):
    draw = broken.early_artifact(twins["ctf"][0], np.random.default_rng(0))
    with mne.utils.catch_logging() as log:
        mb.mldf(
            draw.epochs, draw.scene.forward, draw.scene.label, verbose=True, **WINDOW
        )
        line = next(
            line for line in log.getvalue().splitlines() if "Left out of" in line
        )
    start, stop = (float(word) for word in line.split(": ")[1].split()[:3:2])
    assert -160 < start < -120 and -90 < stop < -10


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("averaged", [False, True])
def test_a_right_covariance_keeps_its_gain_at_five_epochs(averaged):
    scene, rng = scenes.hand(), np.random.default_rng(0)
    draws = [broken.Draw.clean(scene, 5, rng) for _ in range(16)]
    cov = broken.right_covariance(draws[0], rng).options["noise_cov"]

    def error(draw, as_given):
        inst = draw.epochs.average() if averaged or as_given else draw.epochs
        if as_given:  # with no baseline, the covariance is all that there is
            inst.crop(**WINDOW).baseline = None
        _, (dipole,) = mb.mldf(
            inst, scene.forward, scene.label, noise_cov=cov, **WINDOW
        )
        return error_mm(dipole, draw.truth), "dimension 80" in dipole.name

    tested, given = (np.mean([error(d, g) for d in draws], 0) for g in (False, True))
    assert tested[0] < 1.1 * given[0]
    assert tested[1] > 0.6


def test_an_empty_room_with_other_maxwell_filtering(epochs, forward, label, source):
    def filtered(info, **options):
        identity = mne.io.RawArray(np.eye(306), info)
        raw = mne.preprocessing.maxwell_filter(identity, **options)
        return raw.get_data(), raw.info

    room_info = epochs.info.copy()
    room_info["dev_head_t"] = None
    room, room_info = filtered(room_info, coord_frame="meg")
    levels = mne.make_ad_hoc_cov(room_info).data[:, None] ** 0.5
    noise = room @ (levels * np.random.default_rng(0).normal(size=(306, 3000)))
    cov = mne.compute_raw_covariance(mne.io.RawArray(noise, room_info))
    head, info = filtered(epochs.info, origin=(0, 0.01, 0.05))
    cleaned = mne.EpochsArray(head @ epochs.get_data(), info, tmin=epochs.tmin)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*differ in rank")
        _, (dipole,) = mb.mldf(cleaned, forward, label, noise_cov=cov, **WINDOW)
    assert error_mm(dipole, forward["source_rr"][source]) < 6


@pytest.mark.parametrize("kind", ["rhythm", "transient"])
def test_a_long_window_keeps_what_is_fast(kind, info, forward, label, source):
    times = np.arange(3001) / 300
    moment = {
        "rhythm": 4e-9 * np.sin(2 * np.pi * 41 * times),
        "transient": 80e-9 * pulse(times, 6.3, 0.015),
    }[kind]
    mags = mne.pick_info(info, mne.pick_types(info, "mag"))
    epochs = mb.datasets.simulate_epochs(
        mags, forward, source, moment, n_epochs=6, tmin=0, tmax=10, rng=0
    )
    _, (dipole,) = mb.mldf(epochs, forward, label)
    assert error_mm(dipole, forward["source_rr"][source]) < 6
