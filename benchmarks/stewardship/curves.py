"""The policy and its rivals at each quota, on the held-out subjects."""

from typing import NamedTuple

import numpy as np

from benchmarks.stewardship.cohorts import Study, filled
from benchmarks.stewardship.rivals import (
    Order,
    Results,
    allocation,
    best_lists,
    efficient_lists,
    follow_list,
    logistic_chances,
)
from trynext import Cohort, SearchPolicy
from trynext.data.schema import UNTRIED
from trynext.evaluation.scoring.replay import replay
from trynext.numerics.arrays import Flags, distinct_rows
from trynext.policy.quotas import QuotaError

QUOTAS = (0.1, 0.2, 0.3, 0.4, 0.5)
DELTA = 0.02
POLICY, WHOLE_LISTS, SHORT_LISTS = "trynext", "Best whole lists", "Best lists that may end early"
BY_LOT, BY_CATEGORY = "Regression and programme", "The same, one drug for a category"

# By quota and method. A method that cannot meet a quota has None.
Curves = dict[float, dict[str, Results | None]]


class Findings(NamedTuple):
    study: Study
    searches: Curves
    first_choices: Curves


def measure(study: Study, seed: int) -> Findings:
    policy = SearchPolicy(delta=DELTA, random_state=seed).fit(study.training)
    return Findings(study, _searches(study, policy), _first_choices(study, policy.with_settings(max_trials=1)))


def _searches(study: Study, policy: SearchPolicy) -> Curves:
    """Lists that may end early may miss as many training subjects as the policy does."""
    training, held_out, reserved = filled(study.training), filled(study.held_out), _reserved(study)
    (own, theirs), top = study.categories(), len(training.schema.scale.levels) - 1
    offers = []
    for category in range(own.max() + 1):
        panel = np.flatnonzero((study.training.outcomes[own == category] != UNTRIED).any(axis=0)).tolist()
        offers.append(efficient_lists(training.outcomes[own == category], panel, reserved, top))
    whole = [{order: row for order, row in one.items() if len(order) == max(map(len, one))} for one in offers]

    def follow(orders: list[Order] | None) -> Results | None:
        if orders is None:
            return None
        each = np.array([follow_list(order, held_out.outcomes, reserved, top) for order in orders], float)
        return Results(*each[theirs, :, np.arange(len(held_out))].T)

    curves: Curves = {}
    for quota in QUOTAS:
        try:
            limited = policy.with_settings(quotas={study.reserved: quota})
        except QuotaError:
            limited = None
        uses, misses = quota * len(training), limited and (1 - _replayed(limited, training, reserved).found).sum()
        curves[quota] = {
            POLICY: limited and _replayed(limited, held_out, reserved),
            WHOLE_LISTS: follow(best_lists(whole, uses, 0)),
            SHORT_LISTS: limited and follow(best_lists(offers, uses, misses)),
        }
    return curves


def _first_choices(study: Study, policy: SearchPolicy) -> Curves:
    """The programme is solved for the held-out subjects' own covariates, so it meets the quota exactly."""
    training, held_out, reserved = filled(study.training), filled(study.held_out), _reserved(study)
    chances, (own, theirs) = logistic_chances(training, held_out), study.categories()
    first, kind, sizes = distinct_rows(chances.view(np.int32))
    works = held_out.outcomes == len(training.schema.scale.levels) - 1
    found = held_out.outcomes == held_out.outcomes.max(axis=1, keepdims=True)

    def results(shares: np.ndarray) -> Results:
        return Results(np.ones(len(shares)), shares @ reserved, *((shares * one).sum(axis=1) for one in (found, works)))

    curves: Curves = {}
    for quota in QUOTAS:
        curves[quota] = {
            POLICY: _replayed(policy.with_settings(quotas={study.reserved: quota}), held_out, reserved),
            BY_LOT: results(allocation(chances[first], sizes, reserved, quota, whole=False)[kind]),
        }
        if training.schema.covariates == study.lists_by:
            by_category = logistic_chances(training, training.take(np.unique(own, return_index=True)[1]))
            shares = allocation(by_category, np.bincount(own), reserved, quota, whole=True)
            curves[quota][BY_CATEGORY] = results(shares[theirs])
    return curves


def _reserved(study: Study) -> Flags:
    return np.isin(study.training.schema.treatments, study.reserved)


def _replayed(policy: SearchPolicy, cohort: Cohort, reserved: Flags) -> Results:
    (done,), top = replay([policy], cohort), len(cohort.schema.scale.levels) - 1
    covered = cohort.outcomes[np.arange(len(cohort)), done.choices[:, 0]] == top
    return Results(*np.array([done.trials, done.given[:, reserved].any(axis=1), ~done.missed, covered], float))
