"""Input that is refused, by an error that names the cause."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from tests.prepare.table import every, only, with_data


def refuses(message):
    return pytest.raises((TypeError, ValueError), match=message)


def test_values_that_are_not_finite(run, case):
    data = case.inst.get_data()
    data[2, 40, 75], data[0, 41, 76] = np.nan, np.inf
    with refuses("NaN or infinite .* AF3, F7"):
        run(case, inst=with_data(case.inst, data))


def test_data_that_are_zero(run, case):
    with refuses("zero on every channel"):
        run(case, inst=with_data(case.inst, 0 * case.inst.get_data()))


def test_no_channels_in_common(run, case):
    with refuses("no good MEG or EEG channels in common"):
        run(case, inst=case.inst.copy().rename_channels(lambda name: name + "x"))


@pytest.fixture(scope="module")
def derived(case):
    eeg = case.inst.copy().pick("eeg")
    pairs = mne.set_bipolar_reference(eeg, ["Fp1", "C3"], ["F7", "P3"])
    sphere = (*case.head["r0"], 0.095)
    return {
        "bipolar EEG in Fp1, C3": pairs.rename_channels(lambda n: n.split("-")[0]),
        "current source density": mne.preprocessing.compute_current_source_density(
            eeg, sphere
        ),
    }


@pytest.mark.parametrize("name", ["bipolar EEG in Fp1, C3", "current source density"])
def test_eeg_that_is_no_potential(run, case, derived, name):
    with refuses(name):
        run(case, inst=derived[name])


def test_transform_of_eeg_that_is_no_potential(case, derived):
    eeg = case.inst.copy().pick("eeg")
    beamspace = mb.make_beamspace(eeg.info, case.forward, case.label)
    with refuses("current source density"):
        beamspace.transform(derived["current source density"])


def test_compensation_grades_that_differ(run, case):
    inst = case.inst.copy()
    for channel in inst.info["chs"][:39]:
        channel["coil_type"] = int(channel["coil_type"]) + (3 << 16)
    with refuses("grade 3 .* grade 0"):
        run(case, inst=inst)


LABELS = {
    "V1 belongs to subject 'bert'": mne.Label(
        [1], hemi="lh", name="V1", subject="bert"
    ),
    "tiny holds no source": mne.Label([9000], hemi="lh", name="tiny"),
    "no volume label 'Left-Amygdala'": "Left-Amygdala",
}


@pytest.mark.parametrize("message", LABELS)
def test_label_that_is_not_in_the_forward(run, case, message):
    with refuses(message):
        run(case, label=LABELS[message])


@pytest.mark.parametrize("message", list(LABELS)[:2])
def test_patch_that_is_not_in_the_forward(case, message):
    with refuses(message):
        mb.patch_glrt(case.inst, case.forward, [LABELS[message]])
    with refuses(message):
        mb.image_patch(case.inst, case.forward, LABELS[message])
    with refuses(message):
        mb.make_patches(case.forward, LABELS[message])


def test_window_that_is_not_in_the_data(run, case):
    with refuses("outside the data.* seconds"):
        run(case, tmin=30, tmax=90)
    with refuses("must not be later"):
        run(case, tmin=0.1)


def test_data_of_another_kind(run, case):
    data = case.inst.get_data()
    with refuses("got RawArray.*[Ee]pochs"):
        run(case, inst=mne.io.RawArray(data[0], case.inst.info))
    with refuses("got ndarray.*[Ee]pochs"):
        run(case, inst=data)


def test_no_epochs_left(run, case):
    with refuses("No epochs are left"):
        run(case, inst=case.inst.copy().drop(range(20), verbose="error"))


def test_average_without_any_noise(run, case):
    with refuses("no baseline.* noise_cov"):
        run(case, inst=case.inst.average().crop(tmin=0.01))


@only("mldf", "make_lcmv", "make_beamspace", "taylor_beamformer")
def test_dimension_above_the_rank(run, case):
    with refuses("above the rank of the data, 70"):
        run(case, beamspace=71)
    with refuses("(beamspace|n_components) must be"):
        run(case, beamspace=0.5)


@only("mldf", "make_lcmv")
def test_dimension_above_the_samples(run, case):
    short = case.inst[:3].crop(-0.04, 0.01)
    with refuses(r"cannot be estimated from \d+ (noise )?samples"):
        run(case, inst=short, tmin=0.004, tmax=0.01, beamspace=60)


def test_unknown_noise_model(run, case):
    with refuses("noise_cov must be"):
        run(case, noise_cov="baseline")


@every("n_dipoles")
def test_number_of_dipoles(run, case):
    with refuses("n_dipoles must be at least 1"):
        run(case, n_dipoles=0)
    with refuses("n_dipoles=500 is more than"):
        run(case, n_dipoles=500)
