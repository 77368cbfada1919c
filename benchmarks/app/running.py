"""The real command, on a free port of loopback."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import psutil


@contextmanager
def running(*arguments: object) -> Iterator[tuple[str, psutil.Process]]:
    """The address that it prints, and its process."""
    command = [sys.executable, "-m", "trynext", "app", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            if not (address := process.stdout.readline().strip()):
                raise RuntimeError(f"{command} did not start.")
            yield address, psutil.Process(process.pid)
        finally:
            process.terminate()


def with_workers(app: psutil.Process) -> list[psutil.Process]:
    return [app, *app.children(recursive=True)]


def cpu_seconds(app: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in with_workers(app))


def megabytes(app: psutil.Process) -> float:
    return sum(process.memory_info().rss for process in with_workers(app)) / 1e6
