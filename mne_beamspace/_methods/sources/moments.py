"""The moments of recorded sources in new data."""

from itertools import compress
from typing import TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import (
    check_potentials,
    check_sensors,
    live_channels,
)
from mne_beamspace._prepare.recording import read_data, spread_samples
from mne_beamspace._prepare.sensors import make_sensor_space
from mne_beamspace._solve.record import Record
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import listing

Data: TypeAlias = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw

_ROUNDING = 1e-5  # stored projectors have single precision
_KEPT = ("meas_date", "highpass", "lowpass", "line_freq", "subject_info", "description")


def time_courses(record: Record, inst: Data) -> Data:
    """Get data of the same class, with one channel for each of a record's dipoles."""
    check_type("inst", inst, mne.Evoked, mne.BaseEpochs, mne.io.BaseRaw)
    names, good = record.ch_names, set(inst.ch_names) - set(inst.info["bads"])
    if missing := [name for name in names if name not in good]:
        raise ValueError(
            f"The sources were fitted on channels that are missing or bad in inst: "
            f"{listing(missing)}. Mark them as bad before find_sources."
        )
    check_potentials(inst.info, names)
    check_sensors(inst.info, record.info, names)
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy().drop_bad(verbose="error").load_data()
    data = read_data(inst, names)
    moments = _filters(record, inst.info, data.reshape(-1, *data.shape[-2:])) @ data
    with mne.use_log_level("error"):
        return _like(inst, moments, [dipole.name for dipole in record.dipoles])


def _filters(record: Record, info: mne.Info, data: Array) -> Array:
    """Fit the dipoles by least squares, in the directions that these data have."""
    assert record.whitener is not None and record.topographies is not None
    samples = spread_samples(data)
    live = live_channels(info, record.ch_names, samples)
    names = list(compress(record.ch_names, live))
    space = make_sensor_space(info, names, samples=samples[live])
    lost = np.eye(len(live))
    lost[np.ix_(live, live)] -= space.project(np.eye(len(names)))
    sizes = np.linalg.norm(record.whitener, axis=0)  # which make the units comparable
    directions, amounts, _ = np.linalg.svd(record.whitener @ lost / sizes.clip(1e-300))
    whitener = directions.T[np.sum(amounts > _ROUNDING) :] @ record.whitener
    if len(whitener) < len(record.dipoles):
        raise ValueError(
            "Projectors or other processing have taken too much out of inst for these "
            "sources to be seen. Run find_sources on data that were cleaned alike."
        )
    return np.linalg.pinv(whitener @ record.topographies.T, 1e-8) @ whitener


def _like(inst: Data, data: Array, names: list[str]) -> Data:
    """Wrap moments with the times, events, annotations and history of ``inst``."""
    kept = {key: inst.info[key] for key in _KEPT if key in inst.info}
    info = mne.Info(mne.create_info(names, inst.info["sfreq"], "dipole") | kept)
    if isinstance(inst, mne.BaseEpochs):  # which hold much that no constructor takes
        new = mne.EpochsArray(data, info)
        inst = inst.copy().pick([0]).add_channels([new], force_update_info=True)
        return inst.pick(names)
    if isinstance(inst, mne.Evoked):
        evoked = mne.EvokedArray(data, info, 0, inst.comment, inst.nave, inst.kind)
        evoked.baseline = inst.baseline
        return evoked.shift_time(inst.times[0], relative=False)
    annotations = inst.annotations.copy()
    annotations.ch_names.fill(())
    if annotations.orig_time is None:  # they are then set from the first sample
        annotations.onset -= inst.first_time
    return mne.io.RawArray(data, info, inst.first_samp).set_annotations(annotations)
