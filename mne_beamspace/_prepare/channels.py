"""Which channels to use: those that are good everywhere, matched by name."""

from collections.abc import Collection, Sequence
from functools import cache
from itertools import compress
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from mne_beamspace._core import Array
from mne_beamspace._prepare.electrodes import (
    check_around_brain,
    check_cap,
    check_common_reference,
    known_places,
    stated_places,
)
from mne_beamspace._prepare.neighbours import lies_in_a_trough
from mne_beamspace._prepare.plausibility import (
    check_coverage,
    check_gaps,
    check_places,
    check_units,
)
from mne_beamspace._prepare.regions import source_positions
from mne_beamspace._utils.logging import listing, logger, warn

_FLAT = 1e-7  # of the typical amplitude of a channel's type
_NOISY_RANK = 10  # fewer dimensions are a noise-free simulation's, of any smallness
_DERIVED = {
    FIFF.FIFFV_COIL_EEG_BIPOLAR: "bipolar EEG",
    FIFF.FIFFV_COIL_EEG_CSD: "current source density (CSD)",
}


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
    # A derivation that no forward models, such as an eye channel, may stand by.
    modelled = set(forward["sol"]["row_names"] if names else info.ch_names)
    check_potentials(info, modelled - bads)
    if not names:
        raise ValueError(
            "The inputs have no good MEG or EEG channels in common. Compute the "
            "forward and any covariance for this recording, or rename the channels. "
            f"Left out were those {'; '.join(reasons)}."
        )
    offered = set(info.ch_names if within is None else within) - bads
    _check_coverage(info, offered, forward, covariances)
    _check_electrodes(info, forward, names)
    check_sensors(info, forward["info"], names)
    _check_covariance_units(info, names, covariances)
    return names


def check_potentials(info: mne.Info, names: Collection[str]) -> None:
    """Refuse EEG channels that are not potentials against a common reference."""
    for coil, derivation in _DERIVED.items():
        if found := [
            channel["ch_name"]
            for channel in info["chs"]
            if (channel["kind"], channel["coil_type"]) == (FIFF.FIFFV_EEG_CH, coil)
            and channel["ch_name"] in names
        ]:
            raise ValueError(
                f"The data hold {derivation} in {listing(found)}, but a forward models "
                "potentials against a common reference. Use the data from before that "
                "transform, or drop these channels."
            )
    kinds = zip(info["ch_names"], map(_kind, info["chs"]))
    check_common_reference([n for n, kind in kinds if kind == "eeg" and n in names])


def rename_forward(forward: mne.Forward, names: dict[str, str]) -> mne.Forward:
    """Rename channels in a copy that shares the forward's arrays."""
    info = forward["info"].copy()
    mne.rename_channels(info, names, verbose="error")
    rows = [names.get(name, name) for name in forward["sol"]["row_names"]]
    return mne.Forward(forward, info=info, sol=forward["sol"] | {"row_names": rows})


def indices_of(names: Sequence[str], among: Sequence[str]) -> Array:
    """Find each name's place in a list."""
    places = {name: index for index, name in enumerate(among)}
    return np.array([places[name] for name in names], dtype=int)


def channel_types(info: mne.Info, names: Sequence[str]) -> Array:
    """Get ``"mag"``, ``"grad"`` or ``"eeg"`` for each name."""
    return np.array([_kind(info["chs"][i]) for i in indices_of(names, info.ch_names)])


