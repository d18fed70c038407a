"""Find the epochs of the two conditions that a contrast names."""

import warnings
from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import listing, logger

Condition: TypeAlias = str | Sequence[str]
Contrast: TypeAlias = Sequence[Condition] | None

_MIN_EPOCHS = 3  # two averages, and one epoch more to show the noise
_MAX_LISTED = 40  # conditions, which still make a readable message


def select_conditions(
    inst: object, contrast: Sequence[Condition]
) -> tuple[mne.BaseEpochs, Array, Array]:
    """Get the epochs of both conditions, a mask of the first's, and their indices."""
    hint = "Subtract averages with mne.combine_evoked, and leave contrast out."
    check_type("With contrast, the data", inst, mne.BaseEpochs, hint=hint)
    assert isinstance(inst, mne.BaseEpochs)
    # Loading drops epochs, which must not show in the input.
    epochs = inst if inst.preload else inst.copy().drop_bad(verbose="error")
    if not _is_sequence(contrast) or len(contrast) != 2:
        raise ValueError(
            "contrast must name two conditions, as in ('rare', 'common'), got "
            f"{contrast!r}. {_overview(epochs)}"
        )
    first, second = (_members(epochs, condition) for condition in contrast)
    names = f"{contrast[0]!r} and {contrast[1]!r}"
    if shared := np.sum(first & second):
        raise ValueError(
            f"{names} share {shared} epoch(s). Name conditions that exclude each "
            f"other. {_overview(epochs)}"
        )
    if (both := first | second).sum() < _MIN_EPOCHS:
        raise ValueError(
            f"{names} have one epoch each, which says nothing about the noise. Pass "
            "more, or subtract them with mne.combine_evoked."
        )
    logger.info(f"Contrasting {names}, with {first.sum()} and {second.sum()} epochs")
    numbers = np.flatnonzero(both)
    return epochs if both.all() else epochs[numbers], first[both], numbers


def _members(epochs: mne.BaseEpochs, condition: Condition) -> Array:
    """Mask the epochs of a condition, each of whose names must be known."""
    names = list(condition) if _is_sequence(condition) else [condition]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            "Each condition of contrast must be a name or a list of names, got "
            f"{condition!r}. {_overview(epochs)}"
        )
    members = np.zeros(len(epochs), dtype=bool)
    for name in names:
        members |= np.isin(epochs.selection, _selection(epochs, str(name)))
    if not members.any():
        raise ValueError(
            f"The condition {condition!r} has no epochs; epochs.drop_log tells if they "
            f"were rejected. {_overview(epochs)}"
        )
    return members


def _selection(epochs: mne.BaseEpochs, name: str) -> Array:
    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore", RuntimeWarning)  # of an empty condition
            return epochs[name].selection
    except KeyError:
        query = "" if epochs.metadata is None else ", nor a query of their metadata"
        raise ValueError(
            f"{name!r} is no condition of the epochs{query}. {_overview(epochs)}"
        ) from None


def _overview(epochs: mne.BaseEpochs) -> str:
    counts = [
        f"{name!r} ({np.sum(epochs.events[:, 2] == code)})"
        for name, code in epochs.event_id.items()
    ]
    return f"The conditions, with their counts, are {listing(counts, _MAX_LISTED)}."


def _is_sequence(value: object) -> bool:
    return isinstance(value, tuple | list)
