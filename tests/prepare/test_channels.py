"""Channels, references and projectors, as labs have them."""

import inspect
import pickle

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

import mne_beamspace as mb
from tests.prepare.table import (
    FUNCTIONS,
    assert_finds,
    assert_same,
    every,
    logged,
    only,
    shuffled,
    with_data,
)


def test_the_table_has_every_function_that_takes_data():
    public = {name for name in mb.__all__ if inspect.isfunction(getattr(mb, name))}
    missing = public - {function.name for function in FUNCTIONS}
    assert missing == {
        "expand",
        "find_group_sources",  # takes results
        "fit_components",  # takes an ICA; it and the next have input tests of their own
        "scan_rhythms",
        "make_patches",
        "read_group_model",
        "make_template_forward",
        "read_beamspace",
        "read_source_model",
    }


@every()
@pytest.mark.filterwarnings("error")
def test_clean_input_gets_no_warning_and_is_not_changed(run, case, cov):
    pending = case.inst.copy().set_eeg_reference(projection=True)
    inputs = pending, case.forward, case.truth, cov
    before = pickle.dumps(inputs)
    assert_finds(run(case, inst=pending), case)
    if "noise_cov" in run.traits:
        assert_finds(run(case, inst=pending, noise_cov=cov), case)
    assert pickle.dumps(inputs) == before


@pytest.fixture(scope="module")
def mixed(case):
    names = case.inst.ch_names
    return case.but(
        inst=case.inst.copy().reorder_channels(shuffled(names, 0)),
        forward=mne.pick_channels_forward(case.forward, shuffled(names, 1)),
    )


def test_channel_order(run, case, mixed):
    assert_same(run(case), run(mixed))


@only("mldf", "make_dics")
def test_channel_order_of_the_covariance(run, with_cov, mixed, cov):
    other = mne.pick_channels_cov(cov, shuffled(cov.ch_names, 2))
    assert_same(run(with_cov), run(mixed, noise_cov=other))


@only("mldf", "make_lcmv")
def test_saved_beamspace_in_another_order(run, case, mixed, tmp_path):
    plain, other = (
        mb.make_beamspace(c.inst.info, c.forward, c.label, n_components=20)
        for c in (case, mixed)
    )
    other.save(tmp_path / "é b.h5")
    saved = mb.read_beamspace(str(tmp_path / "é b.h5"))
    assert_same(run(case, beamspace=plain), run(case, beamspace=saved))


@pytest.fixture(scope="module")
def dropped(case):
    return case.but(inst=case.inst.copy().drop_channels(_bads(case)))


def _bads(case):
    return [case.inst.ch_names[3], "C3"]


def _spoilt(case):
    return case.inst.copy().apply_function(lambda x: x * np.nan, picks=_bads(case))


@pytest.mark.parametrize("where", ["data", "forward"])
def test_bad_channels_marked_in_one_place(run, case, dropped, where):
    inst, forward = _spoilt(case), case.forward.copy()
    (inst.info if where == "data" else forward["info"])["bads"] = _bads(case)
    outcome, log = logged(run, case, inst=inst, forward=forward)
    assert_same(run(dropped), outcome)
    assert ", ".join(_bads(case)) in log


def test_bad_channels_marked_in_the_covariance(run, case, dropped, cov):
    marked = cov.copy()
    marked["bads"] = _bads(case)
    outcome = run(case, inst=_spoilt(case), noise_cov=marked)
    assert_same(run(dropped, noise_cov=cov), outcome)


@only("mldf", "make_lcmv")
def test_channels_that_went_bad_before_or_after_the_design(run, case, dropped):
    late, early = (
        mb.make_beamspace(c.inst.info, c.forward, c.label, n_components=25)
        for c in (case, dropped)
    )
    outcome = run(case, inst=_spoilt(case), beamspace=early)
    assert_same(run(dropped, beamspace=late), outcome)


@pytest.fixture(scope="module")
def with_others(case):
    kinds = ["stim", "eog", "ecg", "misc", "ref_meg", "eeg"]
    info = mne.create_info(kinds, 300.0, kinds)
    info["chs"][4]["coil_type"] = FIFF.FIFFV_COIL_KIT_REF_MAG
    info["bads"] = ["eeg"]  # and it has no position
    extra = mne.EpochsArray(np.ones((20, 6, 121)), info, tmin=-0.2)
    return case.but(inst=case.inst.copy().add_channels([extra], force_update_info=True))


def test_other_kinds_of_channel(run, case, with_others):
    assert_same(run(case), run(with_others))


def test_other_kinds_of_channel_off_the_grid(run, case, with_others):
    outcome = run(with_others, bem=case.head)
    assert_finds(outcome, case)
    assert_same(run(case, bem=case.head), outcome)


@only("mldf", "make_lcmv")
@pytest.mark.parametrize("index", [4, 50])
def test_flat_channel(run, case, index):
    name = case.inst.ch_names[index]
    flat = case.inst.copy().apply_function(lambda x: 0 * x, picks=name)
    with pytest.warns(RuntimeWarning, match=f"flat channels: {name}"):
        outcome = run(case, inst=flat)
    assert_same(run(case, inst=case.inst.copy().drop_channels(name)), outcome)


def test_electrode_that_sticks_at_a_value(run, case):
    inst = case.inst.copy().set_eeg_reference()
    inst.apply_function(lambda x: 0 * x + 1e-6, picks="Pz")
    with pytest.warns(RuntimeWarning, match="flat channels: Pz"):
        assert_finds(run(case, inst=inst), case)


@pytest.mark.parametrize("kind", ["mag", "grad", "eeg"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as no one dipole fits
def test_every_type_contributes(run, case, with_cov, kind):
    data, own = case.inst.get_data(), np.array(case.inst.get_channel_types()) == kind
    data[:, own] -= 2 * data[:, own].mean(axis=0)  # the response changes its sign
    for whole in (case, with_cov):
        with pytest.raises(AssertionError, match="Not equal"):
            assert_same(run(whole), run(whole, inst=with_data(case.inst, data)), 0.01)


REFERENCES = {
    "projector": {"projection": True},
    "average": {"ref_channels": "average"},
    "electrode": {"ref_channels": ["Cz"]},
    "pair": {"ref_channels": ["T7", "T8"]},
}


@pytest.mark.parametrize("name", REFERENCES)
def test_eeg_reference(run, case, with_cov, name):
    case = with_cov if name in ("average", "pair") else case
    inst = case.inst.copy().set_eeg_reference(**REFERENCES[name])
    assert_same(run(case), run(case, inst=inst))


@pytest.fixture(scope="module")
def projs(noise):
    return mne.compute_proj_epochs(noise, n_grad=1, n_mag=1, n_eeg=1)


def test_projectors_applied_or_pending(run, case, projs):
    pending = case.inst.copy().add_proj(projs)
    outcome = run(case, inst=pending)
    assert_finds(outcome, case)
    assert_same(outcome, run(case, inst=pending.apply_proj()))
