"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Reordering sums lets loops use vector instructions. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result beside the package, or else in the user's cache folder."""
    return _cached(function, fastmath=_FAST_MATH)


def helper(function: Function) -> Function:
    """A function that only kernels call, which spares compiling a way in from Python."""
    import numba

    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath=_FAST_MATH, **_OPTIONS)(function))


def _cached(function: Function, **options: Any) -> Function:
    import numba

    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        # Neither place is writable, so every process compiles for itself.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


class LateKernel:
    """A kernel that runs as plain Python while the process has little work for it, since Numba takes 0.7 s to load.

    It is compiled without reordering, so both ways give the same bits. `helpers` are the functions that it calls.
    """

    steps_left: ClassVar[int] = 40_000

    def __init__(self, function: Callable[..., Any], *helpers: Callable[..., Any]) -> None:
        self._function, self._helpers = function, helpers
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, steps: int, *arguments: Any) -> Any:
        """`steps` is about the number of states that the call visits."""
        LateKernel.steps_left -= steps
        if LateKernel.steps_left > 0:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        if self._compiled is None:
            from numba.extending import register_jitable

            for function in self._helpers:
                register_jitable(error_model="numpy", fastmath=False)(function)
            self._compiled = _cached(self._function)
        return self._compiled(*arguments)
