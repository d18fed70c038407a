"""The rank that the user states, or else the header."""

from collections.abc import Mapping

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._utils.checks import check_choice, check_count

Rank = int | str | Mapping[str, int] | None


def stated_rank(info: mne.Info, kinds: Array, basis: Array, rank: Rank) -> int:
    """Get the total rank, given the ``(n_dims, n_channels)`` that projectors leave."""
    if isinstance(rank, str):
        check_choice("rank", rank, ["info", "full"])
    elif rank is not None and not isinstance(rank, Mapping):
        return check_count("rank", rank)
    is_eeg = kinds == "eeg"
    eeg = int(np.linalg.matrix_rank(basis[:, is_eeg])) if is_eeg.any() else 0
    meg = len(basis) - eeg
    if isinstance(rank, Mapping):
        return _from_mapping(rank, kinds, meg, eeg)
    if rank != "full":
        for record in info["proc_history"] or []:
            maxwell = record.get("max_info", {}).get("sss_info", {})
            meg = min(meg, int(maxwell.get("nfree") or meg))
    return meg + eeg


def _from_mapping(rank: Mapping[str, int], kinds: Array, meg: int, eeg: int) -> int:
    """Add up ranks by channel type, with ``meg`` and ``eeg`` for those not given."""
    for kind, value in rank.items():
        check_choice("A key of rank", kind, ["meg", "mag", "grad", "eeg"])
        check_count(f"rank[{kind!r}]", value)
    if meg and {"meg", "mag", "grad"} & set(rank):
        counts = {kind: int(np.sum(kinds == kind)) for kind in ("mag", "grad")}
        meg = rank.get("meg", sum(rank.get(k, n) for k, n in counts.items() if n))
    # MNE counts the reference as a dimension unless a projector removes it.
    if eeg and rank.get("eeg", eeg) != eeg + 1:
        eeg = rank.get("eeg", eeg)
    return meg + eeg
