"""Read the files of the command line, and find the conditions in them."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._utils.logging import listing, warn

Run: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked

_T = TypeVar("_T")
_MAX_LISTED = 40  # events, which still make a readable line


def read(reader: Callable[[Path], _T], path: Path) -> _T:
    """Read a file, and name it in any error or warning."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with warnings.catch_warnings(record=True) as caught:
            content = reader(path)
    except Exception as error:  # each format reports damage in its own ways
        raise ValueError(
            f"Cannot read {path}: {str(error) or type(error).__name__}"
        ) from error
    for warning in caught:  # which would only bury the error of a failed read
        warn(f"{path.name}: {warning.message}")
    return content


def read_runs(paths: Sequence[Path]) -> list[Run]:
    """Read files that are all continuous, all epochs, or all averages."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A file is given twice, which would count its trials twice.")
    runs = [run for path in paths for run in read(_read_any, path)]
    if len(kinds := sorted(set(map(_kind_of, runs)))) > 1:
        raise ValueError(f"Cannot join {' and '.join(kinds)}. Give files of one kind.")
    return runs


def _kind_of(run: Run) -> str:
    """Name the kind of data."""
    if isinstance(run, mne.io.BaseRaw):
        return "continuous data"
    return "epochs" if isinstance(run, mne.BaseEpochs) else "averages"


def events_of(run: Run) -> tuple[Array, list[str]]:
    """Get the sample and the name of each event, epoch or average."""
    if isinstance(run, mne.Evoked):
        return np.zeros(1, dtype=int), [run.comment or "unnamed"]
    if isinstance(run, mne.BaseEpochs):
        events, codes = run.events, run.event_id
    else:
        events, codes = _marked_events(run)
    names = {code: str(name) for name, code in codes.items()}
    return events[:, 0], [names[code] for code in events[:, 2]]


def match_events(wanted: Sequence[str] | None, counts: Counter[str]) -> list[str]:
    """Find events by their names or, failing that, by tags between slashes."""
    listed = [f"{name!r} ({count})" for name, count in sorted(counts.items())]
    known = f"The events, with their counts, are {listing(listed, _MAX_LISTED)}."
    if not counts:
        raise ValueError(
            "The data have no events, in annotations or a trigger channel."
        )
    if wanted is None and len(counts) > 1:
        raise ValueError(f"Choose with --event or --contrast. {known}")
    found: list[str] = []
    for name in wanted or counts:
        tagged = [other for other in counts if _tags(name) <= _tags(other)]
        if not tagged:
            raise ValueError(f"There is no event {name!r}. {known}")
        found += [name] if name in counts else tagged
    return list(dict.fromkeys(found))


def _tags(name: str) -> set[str]:
    """Split a name, without the spaces that pad BrainVision's ``Stimulus/S  1``."""
    return set(name.replace(" ", "").split("/"))


def _read_any(path: Path) -> list[Run]:
    if path.suffix.lower() == ".h5":
        raise ValueError(
            "it is no recording. To pool saved models, give their files to "
            "mne_beamspace.find_group_sources in Python."
        )
    if path.suffix.lower() == ".set":
        return [_read_eeglab(path)]
    if not path.name.lower().endswith((".fif", ".fif.gz")):
        return [mne.io.read_raw(path)]
    if (kind := mne.what(path)) == "evoked":
        return [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]
    if kind not in ("raw", "epochs"):
        raise ValueError("it holds no continuous data, epochs or averages.")
    return [mne.io.read_raw(path) if kind == "raw" else mne.read_epochs(path)]


def _read_eeglab(path: Path) -> Run:
    try:
        return mne.io.read_raw(path)
    except TypeError:  # which is how the reader says that it found epochs
        epochs = mne.read_epochs_eeglab(path)
    # MNE joins all the events of an epoch by slashes, and those are no tags.
    epochs.event_id = {k.replace("/", "+"): v for k, v in epochs.event_id.items()}
    return epochs


def _marked_events(raw: mne.io.BaseRaw) -> tuple[Array, dict[str, int]]:
    """Gather the annotations and the triggers, which are named by their numbers."""
    triggers, names = np.zeros((0, 3), dtype=int), set(raw.annotations.description)
    if "stim" in raw:
        triggers = mne.find_events(raw, shortest_event=1, verbose="error")
    codes = {str(code): code for code in np.unique(triggers[:, 2]).tolist()}
    names = {name for name in names if not name.lower().startswith(("bad", "edge"))}
    if not (names := names - set(codes)):
        return triggers, codes
    first = max(codes.values(), default=0) + 1
    more = {name: code for code, name in enumerate(sorted(names), first)}
    events = np.vstack([triggers, mne.events_from_annotations(raw, more)[0]])
    return events[np.argsort(events[:, 0])], codes | more
