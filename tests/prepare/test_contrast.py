"""The difference between two conditions."""

from dataclasses import replace
from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest

import mne_beamspace as mb
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.noise.contrast import differences
from mne_beamspace._core.noise.samples import NoiseSamples
from mne_beamspace._core.noise.shrinkage import scatter
from mne_beamspace._core.statistics import Trials
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._workflows.confidence.maths.flips import Exchanges
from mne_beamspace._workflows.confidence.maths.resampling import Resamples, share_out
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, error_mm, peak, visible_source

RARE = np.arange(40) % 5 == 2
ODDBALL = {"contrast": ("rare", "common"), **WINDOW}


def labelled(data, info, rare):
    events = np.column_stack([np.arange(len(rare)), 0 * rare, 2 - rare])
    names = {"tone/rare": 1, "tone/common": 2}
    return mne.EpochsArray(data, info, events, TIMES[0], names, baseline=(None, 0))


@pytest.fixture(scope="module")
def oddball(info, forward, source):
    """40 trials of a 60 nAm response, and 30 nAm more from ``source`` in 8 of them."""
    other = visible_source(forward, (-0.052, 0.02, 0.075))
    data = mb.datasets.simulate_epochs(
        info, forward, other, 60e-9 * pulse(TIMES), n_epochs=40, rng=0
    ).get_data()
    data[RARE] += 30e-9 * normal_gain(forward, info.ch_names, [source]) * pulse(TIMES)
    return labelled(data, info, RARE)


def test_differences_have_the_mean_variance_and_residuals_of_two_samples():
    data = np.random.default_rng(0).normal(size=(40, 3, 20))
    whole, none = slice(None), np.zeros(20, dtype=bool)
    trials = differences(Trials(data, 100, whole, whole, none, np.ones(40)), RARE)
    difference = data[RARE].mean(axis=0) - data[~RARE].mean(axis=0)
    np.testing.assert_allclose(trials.total, difference / np.sqrt(1 / 8 + 1 / 32))
    noise = NoiseSamples.residuals(replace(trials, first=RARE))
    within = [np.hstack(x - x.mean(axis=0)) for x in (data[RARE], data[~RARE])]
    pooled = sum(x @ x.T for x in within) / 38
    np.testing.assert_allclose(scatter(noise.stretches[0], noise.shares), pooled)


@pytest.mark.parametrize(
    "localize", [mb.mldf, mb.music, mb.mvb, mb.gmusic, mb.saffire, mb.nsefaloc]
)
def test_finds_the_difference(localize, oddball, forward, label, source):
    _, (dipole,) = localize(oddball, forward, label, **ODDBALL)
    assert error_mm(dipole, forward["source_rr"][source]) < 8


def test_order_sets_the_sign_and_what_is_shared_changes_nothing(
    oddball, forward, label, source
):
    stc, (dipole,) = mb.mldf(oddball, forward, label, **ODDBALL)
    assert dipole.amplitude[9] == pytest.approx(30e-9, rel=0.3)
    data = oddball.get_data()
    more = labelled(data + 20 * data[0], oddball.info, RARE)
    again, (opposite,) = mb.mldf(
        more, forward, label, contrast=("common", "rare"), **WINDOW
    )
    np.testing.assert_allclose(opposite.amplitude, -dipole.amplitude, atol=1e-12)
    np.testing.assert_allclose(again.data, stc.data, atol=1e-4)


def test_limits_know_the_variance_of_a_difference(oddball, forward, label):
    _, (dipole,) = mb.mldf(oddball, forward, label, **ODDBALL)
    assert 0.7 < np.mean(dipole.khi2 / dipole.nfree) < 1.4


def test_artifacts_are_screened(oddball, forward, label, source):
    """One rare epoch is ruined, and the rare stimulus alone has an artifact."""
    data, rng = oddball.get_data(), np.random.default_rng(0)
    data[2] += 30 * np.roll(data[0], 7, axis=1)
    data[RARE, :, 58:63] += 50 * data[..., 0].std(axis=0)[:, None] * rng.normal(size=5)
    _, (dipole,) = mb.mldf(
        labelled(data, oddball.info, RARE), forward, label, **ODDBALL
    )
    assert error_mm(dipole, forward["source_rr"][source]) < 8


def test_a_noisy_epoch_is_named_by_its_own_place(oddball, forward, label):
    epochs = oddball.copy()
    epochs.events[:6, 2], epochs.event_id["other"] = 3, 3
    epochs.get_data(copy=False)[19] *= 10
    stc, _ = mb.mldf(epochs, forward, label, **ODDBALL)
    assert stc._record.log.decisions["Epochs"].endswith(": 19")


