"""Seeded draws, and the checks of settings that the simulators share."""

import zlib
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from trynext.errors import InputError


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that one seed may serve a world, its subjects and its prescriber."""
    require_count("seed", seed, least=0)
    return np.random.default_rng([zlib.crc32(purpose.encode()), seed])


def draw(weights: NDArray[np.float64], random: np.random.Generator) -> NDArray[np.intp]:
    """One column for each row of `weights`, with a chance in proportion to its weight."""
    totals = weights.cumsum(axis=1)
    return (totals <= random.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)


def require_count(name: str, value: int, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or value < least or (most is not None and value > most):
        allowed = f"of {least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")


def require_between(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {value:g}.")
