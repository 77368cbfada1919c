"""How much time and memory a request may take, and the error that ends one."""

import os
from dataclasses import dataclass
from typing import Self

import psutil

from trynext.data.cells.text import number_in
from trynext.data.limits import max_unpacked_bytes
from trynext.messages.errors import InputError

SECONDS_VARIABLE = "TRYNEXT_APP_SECONDS"
MEMORY_VARIABLE = "TRYNEXT_APP_MEMORY_MB"
MOST_JSON_BYTES = 2_000_000
MOST_CODES = 50

_DEFAULT_SECONDS = 120
_REQUESTS_IN_A_REPORT = 30


class Refused(Exception):
    """A request ends with this HTTP status, and a message for the user."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Limits:
    """`seconds` is for one request, and `memory` is the bytes of one worker process."""

    seconds: float
    memory: float

    @classmethod
    def from_environment(cls) -> Self:
        max_unpacked_bytes()  # a bad value should stop the start, and not the first upload
        half_of_all = psutil.virtual_memory().total / 2e6
        return cls(_positive(SECONDS_VARIABLE, _DEFAULT_SECONDS), _positive(MEMORY_VARIABLE, half_of_all) * 1e6)

    def for_a_report(self) -> "Limits":
        return Limits(self.seconds * _REQUESTS_IN_A_REPORT, self.memory)


def _positive(variable: str, default: float) -> float:
    setting = os.environ.get(variable, "").strip()
    number = number_in(setting, "point") if setting else default
    if number is None or not 0 < number < 1e8:
        raise InputError(f"{variable} is {setting!r}, but must be a positive number.")
    return number
