"""Input that can be used, but gets a warning."""

import pytest

import mne_beamspace as mb
from tests.prepare.table import assert_finds, covariance, every, only, with_data


def warns(message):
    return pytest.warns(RuntimeWarning, match=message)


def test_few_samples(run, case):
    with warns(r"Only \d\.\d independent samples per dimension \(\d+ for 70\)"):
        run(case, inst=case.inst[:10].crop(-0.04, 0.09), beamspace=None)


# One of these gives no position, and the other may follow the source out.
@every("noise_model", "label", but=["permutation_test", "mldf+bem"])
def test_source_just_outside_the_region(run, case):
    with warns("outside"):
        run(case, label=mb.Sphere(case.position + [0, 0.028, 0], 0.02))


@pytest.mark.filterwarnings("ignore:The data do not settle")
def test_source_far_outside_the_region(run, case):
    with warns("outside"):
        run(case, label=mb.Sphere(case.position + [0, 0.045, 0], 0.02))


@pytest.mark.filterwarnings("error")
def test_the_log_level_silences_a_warning_but_the_result_keeps_it(case):
    flat = case.inst.copy().apply_function(lambda x: 0 * x, picks="Pz")
    stc, _ = mb.mldf(flat, case.forward, case.label, verbose="error", **case.options)
    assert "flat channels: Pz" in stc._record.log.warnings[0]


def move_head(info):
    info["dev_head_t"]["trans"][0, 3] += 0.01


def move_sensors(info):
    for channel in info["chs"][:39]:
        channel["loc"][0] += 0.01


def move_electrodes(info):
    for channel in info["chs"][39:]:
        channel["loc"][0] += 0.01


def swap_two_electrodes(info):
    one, two = (info["chs"][info.ch_names.index(name)] for name in ("C3", "C4"))
    one["loc"], two["loc"] = two["loc"], one["loc"]


@pytest.mark.parametrize(
    "change", [move_head, move_sensors, move_electrodes, swap_two_electrodes]
)
def test_forward_for_other_sensor_places(run, case, change):
    inst = case.inst.copy()
    change(inst.info)
    with warns("another head position or other sensor places"):
        run(case, inst=inst)


def test_many_channels_missing_from_the_forward(run, case):
    names = {name: f"Lead{name}" for name in case.inst.ch_names[-20:]}
    with warns("20 of 32 good eeg channels are not in the forward"):
        assert_finds(run(case, inst=case.inst.copy().rename_channels(names)), case)


@pytest.mark.parametrize("kind", ["eeg", "mag"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of what follows from it
def test_data_in_other_units(run, case, kind):
    factor = {"eeg": 1e6, "mag": 1e15}[kind]
    inst = case.inst.copy().apply_function(lambda x: factor * x, picks=kind)
    with warns(f"The {kind} channels .* SI units"):
        run(case, inst=inst)


def test_covariance_in_other_units(run, case, noise):
    eeg = case.inst.copy().pick("eeg")
    cov = covariance(with_data(noise, 1e6 * noise.get_data()).pick("eeg"))
    with warns("The eeg channels of a covariance .* SI units"):
        run(case, inst=eeg, noise_cov=cov)


@only("mldf", "find_sources", "fit_moving")
@pytest.mark.filterwarnings("error")
def test_an_ordinary_average_gets_no_warning(run, case):
    assert_finds(run(case, inst=case.inst.average()), case)
