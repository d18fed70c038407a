"""Logging, warnings and progress: the one home of MNE's undocumented helpers."""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import ParamSpec, TypeVar

import mne
from mne.utils import ProgressBar, logger

__all__ = ["Verbose", "listing", "logger", "progress", "verbose", "warn"]

Verbose = bool | str | int | None

_P = ParamSpec("_P")
_T = TypeVar("_T")
_LIBRARIES = (str(Path(__file__).parents[1]), str(Path(mne.__file__).parent), "<")


def verbose(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Let the ``verbose`` argument set MNE's log level, keeping the signature."""
    return mne.verbose(function)


def warn(message: str) -> None:
    """Issue a ``RuntimeWarning`` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def progress(items: Iterable[_T], total: int, message: str) -> Iterable[_T]:
    """Iterate with a progress bar, which the log level can silence."""
    return ProgressBar(items, mesg=message, max_value=total)


def listing(names: Sequence[str], limit: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
