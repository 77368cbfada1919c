"""From each subject's scores to a policy's figures, each with the limits and the grain that its interval needs."""

import math
from dataclasses import dataclass

import numpy as np

from trynext.data.cells.text import number_in
from trynext.data.scale import Scale
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.scores import Scores
from trynext.models.sampled import marks_above
from trynext.numerics.arrays import Floats
from trynext.policy.settings import Settings


@dataclass(frozen=True)
class AfterTrial:
    """The subjects after `trial` trials, or at their stop if that came sooner.

    `best` is the mean best outcome so far. Measurements and numeric levels keep their own values, and other levels
    count from 0 for the worst. `regret` is the mean gap from that to the subject's best possible outcome. `levels`
    gives the share whose best is each level, if there are levels, and `searching` the share who go on to another trial.
    """

    trial: int
    best: Estimate
    levels: dict[str, float]
    searching: float
    regret: Estimate

    def to_dict(self) -> dict[str, object]:
        return {**vars(self), "best": self.best.to_dict(), "levels": dict(self.levels), "regret": self.regret.to_dict()}


def headline(scores: Scores, settings: Settings) -> tuple[Estimate, Estimate, Estimate]:
    """Efficacy, trials and cost."""
    costs, widest, dearest = np.sort(settings.costs), settings.actions.widest, cost_step(scores, settings)
    most = min(settings.max_trials or len(costs), len(costs))
    limits = (0, math.inf) if scores.is_paid else (costs[0], min(costs[-most * widest :].sum(), most * dearest))
    return (
        scores.measure(~scores.missed).share(),
        scores.measure(scores.trials).estimate(1.0, float(most)),
        scores.measure(scores.cost).estimate(float(limits[0]), float(limits[1]), dearest),
    )


def cost_step(scores: Scores, settings: Settings) -> float:
    """About how much more a subject costs who fares otherwise."""
    return float(scores.cost[:, 0].mean() if scores.is_paid else settings.actions.costs.max())


def over_budget(scores: Scores, settings: Settings) -> Estimate | None:
    if settings.budget is None:
        return None
    return scores.measure(scores.cost > settings.budget * (1 + 1e-9)).share()


def gap_limits(scores: Scores, scale: Scale) -> tuple[float, float]:
    """The widest gap between two outcomes, and about how far one moves for a subject who fares otherwise."""
    span = scale.values[-1] - scale.values[0]
    return (math.inf, float(scores.spread.mean())) if scale.continuous else (span, span)


def mean_regret(scores: Scores, scale: Scale, regrets: Floats | None = None) -> Estimate:
    """That at the stop, unless other `regrets` are given."""
    return scores.measure(scores.regret if regrets is None else regrets).estimate(0.0, *gap_limits(scores, scale))


def first_choice(scores: Scores, scale: Scale, settings: Settings) -> Estimate:
    """The share of the subjects whose first trial gives the best level or, to within ε, their best measurement."""
    if scale.continuous:
        return scores.measure(scores.possible <= marks_above(scores.best_so_far[..., 0], settings.rule.epsilon)).share()
    return scores.covered.share()


def best_by_trial(scores: Scores, scale: Scale) -> tuple[AfterTrial, ...]:
    values, step, progress = outcome_values(scale), gap_limits(scores, scale)[1], []
    for trial in range(1, scores.trials[:, 0].max() + 1):
        if scale.continuous:
            found, levels = scores.best_so_far[..., trial - 1], {}
            best = scores.measure(scale.sign * found).estimate(-math.inf, math.inf, step)
        else:
            level = (scores.reached <= trial).sum(axis=-1)
            best = scores.measure(values[level]).estimate(float(values.min()), float(values.max()), step)
            shares = np.bincount(level[:, 0].ravel(), minlength=len(values)) / level[:, 0].size
            found, levels = np.array(scale.values)[level], dict(zip(scale.levels, shares.tolist(), strict=True))
        searching, regret = (scores.trials[:, 0] > trial).mean(), mean_regret(scores, scale, scores.possible - found)
        progress.append(AfterTrial(trial, best, levels, float(searching), regret))
    return tuple(progress)


def outcome_values(scale: Scale) -> Floats:
    """A scale negates numeric levels where lower is better. A mean of those should read as the outcome does."""
    negated = [number_in(level, "point") for level in scale.levels] == [-value for value in scale.values]
    values = np.array(scale.values, np.float64)
    return 0.0 - values if negated else values
