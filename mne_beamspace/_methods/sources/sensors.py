"""The sources as the sensors see them: their field, and their moments in any data."""

from dataclasses import dataclass
from typing import TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.recording import read_data
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import listing

Data: TypeAlias = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw


@dataclass(frozen=True)
class Filters:
    """The weights that take channels, as recorded, to the sources' moments.

    Attributes
    ----------
    ch_names : list of str
        The channels.
    weights : ndarray, shape (n_sources, n_channels)
        Each row passes its source, nulls the others, and lets the least noise through.
    grade : int | None
        The compensation grade of the channels.
    """

    ch_names: list[str]
    weights: Array
    grade: int | None

    @classmethod
    def of(
        cls, info: mne.Info, ch_names: list[str], whitener: Array, fields: Array
    ) -> "Filters":
        """Make the least-squares fit of ``(n_sources, n_channels)`` fields."""
        weights = np.linalg.pinv(whitener @ fields.T, 1e-8) @ whitener
        return cls(ch_names, weights, info.compensation_grade)

    def apply(self, inst: Data, names: list[str]) -> Data:
        """Get data of the same class, with one named channel for each source."""
        self._check(inst)
        info = mne.create_info(names, inst.info["sfreq"], "dipole")
        with mne.use_log_level("error"):
            if isinstance(inst, mne.BaseEpochs) and not inst.preload:
                inst = inst.copy().load_data()
            return _like(inst, self.weights @ read_data(inst, self.ch_names), info)

    def _check(self, inst: Data) -> None:
        check_type("inst", inst, mne.Evoked, mne.BaseEpochs, mne.io.BaseRaw)
        good = set(inst.ch_names) - set(inst.info["bads"])
        if missing := [name for name in self.ch_names if name not in good]:
            raise ValueError(
                f"The sources were fitted on channels that are missing or bad in inst: "
                f"{listing(missing)}. Mark them as bad before find_sources."
            )
        if (inst.compensation_grade or 0) != (self.grade or 0):
            raise ValueError(
                f"inst has the compensation grade {inst.compensation_grade}, but the "
                f"sources were fitted at {self.grade}. Use apply_gradient_compensation."
            )


def _like(inst: Data, data: Array, info: mne.Info) -> Data:
    """Wrap data with the times, events and annotations of ``inst``."""
    info.set_meas_date(inst.info["meas_date"])
    if isinstance(inst, mne.Evoked):
        return mne.EvokedArray(data, info, inst.times[0], inst.comment, inst.nave)
    if isinstance(inst, mne.BaseEpochs):
        return mne.EpochsArray(
            data,
            info,
            inst.events.copy(),
            inst.times[0],
            dict(inst.event_id),
            on_missing="ignore",
            metadata=inst.metadata,
            selection=inst.selection,
            drop_log=inst.drop_log,
        )
    raw = mne.io.RawArray(data, info, inst.first_samp)
    annotations = inst.annotations.copy()
    if annotations.orig_time is None:  # they are then set from the first sample
        annotations.onset -= inst.first_time
    return raw.set_annotations(annotations)
