"""Patch detection and imaging, against known sources and the literal equations."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_beamspace as mb
from mne_beamspace._patches import prepare_patches
from tests.helpers import WINDOW


@pytest.fixture(scope="module")
def patches(forward, label):
    return mb.make_patches(forward["src"], label)


def vertex_of(forward, source):
    return forward["src"][0]["vertno"][source]


def test_winner_holds_the_source(epochs, forward, patches, source):
    stc, patch = mb.patch_glrt(epochs, forward, patches, **WINDOW)
    assert vertex_of(forward, source) in patch.vertices
    assert patch in patches
    assert (stc.in_label(patch).data == stc.data.max()).all()


def test_prepared_problem_survives_pickling(epochs, forward, patches):
    scan = prepare_patches(epochs, forward, patches, null=True, **WINDOW)
    copy = pickle.loads(pickle.dumps(scan))
    scores = scan.scores(scan.problem.summarize(None))
    assert_allclose(copy.scores(copy.problem.summarize(None)), scores)
    vertices = scan.to_stc(scores).vertices[0]
    assert all(v in p.vertices for v, p in zip(vertices[scan.centers], patches))
    counts = scan.to_stc(np.ones(len(patches)), np.add).data[:, 0]
    assert_array_equal(counts, sum(np.isin(vertices, p.vertices) for p in patches))
