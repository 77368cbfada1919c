"""Progress of long work, shown on standard error when that is a terminal."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

Listener = Callable[[str, int, int], None]

_QUIET_SECONDS = 0.5
_tracking = False
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _in_worker() -> bool:
    """Workers share the terminal with their parent, whose bar theirs would overwrite."""
    from multiprocessing import parent_process

    return parent_process() is not None


@contextmanager
def told_to(listener: Listener) -> Iterator[None]:
    """In this block, `listener` gets the label, the number done and the total, in place of a bar."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield `items`, with a bar once the work proves slow. Only the outermost loop shows one."""
    global _tracking
    listener = _listener.get()
    if _tracking or not (listener or (on_terminal() and not _in_worker())):
        yield from items
        return

    _tracking = True
    try:
        yield from _told(items, label, total, listener) if listener else _with_bar(items, label, total)
    finally:
        _tracking = False


def _told(items: Iterable[Item], label: str, total: int, listener: Listener) -> Iterator[Item]:
    listener(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        listener(label, done, total)


def _with_bar(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(escape(label), total=total)
    # On a timer, since the first item alone may take minutes.
    opener = threading.Timer(_QUIET_SECONDS, bar.start)
    opener.start()
    try:
        for item in items:
            yield item
            bar.advance(task)
    finally:
        opener.cancel()
        opener.join()
        if bar.live.is_started:
            bar.stop()
