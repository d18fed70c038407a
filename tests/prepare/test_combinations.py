"""Every function goes through the input layer, which undoes harmless changes."""

import mne
import numpy as np
import pytest

from tests.prepare.table import assert_finds, assert_same, every, shuffled, with_data

# Each of these makes a pair: tidy inputs, and the same as a lab might have them.


def bad_channels(tidy, messy, rng):
    names = shuffled(messy.inst.ch_names, rng)[:2]
    messy.inst.apply_function(lambda x: x * np.nan, picks=names)
    messy.inst.info["bads"].append(names[0])
    messy.forward["info"]["bads"] = [*messy.forward["info"]["bads"], names[1]]
    return tidy.but(inst=tidy.inst.drop_channels(names)), messy


def channel_orders(tidy, messy, rng):
    messy.inst.reorder_channels(shuffled(messy.inst.ch_names, rng))
    names = shuffled(messy.forward.ch_names, rng)
    return tidy, messy.but(forward=mne.pick_channels_forward(messy.forward, names))


def other_channels(tidy, messy, rng):
    kinds = shuffled(["stim", "eog", "ecg", "misc"], rng)[:2]
    data = rng.standard_normal((len(messy.inst), 2, len(messy.inst.times)))
    extra = mne.EpochsArray(data, mne.create_info(kinds, 300.0, kinds), tmin=-0.2)
    messy.inst.add_channels([extra], force_update_info=True)
    return tidy, messy


def surface_orientations(tidy, messy, rng):
    forward = mne.convert_forward_solution(messy.forward, surf_ori=True)
    return tidy, messy.but(forward=forward)


def window_between_samples(tidy, messy, rng):
    edges = {n: messy.options[n] + rng.uniform(-1e-3, 1e-3) for n in ("tmin", "tmax")}
    return tidy, messy.but(**edges)


# These change the result, and so are done to both.


def one_type_less(epochs, rng):
    kinds = shuffled(["mag", "grad", "eeg"], rng)[:2]
    return epochs.pick(kinds)


def fewer_epochs(epochs, rng):
    return epochs[np.sort(rng.permutation(len(epochs))[:12])]


def baseline_correction(epochs, rng):
    return epochs.apply_baseline()


def pending_projector(epochs, rng):
    names = epochs.copy().pick("meg").ch_names[::3]
    vector = rng.standard_normal((1, len(names)))
    data = {"col_names": names, "row_names": None, "nrow": 1, "ncol": len(names)}
    data["data"] = vector / np.linalg.norm(vector)
    return epochs.add_proj(mne.Projection(data=data, desc="random"))


def some(steps, rng):
    return [steps[i] for i in rng.permutation(len(steps)) if rng.random() < 0.6]


def rereferenced(epochs, rng):
    data, eeg = epochs.get_data(), np.array(epochs.get_channel_types()) == "eeg"
    data[:, eeg] -= 1e-5 * rng.standard_normal(data[:, :1].shape)
    return with_data(epochs, data)


@every()
def test_each_function_goes_through_the_input_layer(run, case):
    rng = np.random.default_rng(0)
    tidy = case.but(inst=case.inst.copy())
    messy = case.but(inst=rereferenced(case.inst, rng), forward=case.forward.copy())
    for step in (bad_channels, channel_orders, surface_orientations, other_channels):
        tidy, messy = step(tidy, messy, rng)
    messy.inst.add_proj(pending_projector(tidy.inst, rng).info["projs"])
    tidy.inst.apply_proj()
    assert_same(run.call(tidy), run.call(messy), 1e-3)
    messy.inst.info["bads"] = []
    with pytest.raises(ValueError, match="NaN or infinite"):
        run.call(messy)


@pytest.mark.parametrize("seed", range(8))
def test_random_combinations(run, case, cov, seed):
    rng = np.random.default_rng([seed, *run.name.encode()])
    epochs = case.inst.copy()
    for step in some([one_type_less, fewer_epochs, baseline_correction], rng):
        epochs = step(epochs, rng)
    tidy = case.but(inst=with_data(epochs, epochs.get_data()))
    if rng.random() < 0.5:
        tidy = tidy.but(noise_cov=cov)
    messy = tidy.but(inst=rereferenced(epochs, rng), forward=case.forward.copy())
    steps = [bad_channels, channel_orders, surface_orientations, window_between_samples]
    for step in [*some(steps, rng), *some([other_channels], rng)]:
        tidy, messy = step(tidy, messy, rng)
    if rng.random() < 0.5:
        projs = pending_projector(tidy.inst, rng).info["projs"]
        messy.inst.add_proj(projs)
        tidy.inst.apply_proj()
    if rng.random() < 0.5:
        tidy, messy = (c.but(inst=c.inst.average("all")) for c in (tidy, messy))
    expected = run.call(tidy)
    assert_finds(expected, case, 15)
    assert_same(expected, run.call(messy), 1e-3)
