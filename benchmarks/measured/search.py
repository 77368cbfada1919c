"""Plain searches over held-out subjects whose outcomes are all known, and the fixed list that they must beat."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.models.belief import Belief
from trynext.models.costs import CostModel, TrialCosts
from trynext.models.measured.model import MeasuredModel
from trynext.numerics.arrays import Floats, Ints
from trynext.planning.search import Search, StopRule


class Paths(NamedTuple):
    """Each subject's treatments in order (n, trials), and ρ after each of them."""

    order: Ints
    rho: Floats


def folds(cohort: Cohort, seed: int, count: int = 4) -> Iterator[tuple[Cohort, Cohort]]:
    fold = np.random.default_rng(seed).permutation(len(cohort)) % count
    return ((cohort.take(fold != held), cohort.take(fold == held)) for held in range(count))


def search_of(belief: Belief, epsilon: float, costs: TrialCosts | None = None) -> Search:
    ones = np.ones(belief.treatments)
    return Search(belief, np.zeros(2), ones > 0, ones, StopRule(0, epsilon), result_costs=costs)


def greedy(
    model: MeasuredModel, test: Cohort, trials: int, epsilon: float = 0, costs: CostModel | None = None
) -> Paths:
    """Always take the largest expected improvement, for each unit of expected cost if there are costs."""
    truth = test.oriented
    order, rho = np.zeros((len(test), trials), np.int64), np.zeros((len(test), trials))
    alike: dict[bytes, list[int]] = {}
    for subject in range(len(test)):
        alike.setdefault(model.key(test.profile(subject)), []).append(subject)
    for rows in alike.values():
        belief, prices = model.belief(test.profile(rows[0])), costs and costs.belief(test.profile(rows[0]))
        histories = np.full(truth[rows].shape, np.nan)
        search = search_of(belief, epsilon, prices)
        seen = belief.forecast(histories, search)
        for trial in range(trials):
            index = seen.gains / (seen.costs + 1e-12) if prices else seen.gains
            chosen = order[rows, trial] = np.where(np.isnan(histories), index, -1).argmax(axis=1)
            histories[np.arange(len(rows)), chosen] = truth[rows, chosen]
            seen = belief.forecast(histories, search)
            rho[rows, trial] = seen.rho
    return Paths(order, rho)


def portfolio(train: Cohort, subjects: int, trials: int, per_cost: bool = False) -> Ints:
    """For each subject the same list, in which each entry adds most to those before it. `train` must be complete."""
    table = train.oriented
    prices = train.costs.mean(axis=0) if per_cost and train.costs is not None else 1
    best, order = np.full((len(table), 1), table.min()), []
    for _ in range(trials):
        gains = np.maximum(table - best, 0).mean(axis=0) / prices
        gains[order] = -1
        order.append(int(gains.argmax()))
        best = np.maximum(best, table[:, order[-1:]])
    return np.tile(order, (subjects, 1))


def regrets(test: Cohort, order: Ints) -> Floats:
    """The gap (n, trials) between each subject's best outcome and the best so far."""
    truth = test.oriented
    return truth.max(axis=1, keepdims=True) - np.maximum.accumulate(np.take_along_axis(truth, order, axis=1), axis=1)


def early_misses(test: Cohort, paths: Paths, delta: float, epsilon: float) -> tuple[int, int]:
    """The searches that stop with something untried, and those of them that leave a gain of more than ε."""
    may_stop = (paths.rho <= delta)[:, : len(test.schema.treatments) - 1]
    early = may_stop.any(axis=1)
    left = regrets(test, paths.order)[np.arange(len(test)), may_stop.argmax(axis=1)]
    return int(early.sum()), int((early & (left > epsilon + 1e-9)).sum())


def within_budget(test: Cohort, order: Ints, budget: float) -> Floats:
    """Each subject's regret after the trials that end within the budget. The first always counts."""
    assert test.costs is not None
    finished = (np.take_along_axis(test.costs, order, axis=1).cumsum(axis=1) <= budget).sum(axis=1)
    return regrets(test, order)[np.arange(len(test)), np.maximum(finished - 1, 0)]
