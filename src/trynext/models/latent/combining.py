"""A subject's components from θ and its direct effects: `model._combined`, compiled for many subjects."""

import numpy as np

from trynext.models.latent.simd import four, put
from trynext.numerics.arrays import Floats
from trynext.runtime.compiled import kernel


def combined(theta: Floats, factors: Floats, doubt: float) -> Floats:
    components = np.empty(theta.shape)
    _combine(theta.ravel(), np.ascontiguousarray(factors), doubt, components.ravel())
    return components


@kernel
def _combine(theta: Floats, factors: Floats, doubt: float, into: Floats) -> None:
    """The classes are a multiple of four in number."""
    treatments, levels, draws = factors.shape
    classes, even = len(theta) // factors.size, doubt / levels
    for treatment in range(treatments):
        for draw in range(draws):
            start = (treatment * levels * draws + draw) * classes
            for first in range(start, start + classes, 4):
                total = factors[treatment, 0, draw] * four(theta, first)
                for level in range(1, levels):
                    total = total + factors[treatment, level, draw] * four(theta, first + level * draws * classes)
                scale = (1 - doubt) / total
                for level in range(levels):
                    place = first + level * draws * classes
                    put(into, place, factors[treatment, level, draw] * four(theta, place) * scale + even)
