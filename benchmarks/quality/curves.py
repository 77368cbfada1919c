"""The trade-off between trials and efficacy, as δ or a cap on trials varies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trynext import Cohort, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.numerics.arrays import Floats
from trynext.planning.simulation import Replay

DELTAS = (0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.65, 0.8, 1)


class Curve(NamedTuple):
    """One point for each setting. `early` is the share of subjects who were stopped while better was possible."""

    trials: Floats
    misses: Floats
    early: Floats

    @classmethod
    def of(cls, replays: Sequence[Replay], weights: Floats | None = None) -> "Curve":
        figures = [(one.trials, one.missed, one.missed | (one.chance > 0)) for one in replays]
        return cls(*np.average(figures, axis=2, weights=weights).T)

    @classmethod
    def mean(cls, curves: Sequence["Curve"]) -> "Curve":
        return cls(*np.mean(curves, axis=0))

    def trials_at(self, efficacy: float) -> float:
        """The fewest trials that reach this efficacy, by one setting or between two. NaN if none reaches it."""
        trials, misses, allowed = self.trials, self.misses, 1 - efficacy
        safe, unsafe = np.flatnonzero(misses <= allowed), np.flatnonzero(misses > allowed)
        between = [
            np.interp(allowed, misses[[low, high]], trials[[low, high]])
            for low in safe
            for high in unsafe
            if abs(low - high) == 1
        ]
        return float(min([*trials[safe], *between], default=np.nan))


def sweep(policy: SearchPolicy, cohort: Cohort, deltas: Sequence[float] = DELTAS) -> list[Replay]:
    return replay([policy.with_settings(delta=delta) for delta in deltas], cohort)


def capped_lists(policy: SearchPolicy, cohort: Cohort) -> list[Replay]:
    caps = range(len(cohort.schema.treatments), 0, -1)
    return replay([policy.with_settings(planner="ranked", max_trials=cap) for cap in caps], cohort)


def resamples(runs: int) -> list[np.ndarray]:
    """Bootstrap samples of the runs, for standard errors of figures that are read off a mean curve."""
    return list(np.random.default_rng(0).integers(runs, size=(200, runs)))
