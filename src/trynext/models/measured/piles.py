"""Values inside a continuous scale that a treatment gives again and again, such as a change of exactly 0.

Each takes up a stretch of that treatment's latent scale, so its draws hit the value exactly, and a tie is no gain.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from trynext.data.limits import MAX_AMOUNT
from trynext.messages.errors import InputError
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints

# A pile has this many of a treatment's results, and this share of them.
_FEWEST, _LEAST_SHARE = 5, 0.04
# Rounding repeats neighbouring values too. A pile has well over this many times the results of those beside it.
_STANDS_OUT, _NEIGHBOURS = 3, 2
_MOST_EACH, _WIDEST = 3, 7.0


@dataclass(frozen=True, eq=False)
class Piles:
    """The `values` (piles, k) of each treatment, and their latent `widths`, which are 0 where it has fewer piles."""

    values: Floats
    widths: Floats

    @classmethod
    def none(cls, treatments: int) -> Self:
        return cls(*np.empty((2, 0, treatments)))

    @classmethod
    def of(cls, table: Floats, latent: Floats, piled: Flags) -> Self:
        """Each stretch holds its pile's share of a normal distribution that is as wide as the other results."""
        values, widths = np.zeros((2, _MOST_EACH, table.shape[1]))
        for treatment in np.flatnonzero(piled.any(axis=0)):
            tried = ~np.isnan(table[:, treatment])
            distinct, place, counts = np.unique(table[tried, treatment], return_inverse=True, return_counts=True)
            ends = ndtri((np.r_[0, counts.cumsum()] + 0.5) / (counts.sum() + 1))
            is_pile, others = np.isin(distinct, table[piled[:, treatment], treatment]), ~piled[tried, treatment]
            closed = (ends[:-1] / 2 + ends[1:] / 2 - (np.diff(ends) * is_pile).cumsum())[place[others]]
            # Two made-up results keep the spread sensible where there are hardly any others.
            spreads = [
                np.sum((own - own.sum() / max(len(own), 1)) ** 2) for own in (latent[tried, treatment][others], closed)
            ]
            own = np.diff(ends)[is_pile] * np.sqrt((spreads[0] + 2) / (spreads[1] + 1))
            values[: len(own), treatment], widths[: len(own), treatment] = distinct[is_pile], own
        widths *= _WIDEST / np.maximum(widths.sum(axis=0), _WIDEST)
        return cls(values[widths.any(axis=1)], widths[widths.any(axis=1)])

    def shifts(self, values: Floats, treatments: Ints) -> tuple[Floats, Floats]:
        """How far the piles move these values' latent middles, and half the width of the pile that each lies in."""
        shift, half = np.zeros((2, *np.broadcast_shapes(values.shape, treatments.shape)))
        for piles, widths in zip(self.values, self.widths, strict=True):
            shift += np.sign(values - piles[treatments]) * widths[treatments] / 2
            half += (values == piles[treatments]) * widths[treatments] / 2
        return shift, half

    def to_arrays(self) -> Arrays:
        return {"piles": self.values, "pile_widths": self.widths} if len(self.values) else {}

    @classmethod
    def from_arrays(cls, arrays: Arrays, treatments: int) -> Self:
        if "piles" not in arrays:
            return cls.none(treatments)
        values = stored(arrays, "piles", np.float64, (None, treatments), -MAX_AMOUNT, MAX_AMOUNT)
        if len(values) > _MOST_EACH:
            raise InputError("its scale of measurements has too many piles")
        return cls(values, stored(arrays, "pile_widths", np.float64, values.shape, 0, 2 * _WIDEST))


def piled_cells(table: Floats, bounds: Floats) -> Flags:
    """The results (n, k) that lie in a pile between the bounds."""
    piled = np.zeros(table.shape, bool)
    for treatment, column in enumerate(table.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        is_large = (
            (counts >= max(_FEWEST, _LEAST_SHARE * counts.sum())) & (distinct > bounds[0]) & (distinct < bounds[1])
        )
        found = [
            place
            for place in np.flatnonzero(is_large).tolist()
            if counts[place] >= _STANDS_OUT * (_beside(counts, place) + 1)
        ]
        piled[:, treatment] = np.isin(column, distinct[sorted(found, key=lambda place: -counts[place])[:_MOST_EACH]])
    return piled


def _beside(counts: NDArray[Any], place: int) -> float:
    others = np.r_[counts[max(place - _NEIGHBOURS, 0) : place], counts[place + 1 : place + 1 + _NEIGHBOURS]]
    return float(np.median(others)) if len(others) else 0.0
