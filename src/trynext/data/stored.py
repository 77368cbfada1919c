"""Strict checks of the plain data that a policy file holds."""

from collections.abc import Iterable
from typing import Any

from trynext.data.text import fold
from trynext.errors import InputError


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise InputError(f"The stored description of the data is damaged: {fault}.")


def stored_record(value: Any, keys: Iterable[str], what: str) -> dict[str, Any]:
    require(isinstance(value, dict) and set(value) == set(keys), f"{what} should have just the keys {', '.join(keys)}")
    return value


def stored_list(value: Any, what: str) -> list[Any]:
    require(isinstance(value, list), f"{what} should be a list")
    return value


def stored_names(value: Any, what: str) -> tuple[str, ...]:
    require(all(isinstance(name, str) for name in stored_list(value, what)), f"{what} should be text")
    require(len(set(map(fold, value))) == len(value), f"{what} should differ from one another")
    return tuple(value)


def stored_rising(value: Any, what: str) -> tuple[float, ...]:
    finite = all(type(number) in (int, float) and abs(number) < 1e308 for number in stored_list(value, what))
    require(finite, f"{what} should be finite numbers")
    numbers = tuple(map(float, value))
    require(list(numbers) == sorted(set(numbers)), f"{what} should rise")
    return numbers
