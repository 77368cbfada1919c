from dataclasses import replace

import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search

from trynext import InputError
from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.greedy import GreedyPlan
from trynext.planning.penalty import PenaltyPlan
from trynext.planning.plan import STOP
from trynext.planning.search import Search, StopRule
from trynext.planning.totals import BEST, COST, MISS

both_kinds = pytest.mark.parametrize("stepwise", [False, True])


@both_kinds
@pytest.mark.parametrize("seed", range(40))
def test_it_has_the_least_cost_after_any_history_and_stops_just_where_allowed(seed, stepwise):
    search = random_search(seed, stepwise)
    plain, plan = PlainSearch(search), ExactPlan(search)
    histories = plain.histories()
    np.random.default_rng(seed).shuffle(histories)
    for history, choice in zip(histories, plan.choose(np.array(histories, np.int8)), strict=True):
        assert (choice == STOP) == plain.may_stop(history)
        if choice != STOP:
            assert choice in plain.open(history)
            cost = search.costs[choice] + plain.expected(history, choice, plain.least_cost)
            assert cost == pytest.approx(plain.least_cost(history), abs=1e-9)


@both_kinds
@pytest.mark.parametrize("seed", range(30))
def test_among_all_policies_it_takes_the_cheapest_then_the_safest_then_the_best(seed, stepwise):
    search = random_search(seed, stepwise, bound="exact", treatments=3, levels=3)
    plain = PlainSearch(search)
    policies = np.array(plain.all_policies(plain.start))
    for loss in np.diag([1, 1, -1]):
        policies = policies[policies @ loss <= (policies @ loss).min() + 1e-10]
    assert plain.follow(ExactPlan(search), plain.start)[[COST, MISS, BEST]] == pytest.approx(policies[0])


@both_kinds
@pytest.mark.parametrize("seed", range(20))
def test_its_totals_are_those_of_following_it_whatever_was_asked_before(seed, stepwise):
    search = random_search(seed, stepwise)
    plain, plan = PlainSearch(search), ExactPlan(search)
    histories = [history for history in plain.histories() if plain.open(history)]
    np.random.default_rng(seed).shuffle(histories)
    for history in [*histories[:5], plain.start]:
        assert plan.remaining(np.array(history, np.int8), search.cap).totals[:4] == pytest.approx(
            plain.follow(plan, history), abs=1e-9
        )


@both_kinds
@pytest.mark.parametrize("seed", range(20))
def test_greedy_is_never_cheaper(seed, stepwise):
    search = random_search(seed, stepwise, treatments=5, levels=3)
    assert (
        ExactPlan(search).remaining(search.start, search.cap).cost
        <= GreedyPlan(search).remaining(search.start, search.cap).cost + 1e-9
    )


@both_kinds
@pytest.mark.parametrize("seed", range(30))
def test_the_penalty_planner_has_the_highest_utility(seed, stepwise):
    search = random_search(seed, stepwise)
    plain = PlainSearch(search)
    totals = plain.follow(PenaltyPlan(search), plain.start)
    assert totals[BEST] - search.penalty * totals[COST] == pytest.approx(plain.best_utility(plain.start))


def test_independent_treatments_go_by_chance_for_each_unit_of_cost():
    works, costs = np.array([0.3, 0.5, 0.2, 0.6]), np.array([1, 4, 0.5, 3])
    belief = Mixture(np.ones(1), np.stack([1 - works, works], axis=1)[..., None])
    search = Search(belief, np.arange(2.0), np.ones(4, bool), costs, StopRule(0))
    assert ExactPlan(search).remaining(search.start, search.cap).cost == pytest.approx(
        0.5 + 0.8 * (1 + 0.7 * (3 + 0.4 * 4))
    )


def test_equal_treatments_go_in_the_order_of_their_names():
    belief = Mixture(np.array([0.5, 0.5]), np.tile([[0.9, 0.2], [0.1, 0.8]], (4, 1, 1)))
    plan = ExactPlan(Search(belief, np.arange(2.0), np.ones(4, bool), np.ones(4), StopRule(0)))
    assert plan.choose(np.array([[-1, -1, -1, -1], [0, -1, -1, -1], [-1, 0, 0, -1]], np.int8)).tolist() == [0, 1, 0]


def test_a_history_that_the_model_calls_impossible_gets_an_answer():
    always_works = Mixture(np.ones(1), np.tile([[0.0], [1.0]], (12, 1, 1)))
    search = Search(always_works, np.arange(2.0), np.ones(12, bool), np.ones(12), StopRule(0))
    plan = ExactPlan(search)
    assert plan.choose(search.start[None])[0] == 0
    assert plan.remaining(np.array([0] * 10 + [-1, -1], np.int8), search.cap).trials == pytest.approx(1)


def test_a_table_beyond_the_memory_is_refused_before_it_is_built():
    belief = random_mixture(np.random.default_rng(0), 60, 3)
    search = Search(belief, np.arange(3.0), np.ones(60, bool), np.ones(60), StopRule(0.1))
    with pytest.raises(InputError, match=r"too large for exact.*lookahead"):
        ExactPlan(search).choose(search.start[None])


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_table_follows_equal_treatments_in_one_order_only_and_loses_nothing(seed):
    search = random_search(seed, bound="exact", treatments=5)
    belief = Mixture(search.belief.weights, search.belief.components[[0, 1, 0, 0, 1]])
    search = replace(search, belief=belief, allowed=np.ones(5, bool), costs=np.array([1, 1, 1, 0.9, 1]))
    plan, plain = ExactPlan(search), PlainSearch(search)
    assert plan.remaining(search.start, 6).cost == pytest.approx(plain.least_cost(plain.start))
    assert plan._solution._menu.twins.tolist() == [0, 0, 0b1, 0, 0b10]
