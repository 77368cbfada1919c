"""What an input must keep to: its size, and the shape of the plain data in a policy file."""

import os
from collections.abc import Iterable
from typing import Any

from trynext.data.cells.text import fold, number_in
from trynext.messages.errors import InputError

MAX_TREATMENTS = 2_000
MAX_LEVELS = 50
MAX_CATEGORIES = 20_000
MAX_CELLS = 1_000_000_000
# Squares and sums of measurements and costs must not overflow.
MAX_AMOUNT = 1e100

_SIZE_VARIABLE = "TRYNEXT_MAX_UNPACKED_MB"
_DEFAULT_MEGABYTES = 2_000


def max_unpacked_bytes() -> int:
    """The most that a data or policy file may hold once unpacked."""
    setting = os.environ.get(_SIZE_VARIABLE, "").strip()
    megabytes = number_in(setting, "point") if setting else _DEFAULT_MEGABYTES
    if megabytes is None or not 0 < megabytes < 1e12:
        raise InputError(f"{_SIZE_VARIABLE} is {setting!r}, but must be a positive number of megabytes.")
    return int(megabytes * 1e6)


def check_unpacked_size(size: int, name: str) -> None:
    """Refuse the input called `name` if `size` bytes are over the cap."""
    cap = max_unpacked_bytes()
    if size > cap:
        raise InputError(
            f"{name} holds more than the limit of {cap / 1e6:,g} MB once unpacked. If it is the right file and you "
            f"have the memory, raise the limit with the environment variable {_SIZE_VARIABLE}."
        )


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise InputError(f"The stored description of the data is damaged: {fault}.")


def stored_record(value: Any, keys: Iterable[str], what: str, optional: Iterable[str] = ()) -> dict[str, Any]:
    has_keys = isinstance(value, dict) and set(value).difference(optional) == set(keys)
    require(has_keys, f"{what} should have just the keys {', '.join(keys)}")
    return value


def stored_list(value: Any, what: str) -> list[Any]:
    require(isinstance(value, list), f"{what} should be a list")
    return value


def stored_names(value: Any, what: str) -> tuple[str, ...]:
    require(all(isinstance(name, str) for name in stored_list(value, what)), f"{what} should be text")
    require(len(set(map(fold, value))) == len(value), f"{what} should differ from one another")
    return tuple(value)


def stored_pairs(value: Any, what: str) -> tuple[tuple[str, str], ...]:
    require(isinstance(value, dict) and all(isinstance(new, str) for new in value.values()), f"{what} should be text")
    return tuple(value.items())


def stored_rising(value: Any, what: str) -> tuple[float, ...]:
    finite = all(type(number) in (int, float) and abs(number) < 1e308 for number in stored_list(value, what))
    require(finite, f"{what} should be finite numbers")
    numbers = tuple(map(float, value))
    require(list(numbers) == sorted(set(numbers)), f"{what} should rise")
    return numbers
