"""The rank that the user states, or else the header."""

from collections.abc import Mapping
from dataclasses import dataclass

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._utils.checks import check_choice, check_count

Rank = int | str | Mapping[str, int] | None


@dataclass(frozen=True)
class Limit:
    """An upper limit on the rank of some channels.

    Attributes
    ----------
    channels : ndarray of bool, shape (n_channels,)
        The channels.
    rank : int
        The limit.
    spare : float
        By how much it may exceed their rank before the user is told.
    """

    channels: Array
    rank: int
    spare: float = 0


def stated_limits(info: mne.Info, kinds: Array, rank: Rank) -> list[Limit]:
    """List the limits on channels of these types."""
    if isinstance(rank, str):
        check_choice("rank", rank, ["info", "full"])
    elif rank is not None and not isinstance(rank, Mapping):
        return [Limit(np.ones(len(kinds), bool), check_count("rank", rank))]
    by_type = rank if isinstance(rank, Mapping) else {}
    limits, meg = [], kinds != "eeg"
    for kind, value in by_type.items():
        known = ["meg", *mne.io.get_channel_type_constants()]
        check_choice("A key of rank", kind, known)
        if (channels := meg if kind == "meg" else kinds == kind).any():
            # MNE counts the reference as a dimension unless a projector removes it.
            count = check_count(f"rank[{kind!r}]", value)
            limits.append(Limit(channels, count, spare=int(kind == "eeg")))
    if rank == "full" or not meg.any() or any(x.channels[meg].any() for x in limits):
        return limits
    history = info["proc_history"] or []
    records = (item.get("max_info", {}).get("sss_info", {}) for item in history)
    if counts := [int(record["nfree"]) for record in records if record.get("nfree")]:
        limits.append(Limit(meg, min(counts), spare=np.inf))
    return limits
