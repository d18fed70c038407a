"""Versioned HDF5 files, written atomically and read without unpickling."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from h5io import read_hdf5, write_hdf5

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 1

_TITLE = "mne_beamspace"


def write_file(fname: PathLike, content: dict[str, Any], overwrite: bool) -> None:
    """Write beside the target and then move, so that a failure spoils no file."""
    path = Path(fname).expanduser().resolve()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as scratch:
        draft = Path(scratch) / "draft.h5"
        write_hdf5(draft, {"format_version": FORMAT_VERSION, **content}, title=_TITLE)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            _copy_permissions(path, draft)
        draft.replace(path)


def _copy_permissions(old: Path, new: Path) -> None:
    """Pass on the mode and group, as far as the system and the user's rights allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


def read_file(fname: PathLike) -> dict[str, Any]:
    """Read what :func:`write_file` wrote, in this or an earlier format."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        content = read_hdf5(path, title=_TITLE)
        version = int(content["format_version"])
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise unreadable(path) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the "
            f"{FORMAT_VERSION} that this release reads. Upgrade mne-beamspace."
        )
    return content


def unreadable(fname: PathLike) -> ValueError:
    """Make the error for a damaged or foreign file."""
    return ValueError(
        f"{fname} is not a beamspace file, or it is truncated or damaged. Use a file "
        "that Beamspace.save wrote, or design the beamspace again."
    )
