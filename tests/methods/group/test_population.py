"""The posterior of a population's sources, on evidence whose truth is known."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import zscore

from mne_beamspace._methods.group.maths import population
from mne_beamspace._methods.group.maths.population import (
    Evidence,
    find_shared,
)

POINTS = np.mgrid[-60:61:10, -60:61:10, -40:41:10].reshape(3, -1).T / 1e3
LEFT, RIGHT = np.array([[-0.03, 0.01, 0], [0.03, 0.01, 0]])


def person(*places, blur=0.006):
    """The evidence of someone whose sources are sure, and who has no others."""
    bumps = [
        np.exp(-cdist([p], POINTS, "sqeuclidean")[0] / blur**2 / 2) for p in places
    ]
    ratios = 1e-3 + sum((7 * b / b.mean() for b in bumps), np.zeros(len(POINTS)))
    return Evidence(POINTS, ratios)


def mean_place(source):
    return source.masses @ source.centers


def test_the_posterior_is_the_product_as_written():
    rng = np.random.default_rng(0)
    people = [person(rng.normal(LEFT, 0.008)) for _ in range(6)] + [person()]
    (source,) = find_shared(people)
    squares = cdist(source.centers, POINTS, "sqeuclidean")
    kernels = np.exp(-squares / population.SPREADS[:, None, None] ** 2 / 2)[:, None]
    kernels /= kernels.sum(axis=-1, keepdims=True)
    share = population.PREVALENCES[:, None]
    factors = [1 - share + share * (kernels @ own.ratios) for own in people]
    weights = np.prod(factors, axis=0) / np.prod(factors, axis=0).sum()
    assert np.abs(source.weights - weights).sum() < 0.02
    masses = np.einsum("spc,scx->x", weights * share / factors[0], kernels[:, 0])
    masses *= people[0].ratios
    np.testing.assert_allclose(source.members[0, 3], masses.sum(), atol=0.005)
    place = masses @ POINTS / masses.sum()
    np.testing.assert_allclose(source.members[0, :3], place, atol=1e-4)


@pytest.mark.parametrize(("spread", "n_with"), [(0.008, 60), (0.015, 30)])
def test_spread_and_prevalence_are_recovered(spread, n_with):
    rng = np.random.default_rng(1)
    places = zscore(rng.normal(size=(n_with, 3))) * np.hypot(spread, 0.006)  # and blur
    people = [person(place) for place in places]
    (source,) = find_shared(people + [person()] * (80 - n_with))
    assert np.linalg.norm(mean_place(source)) < population.STEP
    assert source.spread == pytest.approx(spread, rel=0.25)
    _, low, high = source.prevalence
    assert low < n_with / 80 < high < low + 0.25
    assert (
        source.members[:n_with, 3].mean() > 0.8
        and source.members[n_with:, 3].max() < 0.1
    )


def test_everyone_may_have_two_sources():
    rng = np.random.default_rng(2)
    sources = find_shared(
        [person(*rng.normal([LEFT, RIGHT], 0.007)) for _ in range(14)]
    )
    found = sorted(map(mean_place, sources), key=lambda place: place[0])
    np.testing.assert_allclose(found, [LEFT, RIGHT], atol=0.006)
    assert all(source.prevalence[1] > 0.7 for source in sources)


def test_sure_sources_in_unrelated_places_are_not_shared():
    rng = np.random.default_rng(3)
    groups = ([person(*rng.choice(POINTS, 2)) for _ in range(10)] for _ in range(20))
    assert sum(bool(find_shared(people)) for people in groups) <= 1


def test_one_person_makes_no_source_however_sure():
    sure = Evidence(POINTS, 1e30 * (np.arange(len(POINTS)) == 700) + 1e-3)
    undecided = Evidence(POINTS, np.full(len(POINTS), 0.999))
    assert find_shared([sure] + [undecided] * 5) == []


def test_the_group_sharpens_a_vague_place():
    rng = np.random.default_rng(4)
    vague = person(LEFT + [0.02, 0, 0], blur=0.02)
    (source,) = find_shared(
        [vague, *(person(rng.normal(LEFT, 0.006)) for _ in range(9))]
    )
    assert np.linalg.norm(source.members[0, :3] - LEFT) < 0.007
