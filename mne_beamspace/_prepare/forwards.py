"""Choose the forward for a recording, and give it the recording's channel names."""

from collections import Counter
from itertools import compress

import mne
import numpy as np

from mne_beamspace._prepare.channels import rename_forward
from mne_beamspace._prepare.electrodes import split_name, stated_places
from mne_beamspace._prepare.template.forward import make_template_forward
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import listing, logger


def forward_for(info: mne.Info, forward: mne.Forward | None) -> mne.Forward:
    """Get the template's forward, or the user's with electrodes spelt as in ``info``.

    A forward that this has returned is passed through as it is.
    """
    if forward is None:
        return make_template_forward(info)
    check_type("forward", forward, mne.Forward)
    ours, theirs = _unmatched(info, forward["info"]), _unmatched(forward["info"], info)
    if not (names := {theirs[key]: ours[key] for key in ours if key in theirs}):
        return forward
    pairs = [f"{own} to {other}" for other, own in names.items()]
    logger.info(f"Matched to the forward's electrodes: {listing(pairs)}")
    return rename_forward(forward, names)


def with_places(info: mne.Info, forward: mne.Forward) -> mne.Info:
    """Give electrodes without a position the forward's, so that they can be drawn."""
    modelled = {channel["ch_name"]: channel for channel in forward["info"]["chs"]}
    names = [name for name in info.ch_names if name in modelled]
    if not (bare := np.isnan(stated_places(info, names)[:, 0])).any():
        return info
    info = info.copy()
    for name in compress(names, bare):
        info["chs"][info.ch_names.index(name)]["loc"] = modelled[name]["loc"].copy()
    return info


def _unmatched(info: mne.Info, other: mne.Info) -> dict[str, str]:
    """Map standard electrodes to the one channel for each that ``other`` lacks."""
    eeg, known = mne.io.constants.FIFF.FIFFV_EEG_CH, set(other["ch_names"])
    names = [channel["ch_name"] for channel in info["chs"] if channel["kind"] == eeg]
    keys = {name: split_name(name)[0] for name in names if name not in known}
    counts = Counter(keys.values())
    return {key: name for name, key in keys.items() if key and counts[key] == 1}
