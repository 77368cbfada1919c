"""Random numbers for kernels, from NumPy's own C functions. Numba has the same ones, but compiles them for seconds.

This is the way in that NumPy's guide shows under "Extending via CFFI".
"""

import ctypes
from collections.abc import Callable
from importlib import import_module
from typing import Any, cast

import numpy as np
from llvmlite.binding import add_symbol
from numba import types

# The address of a generator's state.
Source = int

_LIBRARY = ctypes.CDLL(import_module("numpy.random._generator").__file__)


def source_of(random: np.random.Generator) -> Source:
    """It is valid for as long as `random` lives."""
    return cast(Source, cast(Any, random.bit_generator).ctypes.bit_generator.value)


def binomial_room() -> np.ndarray:
    """Where `binomial` keeps its constants between calls. It is several times the size of NumPy's `binomial_t`."""
    return np.zeros(64)


def _function(name: str, result: types.Type, *arguments: types.Type) -> Callable[..., Any]:
    """Kernels call it by name, so that they can be cached."""
    add_symbol(f"trynext_{name}", ctypes.cast(getattr(_LIBRARY, name), ctypes.c_void_p).value)
    return cast(Callable[..., Any], types.ExternalFunction(f"trynext_{name}", result(types.intp, *arguments)))


uniform: Callable[[Source], float] = _function("random_standard_uniform", types.float64)
normal: Callable[[Source], float] = _function("random_standard_normal", types.float64)
exponential: Callable[[Source], float] = _function("random_standard_exponential", types.float64)
# Takes the shape. The rate is 1.
gamma: Callable[[Source, float], float] = _function("random_standard_gamma", types.float64, types.float64)
# Takes the chance, the trials, and the address of a `binomial_room`.
binomial: Callable[[Source, float, int, int], int] = _function(
    "random_binomial", types.int64, types.float64, types.int64, types.uintp
)
