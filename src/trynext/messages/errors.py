"""The one error that bad input raises, and the wording that its messages share."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from trynext.messages.notice import Names, Notice


class InputError(ValueError):
    """The data, a setting or a file cannot be used. The message names the cause.

    It is a `ValueError`, and the only error that bad input raises.

    Examples
    --------
    >>> try:
    ...     trynext.SearchPolicy(delta=2).fit(trynext.HospitalWorld().log(100, seed=0))
    ... except trynext.InputError as error:
    ...     print(error)
    delta must be a number from 0 to 1, not 2.
    """

    @property
    def notice(self) -> Notice:
        """The message with its kind and figures. One that names no setting may be raised as plain text."""
        message = self.args[0] if len(self.args) == 1 and isinstance(self.args[0], str) else super().__str__()
        return message if isinstance(message, Notice) else Notice("{text}", text=message)

    def __str__(self) -> str:
        # Only now is it known who reads it: the error may have come from a worker process.
        return self.notice.words()


def refusal(kind: str, /, **figures: Any) -> InputError:
    """The error for a `Notice` with these arguments."""
    return InputError(Notice(kind, **figures))


def listed(names: Sequence[object], most: int = 8) -> str:
    """Quote the first few names and count the rest."""
    return str(Names(names, most))


def nearest(value: object, valid: Iterable[str]) -> str:
    """A sentence that offers the valid names closest to `value`."""
    by_folded = {name.casefold(): name for name in valid}
    if not by_folded:
        return "There are none."
    typed = str(value).casefold()
    abbreviated = [name for name in by_folded if _abbreviates(typed, name) or _abbreviates(name, typed)]
    close = abbreviated[:3] or difflib.get_close_matches(typed, by_folded, n=3, cutoff=0.6)
    choices = f"Choose from {listed(list(by_folded.values()), 12)}."
    if not close:
        return choices
    guess = f"Did you mean {' or '.join(repr(by_folded[name]) for name in close)}?"
    return guess if len(close) == len(by_folded) else f"{guess} {choices}"


def _abbreviates(short: str, full: str) -> bool:
    """Word for word, as "e. coli" does "escherichia coli"."""
    starts, words = re.findall(r"\w+", short), re.findall(r"\w+", full)
    return 1 < len(starts) == len(words) and all(map(str.startswith, words, starts))


def unknown(kind: str, value: object, valid: Iterable[str]) -> InputError:
    return refusal("Unknown {what} {value!r}. {offer}", what=kind, value=str(value), offer=nearest(value, valid))
