"""The response as the sensors see it, and the part of it that a fit explains."""

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.conditions import Contrast, select_conditions


def window_average(
    inst: mne.BaseEpochs | mne.Evoked,
    contrast: Contrast,
    names: list[str],
    times: Array,
) -> mne.Evoked:
    """Get the response that is localized, as a new Evoked."""
    with mne.use_log_level("error"):
        if isinstance(inst, mne.Evoked):
            average = inst.copy().pick(names)
        elif contrast is None:
            average = inst.average(names)
        else:
            epochs, first = select_conditions(inst, contrast)
            sides = [epochs[mask].average(names) for mask in (first, ~first)]
            average = mne.combine_evoked(sides, [1, -1])
        return average.reorder_channels(names).crop(times[0], times[-1])


def split_response(average: mne.Evoked, field: Array) -> tuple[mne.Evoked, mne.Evoked]:
    """Split an average into a field and the rest, both projected alike."""
    fitted, residual = average.copy(), average.copy()
    fitted.data = field
    fitted.comment, residual.comment = "Fitted", "Residual"
    eeg = np.equal(average.get_channel_types(), "eeg")
    for evoked in (fitted, residual):
        evoked.apply_proj(verbose="error")
        if eeg.any():
            evoked.data[eeg] -= evoked.data[eeg].mean(axis=0)
    residual.data -= fitted.data
    return fitted, residual