def compensation_grade(info: mne.Info, name: str) -> int:
    """Get the grade of a MEG channel's gradient compensation."""
    return int(info["chs"][info["ch_names"].index(name)]["coil_type"]) >> 16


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
    some = samples[live, :: max(samples.shape[1] // (4 * _NOISY_RANK), 1)]
    noisy = np.linalg.matrix_rank(some / spread[live, None]) >= min(
        _NOISY_RANK, *some.shape
    )
    check_units(kinds[live], spread[live], "the data", low=bool(noisy))
    eeg = kinds == "eeg"
    if _is_reference(info, list(compress(names, eeg)), samples[eeg], live[eeg]):
        live[eeg] = True
    if flat := list(compress(names, ~live)):
        hint = " If it is the EEG's reference, say so with set_eeg_reference instead."
        hint *= not info["custom_ref_applied"] and int(np.sum(eeg & ~live)) == 1
        warn(
            f"Left out flat channels: {listing(flat)}. Add them to info['bads'].{hint}"
        )
    return live


def _kind(channel: dict[str, Any]) -> str:
    """Give a channel's type as MNE does, but faster; empty if it cannot be used."""
    return _kind_of(channel["kind"], channel["unit"], channel["coil_type"])


@cache
def _kind_of(kind: int, unit: int, coil: int) -> str:
    if kind == FIFF.FIFFV_MEG_CH:
        return "grad" if unit == FIFF.FIFF_UNIT_T_M else "mag"
    return "eeg" if kind == FIFF.FIFFV_EEG_CH and coil not in _DERIVED else ""


def _is_reference(info: mne.Info, names: list[str], eeg: Array, live: Array) -> bool:
    """Tell the reference electrode, which is flat by right, from a dead one.

    Against one electrode, all others share its signal. Against their average, they
    sum to no more than the one channel that is missing. Most files do not declare
    their reference, and then its neighbours must show it too.
    """
    if (~live).sum() != 1 or len(eeg) < 3:
        return False
    variances, places = np.var(eeg, axis=1), known_places(info, names)
    if np.var(eeg.sum(axis=0)) <= 2 * variances.max():
        return False
    return bool(info["custom_ref_applied"]) or lies_in_a_trough(
        places, variances, int(live.argmin())
    )


def _check_coverage(
    info: mne.Info,
    offered: set[str],
    forward: mne.Forward,
    covariances: Sequence[mne.Covariance],
) -> None:
    """Look for missing channels. To leave out a whole type is a choice."""
    names = [name for name in info.ch_names if name in offered]
    kinds = channel_types(info, names)
    types = set(map(_kind, forward["info"]["chs"])) - {""}
    modelled = np.isin(names, forward["sol"]["row_names"])
    if check_coverage(names, kinds, modelled, types, "the forward"):
        eeg = list(compress(names, kinds == "eeg"))
        check_gaps(eeg, known_places(info, eeg), modelled[kinds == "eeg"])
    names, kinds = list(compress(names, modelled)), kinds[modelled]
    for own in dict.fromkeys(tuple(cov.ch_names) for cov in covariances):
        present = np.isin(names, own)
        check_coverage(names, kinds, present, set(kinds[present]), "the covariance")


def _check_covariance_units(
    info: mne.Info, names: Sequence[str], covariances: Sequence[mne.Covariance]
) -> None:
    """Judge by the largest, as a cross-spectrum may be all but empty at a frequency."""
    variances = [
        (cov.data if cov.data.ndim == 1 else cov.data.diagonal())[
            indices_of(names, cov.ch_names)
        ]
        for cov in covariances
    ]
    # The identity is MNE's way to say that the noise is white.
    if measured := [np.abs(v) for v in variances if not np.all(v == 1)]:
        amplitudes = np.sqrt(np.max(measured, axis=0))
        check_units(channel_types(info, names), amplitudes, "a covariance", low=True)


def _check_electrodes(
    info: mne.Info, forward: mne.Forward, names: Sequence[str]
) -> None:
    if eeg := list(compress(names, channel_types(info, names) == "eeg")):
        places = stated_places(forward["info"], eeg)
        check_cap(eeg, places)
        check_around_brain(eeg, places, source_positions(forward))


def check_sensors(info: mne.Info, model: mne.Info, names: Sequence[str]) -> None:
    """Compare the sensors of the data with those of a forward or of an earlier fit."""
    is_eeg = channel_types(info, names) == "eeg"
    if eeg := list(compress(names, is_eeg)):
        check_places(info, model, eeg, meg=False)
    if not (meg := list(compress(names, ~is_eeg))):
        return
    ours, theirs = (compensation_grade(i, meg[0]) for i in (info, model))
    if ours != theirs:
        raise ValueError(
            f"The data are at compensation grade {ours} and the forward at grade "
            f"{theirs}. Call apply_gradient_compensation({theirs}) on the data, or "
            "compute the forward from their info."
        )
    check_places(info, model, meg, meg=True)
