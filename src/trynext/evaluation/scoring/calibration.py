"""The policy's own chance of better at its stops, against the misses that followed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.scores import Scores
from trynext.messages.notice import Notice, Share
from trynext.numerics.arrays import Flags

_EDGES = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
_ROUNDING = 1e-6


@dataclass(frozen=True)
class CalibrationBin:
    """The stops with a ρ from `low` to `high`: how many, their mean ρ, and the share that were misses."""

    low: float
    high: float
    subjects: float
    predicted: float
    missed: Estimate

    def to_dict(self) -> dict[str, object]:
        return {**vars(self), "missed": self.missed.to_dict()}


@dataclass(frozen=True)
class Calibration:
    """`predicted` is the miss rate that the policy expects over all subjects, and `missed` the one found.

    The `bins` hold the stops at which something could still have been better.
    """

    predicted: float
    missed: Estimate
    bins: tuple[CalibrationBin, ...]

    @classmethod
    def of(cls, scores: Scores) -> "Calibration":
        bins = []
        for low, high in pairwise(_EDGES):
            inside = (scores.chance > (low and low + _ROUNDING)) & (scores.chance <= high + _ROUNDING)
            if inside[:, 0].mean() * len(inside) >= 0.5:
                bins.append(_bin(scores, inside, low, high))
        return cls(
            float(scores.chance[:, 0].mean(dtype=np.float64)), scores.measure(scores.missed).share(), tuple(bins)
        )

    @property
    def warnings(self) -> list[str]:
        if self.missed.low <= self.predicted:
            return []
        return [
            Notice(
                "The policy is too confident for these subjects: it expects to miss {predicted} of them, but misses "
                "{missed}.",
                predicted=Share(self.predicted),
                missed=self.missed.text(".1%"),
            )
        ]

    def to_dict(self) -> dict[str, object]:
        bins = [one.to_dict() for one in self.bins]
        return {"predicted": self.predicted, "missed": self.missed.to_dict(), "bins": bins}


def _bin(scores: Scores, inside: Flags, low: float, high: float) -> CalibrationBin:
    share = float(inside[:, 0].mean())
    rate = scores.missed[:, 0][inside[:, 0]].mean()
    # A ratio of two means, to first order.
    excess = scores.measure(inside * (scores.missed - rate) / share)
    missed = (excess + rate).share(among=share)
    predicted = float(scores.chance[:, 0][inside[:, 0]].mean(dtype=np.float64))
    return CalibrationBin(low, high, share * len(inside), predicted, missed)
