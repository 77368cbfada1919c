"""How large an input may be."""

import os

from trynext.data.text import number_in
from trynext.errors import InputError

MAX_TREATMENTS = 2_000
MAX_LEVELS = 50
MAX_CATEGORIES = 20_000
MAX_CELLS = 1_000_000_000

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
