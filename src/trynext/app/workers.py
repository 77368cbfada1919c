"""Tasks run in processes of their own, which can be ended at any moment without harm to the app."""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import psutil

from trynext.app import faults
from trynext.app.limits import MEMORY_VARIABLE, SECONDS_VARIABLE, Limits, Refused
from trynext.messages.audience import Audience, speaking_to
from trynext.messages.errors import InputError
from trynext.runtime.progress import told_to

Result = TypeVar("Result")

_WATCH_SECONDS = 0.05
_LESS = "Choose fewer rows, treatments or covariates"


@dataclass
class Watch:
    """Lets another thread follow a task, and cancel it. `progress` is a label, the number done and the total."""

    progress: tuple[str, int, int] | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)


class Workers:
    """Up to `count` processes, which start when first needed and are kept for the next task."""

    def __init__(self, count: int, folder: Path, limits: Limits, environment: Mapping[str, str] | None = None) -> None:
        self._limits, self._closed = limits, False
        self._all = [_Worker(folder, environment or {}) for _ in range(count)]
        self._idle, self._lock = list(self._all), threading.Lock()
        self._waiting: deque[Future[_Worker]] = deque()

    def run(self, task: Callable[..., Result], *arguments: object, watch: Watch | None = None) -> Result:
        """`task(*arguments)`, or `Refused`. The wait for a free process counts toward the deadline."""
        watch, deadline = watch or Watch(), time.monotonic() + self._limits.seconds
        self._check(watch, deadline)
        worker = self._borrow(watch, deadline)
        try:
            kind, value = self._exchange(worker, (task, arguments), watch, deadline)
        except BaseException:
            worker.end()
            raise
        finally:
            self._hand_on(worker)
        if kind == "fault":
            faults.log(value)
            raise Refused(500, faults.APOLOGY)
        if kind == "refused":
            raise Refused(422, value)
        return value

    def close(self) -> None:
        self._closed = True
        for worker in self._all:
            worker.end()

    def _borrow(self, watch: Watch, deadline: float) -> "_Worker":
        """Strictly in turn, which a `Queue` does not ensure: under load, some would wait many times as long."""
        turn: Future[_Worker] = Future()
        with self._lock:
            if self._idle:
                # The one used last, so that a single user never starts a second.
                return self._idle.pop()
            self._waiting.append(turn)
        while True:
            with suppress(TimeoutError):
                return turn.result(_WATCH_SECONDS)
            try:
                self._check(watch, deadline)
            except Refused:
                if turn.cancel():
                    raise

    def _hand_on(self, worker: "_Worker") -> None:
        with self._lock:
            while self._waiting:
                if (turn := self._waiting.popleft()).set_running_or_notify_cancel():
                    turn.set_result(worker)
                    return
            self._idle.append(worker)

    def _exchange(self, worker: "_Worker", order: object, watch: Watch, deadline: float) -> tuple[str, Any]:
        try:
            pipe = worker.started()
            pipe.send(order)
            while True:
                if pipe.poll(_WATCH_SECONDS):
                    kind, value = pipe.recv()
                    if kind != "progress":
                        return kind, value
                    watch.progress = value
                self._check(watch, deadline, worker.memory())
        except (EOFError, OSError, psutil.Error):
            message = f"The process that did the work ended early, most likely for lack of memory. {_LESS}."
            raise Refused(503, message) from None

    def _check(self, watch: Watch, deadline: float, memory: int = 0) -> None:
        if self._closed or watch.cancelled.is_set():
            raise Refused(409, "The work was cancelled.")
        if time.monotonic() > deadline:
            limit = f"took longer than the limit of {self._limits.seconds:,g} seconds"
            raise Refused(422, f"This {limit}. {_LESS}, or raise the environment variable {SECONDS_VARIABLE}.")
        if memory > self._limits.memory:
            limit = f"needs more memory than the limit of {self._limits.memory / 1e6:,.0f} MB"
            raise Refused(422, f"This {limit}. {_LESS}, or raise the environment variable {MEMORY_VARIABLE}.")


class _Worker:
    def __init__(self, folder: Path, environment: Mapping[str, str]) -> None:
        self._setting, self._lock = (folder, environment), threading.Lock()
        self._process: multiprocessing.process.BaseProcess | None = None

    def started(self) -> Connection:
        with self._lock:
            if self._process is None or not self._process.is_alive():
                context = multiprocessing.get_context("spawn")
                self._pipe, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs, *self._setting), daemon=True)
                process.start()
                theirs.close()
                self._process, self._watched = process, psutil.Process(process.pid)
            return self._pipe

    def memory(self) -> int:
        """What it holds. A cap on its address space would not do: Polars and Numba reserve far more than they use."""
        return self._watched.memory_info().rss

    def end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process:
                # Statistical formats are parsed in yet another process.
                with suppress(psutil.Error):
                    for child in self._watched.children(recursive=True):
                        child.kill()
                process.kill()
                process.join()


def _work(pipe: Connection, folder: Path, environment: Mapping[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A library's warning or panic may quote a cell.
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.environ.update(environment)
    tempfile.tempdir = str(folder)
    threading.Thread(target=_end_with_the_app, args=(folder,), daemon=True).start()
    with (
        suppress(EOFError, OSError),
        speaking_to(Audience.APP),
        told_to(lambda *progress: pipe.send(("progress", progress))),
    ):
        while True:
            pipe.send(_outcome(*pipe.recv()))
    _end_with_the_app(folder)


def _outcome(task: Callable[..., object], arguments: tuple[object, ...]) -> tuple[str, object]:
    try:
        return "done", task(*arguments)
    except InputError as error:
        return "refused", str(error)
    except MemoryError:
        return "refused", f"There is not enough memory. {_LESS}."
    except Exception as error:
        return "fault", faults.trace_of(error)


def _end_with_the_app(folder: Path) -> None:
    """An app that was killed could not remove its uploads."""
    if app := multiprocessing.parent_process():
        app.join()
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)
