"""The shortcuts of the scan kernel, against the plain computation."""

from dataclasses import replace

import numpy as np
import pytest

from mne_beamspace._core.eigen import eigenpairs
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.posterior import prepare_for, weigh_sources
from mne_beamspace._core.statistics import Statistics


@pytest.mark.parametrize(
    "spectrum",
    [
        (1, 2, 3),
        (0, 0, 1),
        (0, 1, 1),
        (1, 1, 1),
        (0, 0, 0),
        (0, 0.99, 1),
        (1e-9, 1e-3, 1),
    ],
)
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_eigenpairs(spectrum, scale):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(300, 3, 3)))[0]
    axes[0] = np.eye(3)
    matrices = (axes * spectrum) @ axes.swapaxes(1, 2)
    values, rows = eigenpairs(scale * matrices)
    np.testing.assert_allclose(values / scale - spectrum, 0, atol=1e-11)
    np.testing.assert_allclose(rows @ rows.swapaxes(1, 2) - np.eye(3), 0, atol=1e-12)
    np.testing.assert_allclose(
        rows @ matrices, np.c_[list(spectrum)] * rows, atol=1e-10
    )


def test_prepared_sources_are_never_stale():
    normal = np.random.default_rng(0).normal
    axes, points = np.tile(np.eye(3), (70, 1, 1)), normal(size=(70, 3))
    plain = Sources(normal(size=(70, 3, 10)), axes, points, axes[:, 2], 3)
    whitener, signal = normal(size=(8, 10)), normal(size=(8, 4))
    prepared = prepare_for(plain, whitener)
    for gain in (plain.gain, normal(size=(70, 3, 10))):
        for rows in (whitener, normal(size=(8, 10))):
            fast, slow = (
                weigh_sources(
                    replace(sources, gain=gain),
                    Statistics(rows, signal, np.ones(4), 100, signal),
                )[0]
                for sources in (prepared, plain)
            )
            np.testing.assert_allclose(fast, slow)


@pytest.mark.parametrize("n_nulled", [1, 3])
def test_nulling_by_a_term_of_low_rank(n_nulled):
    """One field of the first source is nulled, or all, which leaves only rounding."""
    normal = np.random.default_rng(0).normal
    axes, points = np.tile(np.eye(3), (300, 1, 1)), normal(size=(300, 3))
    sources = Sources(normal(size=(300, 3, 20)), axes, points, 0 * points, 3)
    signal = normal(size=(20, 4))
    stats = Statistics(normal(size=(20, 20)), signal, np.ones(4), 100, signal)
    rest = stats.without(sources.gain[0, :n_nulled]).with_noise(sources.gain[7, :2])
    weigh_sources(sources, stats)
    for some in (np.arange(300), np.arange(0, 300, 7)):
        quick = weigh_sources(sources[some], rest)
        slow = weigh_sources(sources[some], replace(rest, nulled=None))
        np.testing.assert_allclose(quick[0], slow[0], atol=1e-6)
