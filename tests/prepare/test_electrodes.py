"""Electrodes that are dead, swapped or decaying, and a reference that is not."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import WINDOW

LEFT_OUT = "neighbours cannot predict: "


@pytest.fixture(scope="module")
def coarse(template, eeg_info, eeg_bem):
    return template.make_forward(eeg_info, "ico3", eeg_bem)


@pytest.fixture(scope="module")
def clean(eeg_info, coarse):
    """30 trials of the source that shows most sharply on C3."""
    fields = normal_gain(coarse, ["C3"], np.arange(coarse["nsource"]))
    source = int(np.abs(fields).argmax())
    return mb.datasets.simulate_epochs(
        eeg_info, coarse, source, n_epochs=30, noise=0.3, rng=0
    )


def changed(epochs, change, names):
    data, picks = epochs.get_data(), [epochs.ch_names.index(name) for name in names]
    data[:, picks] = change(data[:, picks], epochs.times)
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def dead(data, times):
    return 0.01 * data.std() * np.random.default_rng(0).standard_normal(data.shape)


def swapped(data, times):
    return data[:, ::-1]


def decaying(data, times):
    return data + np.outer([1, -0.6], 5e-5 * (times > 0) * np.exp(-abs(times) / 0.04))


def scan(inst, forward):
    return mb.mldf(inst, forward, **WINDOW)[0].data


# A short average shows too little noise to be sure of both electrodes of a swap.
@pytest.mark.parametrize(
    ("change", "names", "average"),
    [
        (dead, ["C3"], False),
        (dead, ["C3"], True),
        (swapped, ["F5", "P4"], False),
        (decaying, ["C3", "C1"], False),
        (decaying, ["C3", "C1"], True),
    ],
)
def test_faulty_electrodes_are_left_out(clean, coarse, change, names, average):
    insts = changed(clean, change, names), clean.copy().drop_channels(names)
    spoilt, dropped = (inst.average() if average else inst for inst in insts)
    with pytest.warns(RuntimeWarning, match=f"{LEFT_OUT}.*{names[0]}"):
        found = scan(spoilt, coarse)
    np.testing.assert_allclose(found, scan(dropped, coarse), atol=1e-6 * found.max())


def test_a_dead_electrode_shows_in_a_covariance(clean, coarse):
    cov = mne.compute_covariance(changed(clean, dead, ["C3"]), verbose="error")
    with pytest.warns(RuntimeWarning, match=LEFT_OUT + "C3"):
        assert "C3" not in mb.make_lcmv(clean.info, coarse, cov)["ch_names"]


@pytest.mark.parametrize("noise", [0, 0.01, 1])
def test_sharp_sources_are_no_fault(eeg_info, coarse, noise, recwarn):
    fields = np.abs(normal_gain(coarse, coarse.ch_names, np.arange(coarse["nsource"])))
    for source in np.argsort(fields.max(axis=0) / fields.mean(axis=0))[-3:]:
        epochs = mb.datasets.simulate_epochs(
            eeg_info, coarse, int(source), noise=noise, rng=0
        )
        scan(epochs, coarse)
    assert not [w for w in recwarn if "Left out" in str(w.message)]


def test_an_undeclared_reference_is_used_and_a_dead_electrode_is_not(clean, coarse):
    data = clean.get_data() - clean.get_data(["Pz"])
    recorded = mne.EpochsArray(data, clean.info, tmin=clean.tmin)
    found = scan(recorded, coarse)
    np.testing.assert_allclose(found, scan(clean, coarse), atol=1e-6 * found.max())
    broken = changed(recorded, lambda data, _: 0 * data, ["F3"]).drop_channels("Pz")
    with pytest.warns(RuntimeWarning, match="flat channels: F3"):
        scan(broken, coarse)


def test_a_gap_in_the_cap(clean, coarse):
    lacking = ["C3", "C1", "C5", "FC3", "CP3", "FC1", "FC5", "CP1", "CP5"]
    with pytest.warns(RuntimeWarning, match="C3 are not in the forward"):
        scan(clean, mne.pick_channels_forward(coarse, exclude=lacking))


def test_a_real_bad_electrode(data_dir, recwarn):
    epochs = mne.read_epochs(data_dir / "vep" / "subject7-epo.fif")
    mb.mldf(epochs, None, tmin=0.14, tmax=0.185)
    assert [w for w in recwarn if LEFT_OUT + "Fp1" in str(w.message)]
