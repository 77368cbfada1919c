"""Checks of the values that users pass. Each returns the value in a plain type, or names what is allowed.

The `name` of a number is its flag, such as "--max-depth", if it has one.
"""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from trynext.messages.errors import InputError, refusal, unknown
from trynext.messages.notice import Notice, Share
from trynext.messages.setting import SHARES, setting_or_words


def choice(name: str, value: object, valid: Iterable[str]) -> str:
    folded = str(value).strip().casefold()
    if folded not in valid:
        raise unknown(name, value, valid)
    return folded


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise _outside(name, "a whole number", value, least, most)
    return int(value)


def number(name: str, value: object, least: float, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= min(most, 1e100):  # type: ignore[operator]
        raise _outside(name, "a number", value, least, most)
    return float(value)


def _outside(name: str, what: str, value: object, least: float, most: float) -> InputError:
    span, given = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}", repr(value)
    if name in SHARES and isinstance(value, float):
        span = Notice("{span}", app="from {least} to {most}", span=span, least=Share(least), most=Share(most))
        given = Notice("{given}", app="{share:g}", given=given, share=Share(value))
    named = setting_or_words(name)
    return refusal("{name} must be {what} {span}, not {given}.", name=named, what=what, span=span, given=given)
