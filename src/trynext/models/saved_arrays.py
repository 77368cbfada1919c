"""The arrays that models and records put in a policy file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from trynext.messages.errors import InputError

Arrays = Mapping[str, NDArray[Any]]


def stored(
    arrays: Arrays, name: str, dtype: DTypeLike, shape: tuple[int | None, ...], low: Any = -np.inf, high: Any = np.inf
) -> NDArray[Any]:
    """An array from a file, checked, since the kernels trust their indices. None in `shape` stands for any length."""
    array = arrays.get(name)
    if array is None or array.dtype != dtype or array.ndim != len(shape):
        raise InputError(f"its array {name!r} is missing or of the wrong type")
    if any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)):
        raise InputError(f"its array {name!r} has the wrong shape")
    if not ((array >= low) & (array <= high)).all():
        raise InputError(f"its array {name!r} holds a value out of range")
    return array
