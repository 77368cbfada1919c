"""Progress of long work, shown on standard error when that is a terminal."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 0.5
_tracking = False


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _in_worker() -> bool:
    """Workers share the terminal with their parent, whose bar theirs would overwrite."""
    from multiprocessing import parent_process

    return parent_process() is not None


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield `items`, with a bar once the work proves slow. Only the outermost loop shows one."""
    global _tracking
    if _tracking or not on_terminal() or _in_worker():
        yield from items
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(escape(label), total=total)
    # On a timer, since the first item alone may take minutes.
    opener = threading.Timer(_QUIET_SECONDS, bar.start)
    _tracking = True
    opener.start()
    try:
        for item in items:
            yield item
            bar.advance(task)
    finally:
        _tracking = False
        opener.cancel()
        opener.join()
        if bar.live.is_started:
            bar.stop()
