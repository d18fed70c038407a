"""Checks of single arguments, with errors that say what is allowed and what came."""

from collections.abc import Collection
from numbers import Integral
from typing import Any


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


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Refuse anything but a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)
