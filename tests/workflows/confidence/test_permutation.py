"""Sign-flip significance maps."""

from dataclasses import dataclass
from itertools import product

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._workflows.confidence.maths.flips import Flips, corrected_p_values
from mne_beamspace._workflows.methods import METHODS
from tests.helpers import WINDOW, peak

SMALL = {"beamspace": 12, **WINDOW}
CASES = ["default", "given", "window", "adaptive", "patches", "published patches"]


@dataclass(frozen=True)
class Adaptive(Mldf):
    """A method whose own estimate looks at the average, as a leak would."""

    has_own_estimator = True

    def estimator(self, trials, default):
        size = (
            np.linalg.norm(trials.data.mean(axis=0))
            / np.std(trials.data[0] ** 2) ** 0.5
        )
        weights = np.arange(1, len(trials.data) + 1) ** (1 / size)
        return lambda counts: default(weights)


def flipped(epochs, signs):
    data = epochs.get_data() * np.reshape(signs, (-1, 1, 1))
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def test_source_is_significant(epochs, forward, label, source):
    stc, p_values = mb.permutation_test(
        epochs, forward, label, n_permutations=100, rng=0, **WINDOW
    )
    assert np.linalg.norm(peak(stc, forward) - forward["source_rr"][source]) < 0.012
    assert p_values.data[stc.data.argmax()] == 0.01
    assert np.all(np.diff(p_values.data[np.argsort(stc.data[:, 0]), 0]) <= 0)


@pytest.mark.filterwarnings("ignore:No p-value", "ignore:Only .* independent samples")
@pytest.mark.filterwarnings("ignore:.*not clear of the noise")
@pytest.mark.parametrize("case", CASES)
def test_nothing_leaks_from_the_unflipped_data(
    case, epochs, forward, label, source, monkeypatch
):
    """Every pattern must score as it would if the user had passed it as the data."""
    monkeypatch.setitem(METHODS, "adaptive", Adaptive)
    region = mb.Sphere(forward["source_rr"][source], 0.015)
    options = {
        "default": {"beamspace": "auto"},
        "given": {"noise_cov": mne.make_ad_hoc_cov(epochs.info), "method": "gmusic"},
        "window": {"noise_cov": "window"},
        "adaptive": {"method": "adaptive"},
        "patches": {"method": "patch_glrt"},
        "published patches": {"method": "patch_glrt", "noise_cov": "window"},
    }[case]
    if "patches" in case:
        region = mb.make_patches(forward["src"], label)[:4]
    few = epochs[:3].crop(0.01)  # the next test has a baseline
    results = [
        mb.permutation_test(
            flipped(few, [*signs, 1]), forward, region, **SMALL | options
        )
        for signs in product([1, -1], repeat=2)
    ]
    maxima = np.array([stc.data.max() for stc, _ in results])
    for stc, p_values in results:
        expected = np.mean(maxima >= stc.data * (1 - 1e-7), axis=1)
        np.testing.assert_array_equal(p_values.data[:, 0], expected)


def test_all_patterns_share_one_null_distribution(epochs, forward, source):
    """Whichever is passed as the data, p is the same falling function of the map.

    The baseline is screened by its average, which in noise must leave it whole.
    """
    region, runs = mb.Sphere(forward["source_rr"][source], 0.015), []
    for signs in [np.ones(7), *np.random.default_rng(0).choice([1, -1], (5, 7))]:
        stc, p = mb.permutation_test(
            flipped(epochs[:7], signs), forward, region, **SMALL
        )
        runs.append(np.hstack([stc.data, p.data]))
    values, p_values = np.vstack(runs).T
    assert len(set(p_values)) > 5
    assert not np.any(
        (values > values[:, None] * (1 + 1e-7)) & (p_values > p_values[:, None])
    )


@pytest.mark.parametrize("method", ["mvb", "saffire", "nsefaloc"])
def test_every_method(method, epochs, forward, source):
    region = mb.Sphere(forward["source_rr"][source], 0.015)
    _, p_values = mb.permutation_test(
        epochs, forward, region, method=method, n_permutations=20, rng=0, **SMALL
    )
    assert p_values.data.min() == 0.05


def test_patterns():
    everything = Flips(5, 16, seed=0)
    patterns = {tuple(everything[i]) for i in range(len(everything))}
    assert patterns == {(*signs, 1) for signs in product([1, -1], repeat=4)}
    some = Flips(200, 50, seed=0)
    assert (some[0] == 1).all()
    assert abs(np.mean([some[i] for i in range(1, len(some))])) < 0.05


def test_ties_count_against_significance():
    observed, maxima = np.array([3.0, 2.0, 0.0]), np.array([3, 3 - 1e-14, 2, 1])
    np.testing.assert_array_equal(corrected_p_values(observed, maxima), [0.5, 0.75, 1])


def test_too_few_epochs_and_refusals(epochs, forward, label, sphere):
    with pytest.warns(RuntimeWarning, match="No p-value can be below 0.062"):
        mb.permutation_test(epochs[:5], forward, label, **SMALL)
    with pytest.raises(ValueError, match="Leave bem out"):
        mb.permutation_test(epochs, forward, label, bem=sphere)
    with pytest.raises(ValueError, match="as a number"):
        mb.permutation_test(epochs, forward, label, method="music", n_dipoles="auto")
    with pytest.raises(TypeError, match="single trials"):
        mb.permutation_test(epochs.average(), forward, label)
