"""How kernels are compiled."""

import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

from trynext.runtime.progress import CLOCK, on_terminal

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reordering sums lets loops use vector instructions. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result beside the package, or else in the user's cache folder."""
    return _cached(function, fastmath=_FAST_MATH)


def helper(function: Function) -> Function:
    """A function that only kernels call, which spares compiling a way in from Python.

    It can neither make an array nor return one. So it counts no references, which took most of a short helper's time.
    """
    import numba

    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, fastmath=_FAST_MATH, **_OPTIONS)(function))


def _cached(function: Function, **options: Any) -> Function:
    import numba

    _listen_for_compiling()
    # Numba watches only the kernel's own file, so after an upgrade it would run helpers that are gone.
    function.__qualname__ = f"{function.__name__}_{_source_digest(Path(function.__code__.co_filename).parent)}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        # Neither place is writable, so every process compiles for itself.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@cache
def _source_digest(folder: Path) -> str:
    """A kernel's helpers and constants live in its own folder, but for the recursion that the planners share."""
    paths = sorted([*folder.glob("*.py"), *folder.parent.glob("recursion.py")])
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


class CompileNote:
    """Says once why a first run waits: on a terminal, or anywhere once `always` is set."""

    always: ClassVar[bool] = False
    _shown: ClassVar[bool] = False

    @classmethod
    def show(cls) -> None:
        if not cls._shown and sys.stderr and (cls.always or on_terminal()):
            cls._shown = True
            print(
                "Compiling the numerical code for this machine, which can take half a minute. It is kept for reuse.",
                file=sys.stderr,
            )


# What to do as soon as a kernel turns out not to be in the cache.
_on_compiling: list[Callable[[], None]] = []


@contextmanager
def compiling_beside(warm_up: Callable[[], None]) -> Iterator[None]:
    """If this block has to compile, `warm_up` runs on another core, and fills the cache with what it needs later.

    Numba compiles one function at a time in a process. If the other process fails, this one compiles for itself.
    """
    import os
    import subprocess

    def start() -> None:
        code = f"from {warm_up.__module__} import {warm_up.__name__} as warm_up; warm_up()"
        silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            # -P keeps the files of the working folder from being imported.
            other = started.enter_context(subprocess.Popen([sys.executable, "-P", "-c", code], **silent))
            started.callback(other.kill)

    with ExitStack() as started:
        started.callback(_on_compiling.clear)
        _on_compiling.extend([start] if (os.cpu_count() or 1) > 1 else [])
        yield


@cache
def _listen_for_compiling() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            CLOCK.pause()
            if started.data["dispatcher"].py_func.__module__.startswith("trynext."):
                CompileNote.show()
                while _on_compiling:
                    _on_compiling.pop()()

        def on_end(self, ended: Any) -> None:
            CLOCK.resume()

    event.register("numba:compile", Listener())


class LateKernel:
    """Marks a kernel that a short-lived process can run as plain Python, since Numba takes 0.7 s to load.

    `steps` takes the kernel's arguments and gives about the number of states that the call visits. `helpers` are the
    functions that it calls. It is compiled without reordering, so both ways give the same bits.
    """

    steps_left: ClassVar[int] = 0

    @classmethod
    def put_off_loading(cls) -> None:
        """Stay in plain Python for about as long as loading would take."""
        cls.steps_left = 40_000

    def __init__(self, steps: Callable[..., int], helpers: Sequence[Callable[..., Any]] = ()) -> None:
        self._steps, self._helpers = steps, helpers

    def __call__(self, function: Function) -> Function:
        @cache
        def compiled() -> Function:
            # The package first: a thread that starts with a part of it can leave another with half a package.
            import numba
            import numba.extending

            for called in self._helpers:
                numba.extending.register_jitable(error_model="numpy", fastmath=False)(called)
            return _cached(function)

        @wraps(function)
        def run(*arguments: Any) -> Any:
            LateKernel.steps_left -= self._steps(*arguments)
            if LateKernel.steps_left <= 0:
                return compiled()(*arguments)
            import numpy as np

            with np.errstate(all="ignore"):
                return function(*arguments)

        return cast(Function, run)
