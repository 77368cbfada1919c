"""Progress of long work, on standard error: a bar on a terminal, and anywhere a line if it will take over a minute."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

Listener = Callable[[str, int, int], None]

_QUIET_SECONDS = 0.5
# An estimate needs this much work behind it. Long work says how long, and again after each such time if it has no bar.
_SETTLING_SECONDS, _LONG_SECONDS = 5.0, 60.0
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _in_worker() -> bool:
    """Workers share the terminal with their parent, whose bar theirs would overwrite."""
    processes = sys.modules.get("multiprocessing")
    return bool(processes and processes.parent_process())


@contextmanager
def told_to(listener: Listener) -> Iterator[None]:
    """In this block, `listener` gets the label, the number done and the total, and nothing is shown."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class WorkClock:
    """Stands still during work that happens only once, such as compiling, which says nothing about what is left."""

    def __init__(self) -> None:
        self._pauses, self._paused_at, self._lost = 0, 0.0, 0.0

    def now(self) -> float:
        return (self._paused_at if self._pauses else time.monotonic()) - self._lost

    def pause(self) -> None:
        if not self._pauses:
            self._paused_at = time.monotonic()
        self._pauses += 1

    def resume(self) -> None:
        if self._pauses == 1:
            self._lost += time.monotonic() - self._paused_at
        self._pauses -= 1


CLOCK = WorkClock()


class _Meter:
    """Work of `total` steps, of which `at_once` run side by side. Without that, it advances by any amounts."""

    def __init__(self, label: str, total: int, at_once: int | None) -> None:
        self.label, self.total, self.at_once, self.thread = label, total, at_once, threading.get_ident()
        self.done, self._lock = 0.0, threading.Lock()
        self.listener: Listener | None = None
        self.started = self._advanced = CLOCK.now()

    def advance(self, steps: float) -> None:
        with self._lock:
            self.done, self._advanced = self.done + steps, CLOCK.now()
            if self.listener:
                self.listener(self.label, round(self.done), self.total)

    def seconds_left(self, inner: float) -> float:
        """`inner` is what is left of the work within this step. Before any step ends, the result is a lower bound."""
        running = CLOCK.now() - self._advanced
        if self.at_once is None:
            pace = (self._advanced - self.started) / self.done if self.done else 0
            return max(pace * (self.total - self.done) - running, inner)
        rounds, past = (math.ceil(steps / self.at_once) for steps in (self.total, self.done))
        each = (self._advanced - self.started) / past if past else running + inner
        return max(each - running, inner) + each * max(rounds - past - 1, 0)


# From the outermost inward.
_open: list[_Meter] = []


@contextmanager
def working(label: str, total: int, at_once: int | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function that any thread may call with the steps that it has done.

    Only the outermost work is shown. The work within it helps to estimate its time.
    """
    meter, ended = _Meter(label, total, at_once), threading.Event()
    watcher = threading.Thread(target=_watch, args=(meter, ended), daemon=True)
    _open.append(meter)
    try:
        if _open[0] is meter:
            meter.listener = _listener.get()
            meter.advance(0)
            if not meter.listener and not _in_worker():
                watcher.start()
        yield meter.advance
    finally:
        _open.remove(meter)
        ended.set()
        if watcher.is_alive():
            watcher.join()


def track(items: Iterable[Item], label: str, total: int, at_once: int = 1) -> Iterator[Item]:
    """Yield `items`, each of which is one step of the work."""
    with working(label, total, at_once) as advance:
        for item in items:
            yield item
            advance(1)


def _seconds_left(outer: _Meter) -> float:
    left = 0.0
    for meter in _open[::-1]:
        # Inner work that has only just begun may owe its time to its start.
        if meter is outer or (meter.thread == outer.thread and CLOCK.now() - meter.started > _SETTLING_SECONDS / 2):
            left = meter.seconds_left(left)
    return left


def _estimate(seconds: float, is_bound: bool) -> str:
    if seconds < 55:
        rough = f"{5 * max(round(seconds / 5), 1)} s"
    else:
        rough = f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
    return f"{'at least' if is_bound else 'about'} {rough} left"


def _watch(meter: _Meter, ended: threading.Event) -> None:
    """In a thread of its own, since the first step alone may take minutes."""
    bar, said_at = None, -math.inf
    try:
        while not ended.wait(_QUIET_SECONDS):
            spent, left = CLOCK.now() - meter.started, _seconds_left(meter)
            estimate = _estimate(left, is_bound=not meter.done) if spent >= _SETTLING_SECONDS and left else ""
            if on_terminal():
                bar = bar or _started_bar(meter)
                bar.update(bar.task_ids[0], completed=meter.done, estimate=estimate)
            is_due = said_at < 0 or (bar is None and spent - said_at >= _LONG_SECONDS)
            if estimate and is_due and spent + left > _LONG_SECONDS and left > _SETTLING_SECONDS and sys.stderr:
                said_at, share = spent, min(meter.done / max(meter.total, 1), 1)
                print(f"{meter.label}: {share:.0%} done, {estimate}.", file=sys.stderr, flush=True)
    except (OSError, ValueError):
        pass  # Standard error is closed, which need not stop the work.
    finally:
        if bar:
            bar.stop()


def _started_bar(meter: _Meter) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    label, estimate = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[estimate]}")
    columns = label, BarColumn(), TaskProgressColumn(), estimate
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(meter.label, total=meter.total, estimate="")
    bar.start()
    return bar