def test_queries_lists_and_other_conditions(oddball, forward, label):
    expected = mb.mldf(oddball[:30], forward, label, **ODDBALL)[0]
    epochs = oddball.copy()
    epochs.metadata = pd.DataFrame({"odd": RARE, "n": np.arange(40)})
    contrast = "odd and n < 30", ["not odd and n < 9", "not odd and 9 <= n < 30"]
    stc = mb.mldf(epochs, forward, label, contrast=contrast, **WINDOW)[0]
    np.testing.assert_allclose(stc.data, expected.data, atol=1e-9)


def test_whole_brain_and_patches(oddball, forward, label, source):
    truth = forward["source_rr"][source]
    _, (dipole,) = mb.scan_brain(oddball, forward, strategy="coarse_to_fine", **ODDBALL)
    assert error_mm(dipole, truth) < 8
    patches = mb.make_patches(forward["src"], label)
    _, patch = mb.patch_glrt(oddball, forward, patches, **ODDBALL)
    assert forward["src"][0]["vertno"][source] in patch.vertices


def test_bootstrap_draws_within_conditions(oddball, forward, label, source):
    boot = mb.bootstrap(oddball, forward, label, n_resamples=60, rng=0, **ODDBALL)
    error = np.linalg.norm(boot.center - forward["source_rr"][source])
    assert error < boot.radius() < 0.02
    summarize = prepare(Mldf(), oddball, forward, label, Options(**ODDBALL)).summarize
    groups = [np.flatnonzero(RARE), np.flatnonzero(~RARE)]
    counts = Resamples(summarize, [], groups, share_out(20, groups), 0).counts(3)
    assert (counts[RARE].sum(), counts[~RARE].sum()) == (4, 16)
    with pytest.raises(ValueError, match="one epoch cannot be resampled"):
        mb.bootstrap(oddball[:6], forward, label, **ODDBALL)


def test_permutations_find_the_difference_and_not_the_shared_response(
    oddball, forward, label, source
):
    options = {"n_permutations": 100, "rng": 0, **ODDBALL}
    stc, p_values = mb.permutation_test(oddball, forward, label, **options)
    assert p_values.data.min() == 0.01
    assert np.linalg.norm(peak(stc, forward) - forward["source_rr"][source]) < 0.012
    alike = labelled(oddball.get_data()[~RARE], oddball.info, RARE[:32])
    assert mb.permutation_test(alike, forward, label, **options)[1].data.min() > 0.05


@pytest.mark.filterwarnings("ignore:No p-value")
def test_each_assignment_scores_as_it_would_as_the_data(oddball, forward, label):
    results, data = [], oddball.get_data()[:5]
    for rare in combinations(range(5), 2):
        epochs = labelled(data, oddball.info, np.isin(range(5), rare))
        epochs.crop(0.01, None)  # the baseline alone is screened by the true labels
        results.append(
            mb.permutation_test(epochs, forward, label, beamspace=12, **ODDBALL)
        )
    maxima = np.array([stc.data.max() for stc, _ in results])
    for stc, p_values in results:
        expected = np.mean(maxima >= stc.data * (1 - 1e-7), axis=1)
        np.testing.assert_array_equal(p_values.data[:, 0], expected)


def test_exchanges_keep_the_counts():
    first = np.array([0, 1, 0, 0, 1, 0, 1], dtype=bool)
    every = Exchanges(7, 100, 0, first, np.ones(7))
    assert len({tuple(every[i] > 0) for i in range(len(every))}) == len(every) == 35
    some = Exchanges(7, 20, 0, first, np.ones(7))
    np.testing.assert_array_equal([every[0] > 0, some[0] > 0], [first, first])
    assert {np.sum(some[i] > 0) for i in range(20)} == {3}


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (("rare", "usual"), "'usual' is no condition"),
        ((["rare", "odd"], "common"), "'odd' is no condition"),
        (("rare", "tone"), "share 8 epoch"),
        (("rare", "silence"), "'silence' has no epochs"),
        ("rare", "must name two conditions"),
        ((1, 2), "must be a name"),
    ],
)
def test_errors_list_the_conditions(contrast, message, oddball, forward, label):
    epochs = oddball.copy()
    epochs.event_id["silence"] = 3
    listed = r"'tone/rare' \(8\), 'tone/common' \(32\)"
    with pytest.raises((TypeError, ValueError), match=f"{message}.*{listed}"):
        mb.mldf(epochs, forward, label, contrast=contrast)


def test_refusals(oddball, forward, label):
    with pytest.raises(TypeError, match=r"mne\.combine_evoked"):
        mb.mldf(oddball.average(), forward, label, **ODDBALL)
    with pytest.raises(ValueError, match="one epoch each"):
        mb.mldf(oddball[1:3], forward, label, **ODDBALL)
    with pytest.raises(ValueError, match="published methods know no"):
        mb.mldf(oddball, forward, label, noise_cov="window", **ODDBALL)
