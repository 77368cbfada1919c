from dataclasses import replace

import numpy as np
import pytest
from plain_search import random_mixture

from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.plan import STOP
from trynext.planning.planners import plan_for
from trynext.planning.search import Search, StopRule
from trynext.planning.totals import COST


def search_of(belief, delta=0.05, costs=None):
    treatments = belief.treatments
    costs = np.ones(treatments) if costs is None else costs
    return Search(belief, np.arange(float(belief.levels)), np.ones(treatments, bool), costs, StopRule(delta))


def cost_of(plan):
    return walk(plan, plan.search.start[None], plan.search.cap).totals[0, COST]


@pytest.mark.slow
def test_it_lies_between_exact_and_greedy_and_close_to_exact():
    ratios = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        search = search_of(random_mixture(random, 10, 3, classes=8), costs=random.uniform(0.5, 3, 10) ** (seed % 2))
        exact, lookahead, greedy = (cost_of(plan(search)) for plan in (ExactPlan, LookaheadPlan, GreedyPlan))
        assert exact - 1e-9 <= lookahead <= greedy + 1e-9
        ratios.append([lookahead / exact, greedy / exact])
    lookahead, greedy = np.mean(ratios, axis=0)
    assert lookahead < 1.01
    assert lookahead < greedy


def test_it_avoids_the_trap_of_example_1_among_many_useless_treatments():
    works = np.zeros((30, 4))
    works[:3] = [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1]]
    search = search_of(Mixture(np.array([0.2, 0.15, 0.2, 0.45]), np.stack([1 - works, works], axis=1)), delta=0)
    assert GreedyPlan(search).remaining(search.start, search.cap).trials == pytest.approx(1.5)
    assert LookaheadPlan(search).remaining(search.start, search.cap).trials == pytest.approx(1.4)


def test_with_a_hundred_treatments_it_obeys_the_stop_rule_and_builds_no_table():
    search = search_of(random_mixture(np.random.default_rng(0), 100, 3), delta=0.3)
    plan, history = plan_for("auto", search), search.start
    assert plan.name == "lookahead"
    assert plan.remaining(history, search.cap).is_estimate
    for _ in range(5):
        choice = plan.choose(history[None])[0]
        assert (choice == STOP) == search.look(history[None]).may_stop[0]
        assert history[choice] == -1
        history[choice] = 0
    assert search.belief.nbytes == 0


def test_expected_trials_that_are_not_called_an_estimate_are_exact():
    search = search_of(random_mixture(np.random.default_rng(3), 10, 3))
    plan = LookaheadPlan(search)
    remaining = plan.remaining(search.start, search.cap)
    assert not remaining.is_estimate
    assert remaining.cost == pytest.approx(cost_of(plan))


def test_auto_is_exact_where_that_fits():
    assert plan_for("auto", search_of(random_mixture(np.random.default_rng(0), 12, 3))).name == "exact"


def test_auto_takes_a_shortlist_where_the_tables_of_all_profiles_would_be_too_much_work():
    search = search_of(random_mixture(np.random.default_rng(0), 12, 3))
    assert [plan_for("auto", replace(search, profiles=count)).name for count in (30, 40)] == ["exact", "lookahead"]
    assert plan_for("exact", replace(search, profiles=40)).name == "exact"
    small = replace(search_of(random_mixture(np.random.default_rng(0), 6, 3)), profiles=10**6)
    assert plan_for("auto", small).name == "exact"
