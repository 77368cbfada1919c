"""Timing a function or a command, each in a process of its own so that peak memory is its own."""

import multiprocessing
import os
import resource
import statistics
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


class Measured(NamedTuple):
    seconds: float
    note: str = ""
    peak_bytes: int = 0

    @property
    def time(self) -> str:
        return f"{self.seconds * 1000:.3g} ms" if self.seconds < 0.1 else f"{self.seconds:.2f} s"

    @property
    def memory(self) -> str:
        return f"{self.peak_bytes / 1e9:.2f} GB"


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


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
    runs = []
    for _ in range(repeats):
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
        runs.append(Measured(time.perf_counter() - started, said, usage.ru_maxrss * _MEMORY_UNIT))
    return sorted(runs)[repeats // 2]
