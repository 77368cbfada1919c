"""How large a table of histories would be, and whether the machine has room for it."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

from trynext.messages.errors import InputError

# Any machine has room for the first, and a table above the second is not worth waiting for.
_SMALL_BYTES, _MOST_BYTES = 2**27, 8 * 2**30


class TableSize(NamedTuple):
    """`work` is the time to build the table, in units of one state of a mixture's table."""

    states: int
    bytes: int
    work: int

    @property
    def has_room(self) -> bool:
        return self.bytes < _SMALL_BYTES or self.bytes <= _memory_limit()

    def require_room(self, remedy: str) -> None:
        """Refuse the table before its memory is taken."""
        if not self.has_room:
            amount = f"{self.bytes / 2**30:,.1f} GB" if self.bytes < 2**50 else "over a million GB"
            raise InputError(
                f"This problem is too large for exact planning: a table of all its histories would take {amount} of "
                f"memory, and the limit here is {_memory_limit() / 2**30:.1f} GB. {remedy}"
            )


def _memory_limit() -> int:
    """At most half of the machine's or the container's memory."""
    limits = [_MOST_BYTES]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2)
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) // 2)
    return min(limits)
