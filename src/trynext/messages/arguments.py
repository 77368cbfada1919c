"""Checks of the values that users pass. Each returns the value in a plain type, or names what is allowed.

The `name` of a number is its flag, such as "--max-depth", if it has one.
"""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from trynext.messages.errors import InputError, unknown


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    folded = str(value).strip().casefold()
    if folded not in valid:
        raise unknown(name, value, valid)
    return folded


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number {_span(least, most)}, not {value!r}.")
    return int(value)


def number(name: str, value: object, least: float, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= min(most, 1e100):  # type: ignore[operator]
        raise InputError(f"{name} must be a number {_span(least, most)}, not {value!r}.")
    return float(value)


def _span(least: float, most: float) -> str:
    return f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
