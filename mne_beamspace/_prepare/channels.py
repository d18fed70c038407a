"""Which channels to use: those that are good everywhere, matched by name."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_beamspace._core import Array
from mne_beamspace._utils.logging import listing, logger, warn

_FLAT = 1e-7  # of the typical amplitude of a channel's type
_HEAD_MOVEMENT = 0.005


def common_channels(
    info: mne.Info,
    forward: mne.Forward,
    covariances: Sequence[mne.Covariance] = (),
    within: Sequence[str] | None = None,
) -> list[str]:
    """List, in the order of ``info``, the MEG and EEG channels that all can use."""
    kinds = zip(info.ch_names, map(_kind, info["chs"]))
    bads = {*info["bads"], *forward["info"]["bads"]}
    bads.update(*(cov["bads"] for cov in covariances))
    tests = [
        ("not MEG or EEG", {name for name, kind in kinds if kind}),
        ("marked bad", set(info.ch_names) - bads),
        ("not in the forward", set(forward["sol"]["row_names"])),
        *(("not in the covariance", set(cov.ch_names)) for cov in covariances),
        ("not in the beamspace", set(info.ch_names if within is None else within)),
    ]
    names, reasons = list(info.ch_names), []
    for reason, passing in tests:
        if dropped := [name for name in names if name not in passing]:
            reasons.append(f"{reason}: {listing(dropped)}")
            logger.info(f"Left out, {reasons[-1]}")
        names = [name for name in names if name in passing]
    if not names:
        raise ValueError(
            "The inputs have no good MEG or EEG channels in common. Compute the "
            "forward and any covariance for this recording, or rename the channels. "
            f"Left out were those {'; '.join(reasons)}."
        )
    _check_meg_geometry(info, forward["info"], names)
    return names


def indices_of(names: Sequence[str], among: Sequence[str]) -> Array:
    """Find each name's place in a list."""
    places = {name: index for index, name in enumerate(among)}
    return np.array([places[name] for name in names], dtype=int)


def channel_types(info: mne.Info, names: Sequence[str]) -> Array:
    """Get ``"mag"``, ``"grad"`` or ``"eeg"`` for each name."""
    return np.array([_kind(info["chs"][i]) for i in indices_of(names, info.ch_names)])


def covariance_matrix(cov: mne.Covariance, names: Sequence[str]) -> Array:
    """Get a full or diagonal covariance as a square array over these channels."""
    picks = indices_of(names, cov.ch_names)
    data = np.asarray(cov.data, dtype=float)
    matrix = np.diag(data[picks]) if data.ndim == 1 else data[np.ix_(picks, picks)]
    check_finite(matrix.diagonal(), names, "The covariance holds")
    check_finite(matrix.sum(axis=1), names, "The covariance holds")
    return matrix


def check_finite(summary: Array, names: Sequence[str], subject: str) -> None:
    """Refuse NaN or infinity, given one number for each channel that would show it."""
    if broken := list(compress(names, ~np.isfinite(summary))):
        raise ValueError(
            f"{subject} NaN or infinite values in {listing(broken)}. Mark these "
            "channels as bad, or repair them."
        )


def live_channels(info: mne.Info, names: Sequence[str], samples: Array) -> Array:
    """Mask the channels that are not flat in ``(n_channels, n_samples)`` of data."""
    kinds = channel_types(info, names)
    spread = np.ptp(samples, axis=1)
    if not spread.any():  # one sample, or a constant field
        spread = np.abs(samples[:, 0])
    live = spread > 0
    for kind in np.unique(kinds):
        live[kinds == kind] &= spread[kinds == kind] > _FLAT * np.median(
            spread[kinds == kind]
        )
    if not live.any():
        raise ValueError("The data are zero on every channel: nothing to localize.")
    eeg = kinds == "eeg"
    if info["custom_ref_applied"] and _is_reference(samples[eeg], live[eeg]):
        live[eeg] = True
    if flat := list(compress(names, ~live)):
        warn(f"Left out flat channels: {listing(flat)}. Add them to info['bads'].")
    return live


def _kind(channel: dict[str, Any]) -> str:
    """Give a channel's type as MNE does, but faster; empty if it cannot be used."""
    if channel["kind"] == FIFF.FIFFV_MEG_CH:
        return "grad" if channel["unit"] == FIFF.FIFF_UNIT_T_M else "mag"
    is_potential = channel["coil_type"] != FIFF.FIFFV_COIL_EEG_CSD
    return "eeg" if channel["kind"] == FIFF.FIFFV_EEG_CH and is_potential else ""


def _is_reference(eeg: Array, live: Array) -> bool:
    """Tell the reference electrode, which is flat by right, from a dead one.

    Against one electrode, all others share its signal. Against their average, they
    sum to no more than the one channel that is missing.
    """
    if (~live).sum() != 1 or len(eeg) < 3:
        return False
    return bool(np.var(eeg.sum(axis=0)) > 2 * np.var(eeg, axis=1).max())


def _check_meg_geometry(info: mne.Info, model: mne.Info, names: Sequence[str]) -> None:
    meg = [n for n, kind in zip(names, channel_types(info, names)) if kind != "eeg"]
    if not meg:
        return
    ours, theirs = (
        int(i["chs"][i["ch_names"].index(meg[0])]["coil_type"]) >> 16
        for i in (info, model)
    )
    if ours != theirs:
        raise ValueError(
            f"The data are at compensation grade {ours} and the forward at grade "
            f"{theirs}. Call apply_gradient_compensation({theirs}) on the data, or "
            "compute the forward from their info."
        )
    if info["dev_head_t"] is None or model["dev_head_t"] is None:
        return
    sensors = np.array(
        [info["chs"][i]["loc"][:3] for i in indices_of(meg, info.ch_names)]
    )
    here, there = (
        mne.transforms.apply_trans(i["dev_head_t"], sensors) for i in (info, model)
    )
    if (shift := np.linalg.norm(here - there, axis=1).mean()) > _HEAD_MOVEMENT:
        warn(
            "The forward was computed for another head position: its sensors lie "
            f"{1e3 * shift:.0f} mm from the data's, and positions may be off by as "
            "much. Compute the forward from this recording's info."
        )
