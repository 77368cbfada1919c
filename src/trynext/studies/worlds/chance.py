"""Seeded draws."""

import zlib

import numpy as np
from numpy.typing import NDArray

from trynext.messages.arguments import whole_number


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that one seed may serve a world, its subjects and its prescriber."""
    whole_number("--seed", seed, least=0)
    return np.random.default_rng([zlib.crc32(purpose.encode()), seed])


def draw(weights: NDArray[np.float64], random: np.random.Generator) -> NDArray[np.intp]:
    """One column for each row of `weights`, with a chance in proportion to its weight."""
    totals = weights.cumsum(axis=1)
    return (totals <= random.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
