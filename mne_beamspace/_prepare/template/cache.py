"""Keep what is slow to compute in files that processes can share."""

import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")
_MOST_FILES = 100  # in a folder; a forward for 64 electrodes takes 5 MB


def cached(
    path: Path,
    compute: Callable[[], _T],
    read: Callable[[Path], _T],
    write: Callable[[Path, _T], None],
) -> _T:
    """Read a file, or else compute it, write it aside and move it in.

    The first call gives what it reads back, so that all calls agree to the last digit.
    """
    # MNE reports a missing or damaged file in many ways, and some only by a warning.
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        return read(path)
    value = compute()
    with suppress(OSError):  # a full or read-only disk only costs time
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
            write(draft := Path(scratch) / path.name, value)
            value = read(draft)
            draft.replace(path)
        files = sorted(path.parent.glob("*.fif"), key=lambda file: file.stat().st_mtime)
        for file in files[:-_MOST_FILES]:
            file.unlink()
    return value
