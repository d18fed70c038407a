"""Checks of single arguments, with errors that say what is allowed and what came."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

_MAX_BYTES = 32e9  # of one array; 200 times the lead field of a dense cortex


def check_type(name: str, value: Any, *allowed: type, hint: str = "") -> None:
    """Refuse a value that is of none of the allowed classes."""
    if not isinstance(value, allowed):
        kinds = " or ".join(kind.__name__.removeprefix("Base") for kind in allowed)
        message = f"{name} must be {kinds}, got {type(value).__name__}. {hint}"
        raise TypeError(message.rstrip())


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in list(allowed):
        raise ValueError(f"{name} must be one of {list(allowed)}, got {value!r}.")


def check_count(
    name: str, value: Any, minimum: int = 1, maximum: float = math.inf
) -> int:
    """Refuse anything but a whole number from ``minimum`` to ``maximum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    if int(value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value}.")
    return int(value)


def check_level(level: Any) -> None:
    """Refuse what is no probability of a region."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level!r}.")


def check_memory(
    subject: str, shape: Sequence[float], remedy: str, copies: int = 1
) -> None:
    """Refuse to work toward arrays of floats that are too large to be held."""
    size, bound = 8 * math.prod(map(float, shape)), "this process can have"
    if size > _MAX_BYTES:
        bound = f"the limit of {_MAX_BYTES / 1e9:.0f} GB"
    elif _is_granted(int(size := copies * size)):
        return
    raise ValueError(
        f"{subject} would take {size / 1e9:.3g} GB, more than {bound}. {remedy}"
    )


def _is_granted(n_bytes: int) -> bool:
    try:
        np.empty(n_bytes, np.uint8)  # never written to, and so it costs nothing
    except MemoryError:
        return False
    return True
