"""What is kept between calls never stands in for data that have changed."""

import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._core import memo
from tests.helpers import WINDOW


@pytest.fixture
def counted():
    calls = []

    @memo.remembered
    def doubled(matrix):
        calls.append(matrix.shape)
        return 2 * matrix

    return doubled, calls


def test_equal_values_are_computed_once(counted):
    doubled, calls = counted
    matrix = np.random.default_rng(0).normal(size=(5, 7))
    first = doubled(matrix)
    assert doubled(matrix.copy()) is first
    assert len(calls) == 1
    with pytest.raises(ValueError, match="read-only"):
        first[0, 0] = 1


@pytest.mark.parametrize("transposed", [False, True])
def test_a_small_change_shows_beside_larger_units(counted, transposed):
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(6, 300)) * np.geomspace(1e-15, 1e3, 6)[:, None]
    view = matrix.T if transposed else matrix
    for row in range(6):
        counted[0](view)
        matrix[row, rng.integers(300)] *= 1 + 1e-6
        np.testing.assert_array_equal(counted[0](view), 2 * view)


def test_the_oldest_results_make_room(counted, monkeypatch):
    doubled, calls = counted
    monkeypatch.setattr(memo, "_MAX_BYTES", 2 * 8 * 9)
    for value in (1, 2, 1, 3, 1, 2):
        doubled(np.full((3, 3), float(value)))
    assert len(calls) == 4


def test_a_forward_that_is_changed_in_place(epochs, forward, label):
    forward = forward.copy()
    before = mb.mldf(epochs, forward, label, **WINDOW)[1][0]
    forward["sol"]["data"] *= 2
    stc, (after,) = mb.mldf(epochs, forward, label, **WINDOW)
    np.testing.assert_allclose(after.amplitude, before.amplitude / 2, rtol=1e-6)
    memo.forget()
    np.testing.assert_array_equal(
        mb.mldf(epochs, forward, label, **WINDOW)[0].data, stc.data
    )
