"""Versioned HDF5 files, written atomically and read without unpickling."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from h5io import read_hdf5, write_hdf5

PathLike = str | os.PathLike[str]

_T = TypeVar("_T")


@dataclass(frozen=True)
class FileFormat:
    """One kind of file: its HDF5 group, its newest version, and words for errors."""

    title: str
    version: int
    name: str
    writer: str

    def write(self, fname: PathLike, content: dict[str, Any], overwrite: bool) -> None:
        """Write beside the target and then move, so that a failure spoils no file."""
        path = Path(fname).expanduser().resolve()
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        if not (folder := path.parent).is_dir():
            raise FileNotFoundError(f"The folder {folder} does not exist. Create it.")
        with tempfile.TemporaryDirectory(dir=folder, prefix=".saving-") as scratch:
            draft = Path(scratch) / "draft.h5"
            content = {"format_version": self.version, **content}
            write_hdf5(draft, content, title=self.title, use_json=True)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if path.exists():
                _copy_permissions(path, draft)
            draft.replace(path)

    def read(self, fname: PathLike, build: Callable[[dict[str, Any]], _T]) -> _T:
        """Build an object from a file of this or an earlier version."""
        path = Path(fname).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        try:
            content = read_hdf5(path, title=self.title)
            if (version := int(content["format_version"])) <= self.version:
                return build(content)
        except PermissionError:
            raise
        except Exception as error:  # HDF5 reports damage in many ways
            raise ValueError(
                f"{path} is not a {self.name} file, or it is truncated or damaged. Use "
                f"a file that {self.writer} wrote, or compute the {self.name} again."
            ) from error
        raise ValueError(
            f"{path} has format version {version}, which is newer than the "
            f"{self.version} that this release reads. Upgrade mne-beamspace."
        )


def _copy_permissions(old: Path, new: Path) -> None:
    """Pass on the mode and group, as far as the system and the user's rights allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)
