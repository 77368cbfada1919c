"""Polars waits for ever in a process that was forked from one in which its threads had started.

Every start loads this module before Ctrl-C is safe, so its imports are late.
"""

import os
import sys

_POLARS_THREADS = ("polars-0", "tokio-", "async-executor")
_is_stranded = False


def require_polars() -> None:
    if _is_stranded:
        from trynext.messages.errors import InputError

        raise InputError(
            "This process was forked from one that had used Polars, so reading a table would hang. Start the workers "
            'with spawn: multiprocessing.get_context("spawn").Pool().'
        )


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    # The fork may have come before trynext was imported.
    processes = sys.modules.get("multiprocessing")
    if processes and processes.parent_process() and "multiprocessing.popen_fork" in sys.modules:
        was_spawned = "--multiprocessing-fork" in sys.orig_argv or "forkserver" in " ".join(sys.orig_argv)
        if not was_spawned:
            _note_fork()


def _note_fork() -> None:
    global _is_stranded
    _is_stranded = _is_stranded or ("polars" in sys.modules and _has_polars_threads(os.getppid()))


def _has_polars_threads(process: int) -> bool:
    """To import Polars does no harm. Where the system does not show whether it was used, it is taken to be."""
    from pathlib import Path

    names = []
    for thread in Path(f"/proc/{process}/task").glob("*"):
        try:
            names.append((thread / "comm").read_text(errors="replace"))
        except OSError:
            continue
    return not names or any(name.startswith(_POLARS_THREADS) for name in names)
