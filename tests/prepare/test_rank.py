"""Rank that was lost to processing, or that the user states."""

import numpy as np
import pytest

import mne_beamspace as mb
from tests.prepare.table import (
    assert_finds,
    assert_same,
    covariance,
    logged,
    only,
    with_data,
)

FULL = 70  # of 71 channels, as EEG is known up to a constant


@pytest.fixture(scope="module")
def mended(case):
    """Three electrodes are interpolated, of which the header keeps no record."""
    inst = case.inst.copy()
    inst.info["bads"] = ["Fp2", "Oz", "T8"]
    return case.but(inst=inst.interpolate_bads(origin=(0, 0.012, 0.047)))


@only("mldf", "make_lcmv", "calibrate")
def test_rank_lost_to_interpolation(run, mended):
    outcome, log = logged(run, mended)
    assert f"of rank {FULL - 3}" in log
    assert_finds(outcome, mended)


@only("mldf", "make_lcmv", "make_beamspace")
def test_ranks_that_differ(run, case, mended, cov):
    low = covariance(mended.inst, tmax=0)
    if run.name == "make_beamspace":
        assert f"of rank {FULL - 3}" in logged(run, case, noise_cov=low)[1]
        return
    for given, noise_cov in ((mended, cov), (case, low)):
        with pytest.warns(RuntimeWarning, match=f"common subspace, of rank {FULL - 3}"):
            assert_finds(run(given, noise_cov=noise_cov), case)


@pytest.mark.parametrize("rank", [FULL + 3, {"meg": 42}], ids=str)
def test_rank_that_is_too_high(run, case, rank):
    with pytest.warns(RuntimeWarning, match="more than the inputs have"):
        assert_same(run(case), run(case, rank=rank))


@only("mldf", "make_lcmv")
def test_rank_by_type(run, case):
    outcome, log = logged(run, case, rank={"eeg": 20, "seeg": 0})
    assert f"of rank {39 + 20}" in log
    assert_finds(outcome, case)


@pytest.mark.parametrize("rank", [{"eeg": 12}, {"mag": 8, "grad": 26, "eeg": 31}])
def test_rank_of_one_type_leaves_the_others_alone(case, cov, rank):
    data = covariance(case.inst)
    arguments = case.inst.info, case.forward, data, 0.05, cov, case.label
    whitener = mb.make_lcmv(*arguments, rank=rank, beamspace=None)["whitener"]
    kinds = np.array(case.inst.get_channel_types())
    for kind, expected in ({"mag": 13, "grad": 26} | rank).items():
        block = whitener[:, kinds == kind]
        assert np.linalg.matrix_rank(block, 1e-6 * np.linalg.norm(block, 2)) == expected


def test_rank_lost_to_a_spatial_filter_with_a_header(run, case):
    """As after Maxwell filtering, the MEG lies in the span of the brain's fields."""
    gain, data = case.forward["sol"]["data"][:39], case.inst.get_data()
    scale = np.linalg.norm(gain, axis=1, keepdims=True)
    span = np.linalg.svd(gain / scale, full_matrices=False)[0][:, :30]
    data[:, :39] = scale * (span @ span.T @ (data[:, :39] / scale))
    inst = with_data(case.inst, data)
    inst.info["proc_history"].append({"max_info": {"sss_info": {"nfree": 30}}})
    outcome, log = logged(run, case, inst=inst)
    assert f"of rank {30 + 31}" in log
    assert_finds(outcome, case)
    if "evoked" in run.traits:  # too few samples to show the rank
        outcome, log = logged(run, case, inst=inst.average().crop(-0.07, 0.1))
        assert f"of rank {30 + 31}" in log
        assert_finds(outcome, case)
