"""Logging, warnings and progress: the one home of MNE's undocumented helpers."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import mne
from mne.utils import ProgressBar, logger

__all__ = [
    "Log",
    "Verbose",
    "current_log",
    "decide",
    "doubt",
    "listing",
    "logger",
    "progress",
    "using_log",
    "verbose",
    "warn",
]

Verbose = bool | str | int | None

_P = ParamSpec("_P")
_T = TypeVar("_T")
_LIBRARIES = (str(Path(__file__).parents[1]), str(Path(mne.__file__).parent), "<")


@dataclass
class Log:
    """What a public call has told the user, kept for a report.

    Attributes
    ----------
    decisions : dict
        The last thing that was decided on each topic.
    warnings : list of str
        The warnings, each once.
    doubted : bool
        Whether one of them has put the positions in doubt.
    """

    decisions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    doubted: bool = False


_log: ContextVar[Log | None] = ContextVar("log", default=None)


def current_log() -> Log:
    """Get the log of the public call that is running."""
    return _log.get() or Log()


@contextmanager
def using_log(log: Log) -> Iterator[None]:
    """Keep what is said in this log."""
    token = _log.set(log)
    try:
        yield
    finally:
        _log.reset(token)


def verbose(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Let the ``verbose`` argument set MNE's log level, and keep a log of the call."""
    leveled = mne.verbose(function)

    @wraps(leveled)
    def logged(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with using_log(current_log()):
            return leveled(*args, **kwargs)

    return logged


def decide(topic: str, message: str) -> None:
    """Tell the user of something that was decided for them."""
    logger.info(message)
    current_log().decisions[topic] = message


def warn(message: str) -> None:
    """Record a warning and, if the log level allows, point it at the user's line."""
    if message not in (said := current_log().warnings):
        said.append(message)
    if logger.level > logging.WARNING:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def doubt(message: str) -> None:
    """Warn that the positions may be wrong, unless a nearer cause has been named."""
    log = current_log()
    if not log.doubted:
        log.doubted = True
        warn(message)


def progress(items: Iterable[_T], total: int, message: str) -> Iterable[_T]:
    """Iterate with a progress bar, which the log level can silence."""
    return ProgressBar(items, mesg=message, max_value=total)


def listing(names: Sequence[str], limit: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
