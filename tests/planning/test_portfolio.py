from dataclasses import replace

import numpy as np
import pytest

from trynext import SearchPolicy, evaluate
from trynext.evidence.examples import Examples
from trynext.models.mixture import Mixture
from trynext.planning.baselines import portfolio
from trynext.planning.search import Search, StopRule
from trynext.studies.worlds.traits import TraitWorld

# t1 and t2 are twins that work for 60%, t3 works for 30% whom they fail, and t4 for 40% of whom few need it.
KINDS = np.array([[1, 1, 0, 1], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], np.int8)
SHARES = [0.3, 0.3, 0.3, 0.1]


def panel(subjects, categorical=0):
    drawn = np.random.default_rng(0).choice(4, subjects, p=SHARES)
    world = TraitWorld(0, treatments=4, levels=2, categorical=categorical)
    return replace(world.panel(subjects, 0), outcomes=KINDS[drawn])


def order(cohort, given=None, **settings):
    policy, tried = SearchPolicy("table", "portfolio", **settings).fit(cohort), {}
    while treatment := policy.next(given, tried).treatment:
        tried[treatment] = 0
    return [name.replace("t2", "t1") for name in tried]


@pytest.mark.parametrize("seed", range(4))
def test_each_entry_has_the_most_gain_for_its_cost(seed):
    random = np.random.default_rng(seed)
    values, weights = random.normal(size=(200, 7)).astype(np.float32), random.dirichlet(np.ones(200))
    costs, best, expected = random.uniform(1, 3, 7), values.min(axis=1), []
    for _ in range(7):
        expected.append(max(range(7), key=lambda one: weights @ (values[:, one] - best).clip(0) / costs[one]))
        best = np.maximum(best, values[:, expected[-1]])
    search = Search(Mixture(np.ones(1), np.full((7, 2, 1), 0.5)), np.arange(2.0), np.ones(7, bool), costs, StopRule(0))
    assert portfolio(Examples(values, weights), search, np.zeros(7)).tolist() == expected


def test_a_twin_comes_last_and_a_dear_treatment_later():
    assert order(panel(500)) == ["t1", "t3", "t4", "t1"]
    assert order(panel(500), costs={"t3": 5}) == ["t1", "t4", "t3", "t1"]


def test_a_log_that_stops_at_success_gives_the_list_of_its_complete_table():
    whole = panel(3000)
    steps = np.random.default_rng(1).random((3000, 4)).argsort(axis=1).astype(np.int16)
    made = steps <= np.where(whole.outcomes == 1, steps, 4).min(axis=1, keepdims=True)
    log = replace(whole, outcomes=np.where(made, whole.outcomes, -1), steps=np.where(made, steps, -1))
    assert order(log) == ["t1", "t3", "t4", "t1"]


@pytest.mark.parametrize(("subjects", "first"), [(2, "t1"), (40, "t3")])
def test_a_category_gets_its_own_list_once_it_has_the_subjects_for_it(subjects, first):
    cohort = panel(500, categorical=1)
    cohort.categories[:] = np.arange(500)[:, None] < subjects
    cohort.outcomes[:subjects] = KINDS[2]
    assert order(cohort, {"kind1": "b"})[0] == first


def test_the_list_keeps_to_a_quota_and_takes_combinations():
    cohort, policy = panel(500), SearchPolicy("table", "portfolio", quotas={("t1", "t2"): 0.7})
    found = evaluate(policy.fit(cohort), cohort)
    assert (found.quotas[0].use.estimate <= 0.7, found.efficacy.estimate) == (True, 1)
    assert SearchPolicy(planner="portfolio", together=2).fit(cohort).next().treatments == ["t1", "t3"]
