"""Timing a function or a command, each in a process of its own so that peak memory is its own."""

import math
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

TRYNEXT = Path(sys.executable).with_name("trynext")
# Linux counts peak memory in kilobytes, and macOS in bytes.
_MEMORY_UNIT = 1 if sys.platform == "darwin" else 1024
_LONG_SECONDS = 10


class Measured(NamedTuple):
    """A job that was refused has no time. `cpu_seconds` are those of all threads."""

    seconds: float
    cpu_seconds: float
    note: str = ""
    peak_bytes: int = 0

    @property
    def time(self) -> str:
        return _duration(self.seconds)

    @property
    def cpu(self) -> str:
        return _duration(self.cpu_seconds)

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 1e9:.2f} GB"

    def noting(self, note: str) -> "Measured":
        return self._replace(note=note)


def _duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "refused"
    return f"{seconds * 1000:.3g} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def median_run(work: Callable[[], object], repeats: int) -> Measured:
    def once() -> Measured:
        started, used = time.perf_counter(), time.process_time()
        work()
        return Measured(time.perf_counter() - started, time.process_time() - used)

    return _median(once, repeats)


def _median(once: Callable[[], Measured], repeats: int) -> Measured:
    """A long job runs only once."""
    runs = [once()]
    runs += [once() for _ in range(repeats - 1 if runs[0].seconds < _LONG_SECONDS else 0)]
    return sorted(runs)[len(runs) // 2]


def job(name: str, *arguments: object) -> object:
    """Only the measured process imports the libraries, since a child's peak memory starts from its parent's."""
    module, function = name.split(".")
    return getattr(import_module(f"benchmarks.speed.{module}"), function)(*arguments)


def apart(job: Callable, *arguments: object) -> object:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def with_memory(job: Callable[..., Measured], *arguments: object) -> Measured:
    """The peak covers the whole process: imports, simulating the data and fitting too."""
    return apart(_run_and_weigh, job, *arguments)


def _run_and_weigh(job: Callable[..., Measured], *arguments: object) -> Measured:
    measured = job(*arguments)
    return measured._replace(peak_bytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MEMORY_UNIT)


def command(*arguments: object, repeats: int = 1, **environment: str) -> Measured:
    """The median run of `trynext`, from start to exit. The note is what it wrote to standard error."""

    def once() -> Measured:
        started = time.perf_counter()
        with subprocess.Popen(
            [TRYNEXT, *map(str, arguments)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, **environment},
        ) as process:
            said = process.stderr.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"trynext {arguments} failed: {said}")
        seconds, used = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
        return Measured(seconds, used, said, usage.ru_maxrss * _MEMORY_UNIT)

    return _median(once, repeats)
