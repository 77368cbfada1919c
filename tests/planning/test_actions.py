"""Combinations, caps and the prices of reserved groups, against a plain-Python search."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search
from plain_trials import PlainTrials, any_up_to, world_of

from trynext.models.costs import TrialCosts
from trynext.models.mixture import Mixture
from trynext.planning import lookahead
from trynext.planning.actions import Actions
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.penalty import FarPenaltyPlan, PenaltyPlan
from trynext.planning.plan import STOP
from trynext.planning.planners import plan_for
from trynext.planning.search import Search, StopRule
from trynext.planning.totals import BEST, COST, CUT, DRUGS, USE


def problem(seed, treatments=None):
    """A third have costs. Many have a cap, an exclusion, a slack or reserved groups."""
    random = np.random.default_rng(seed)
    treatments, levels = treatments or int(random.integers(3, 5)), int(random.integers(2, 4))
    belief, has_costs = random_mixture(random, treatments, levels), seed % 3 == 0
    costs = random.uniform(0.2, 3, treatments) if has_costs else np.ones(treatments)
    several = [parts for parts in any_up_to(3, range(treatments)) if len(parts) > 1 and random.random() < 0.5]
    several, allowed = several * (seed % 4 > 0), np.arange(treatments) != random.integers(3 * treatments)
    groups = [(0,), (1, 2)][: random.integers(3)]
    search = Search(
        belief,
        random.choice([0.5, 1, 2], levels).cumsum(),
        allowed,
        costs,
        StopRule(random.choice([0, 0.05, 0.3]), random.choice([0, 0, 1])),
        max_trials=random.choice([None, 1, 2, 3]),
        combined=Actions.of(costs, several, has_costs),
        reserved=np.array([np.isin(range(treatments), group) for group in groups], bool).reshape(-1, treatments),
        prices=random.choice([0.1, 0.5, 4], len(groups)),
        miss_price=random.choice([20, 1e6]),
    )
    plain = PlainTrials(
        world_of(belief.weights, belief.components),
        [parts for parts in [*any_up_to(1, range(treatments)), *several] if allowed[list(parts)].all()],
        lambda parts: costs[list(parts)].sum() if has_costs else 1,
        search.rule.delta,
        groups=groups,
        values=search.values,
        epsilon=search.rule.epsilon,
    )
    weights = (search.miss_price * search.actions.costs.max(), 1, 0, *search.prices)
    return search, plain, weights


def figures(totals):
    return np.array([totals[CUT], totals[COST], totals[DRUGS], *totals[USE:]])


def followed(plain, plan):
    def choose(history, left):
        choice = plan.act(np.array([history], np.int8), left)[0]
        return () if choice == STOP else plan.search.actions.parts_of(choice)

    return plain.follow(choose, plain.start, plan.search.cap)


@pytest.mark.parametrize("seed", range(80))
def test_exact_has_the_least_loss_and_then_the_fewest_drugs(seed):
    search, plain, weights = problem(seed)
    plan, least = ExactPlan(search), plain.least(plain.start, search.cap, weights)
    own = followed(plain, plan)
    assert own @ weights == pytest.approx(least @ weights, rel=1e-9)
    assert search.actions.widest == 1 or own[2] == pytest.approx(least[2], abs=1e-6)
    totals = plan.remaining(search.start, search.cap).totals
    assert figures(totals) == pytest.approx(own, abs=1e-9)
    assert totals == pytest.approx(walk(plan, search.start[None], search.cap).totals[0], abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_no_single_policy_beats_exact(seed):
    search, plain, weights = problem(seed, treatments=3)
    lowest = min(one @ weights for one in plain.all_policies(plain.start, search.cap))
    assert followed(plain, ExactPlan(search)) @ weights == pytest.approx(lowest, rel=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_lookahead_lies_between_exact_and_greedy_and_both_count_truly(seed, monkeypatch):
    monkeypatch.setattr(lookahead, "_ENDGAME_STATES", 3)
    search, plain, weights = problem(seed)
    losses = []
    for plan in (ExactPlan(search), LookaheadPlan(search), GreedyPlan(search)):
        own = followed(plain, plan)
        assert figures(plan.remaining(search.start, search.cap).totals) == pytest.approx(own, abs=1e-9)
        losses.append(own @ weights)
    assert losses[0] <= losses[1] * (1 + 1e-9) <= losses[2] * (1 + 2e-9)


@pytest.mark.parametrize("seed", range(15))
def test_penalty_makes_the_most_of_its_cap_and_combinations(seed):
    search, plain, _ = problem(seed)
    search = replace(search, penalty=0.1, reserved=None, prices=np.zeros(0))

    def utility(history, left):
        going = [
            sum(p * utility(after, left - 1) for after, p in plain.results(history, parts)) - 0.1 * plain.cost(parts)
            for parts in (plain.open(history) if left else ())
        ]
        return max(going + [search.values[max(history)]] * (max(history) >= 0))

    totals = PenaltyPlan(search).remaining(search.start, search.cap).totals
    assert totals[BEST] - 0.1 * totals[COST] == pytest.approx(utility(plain.start, search.cap))


@pytest.mark.parametrize("seed", range(10))
def test_a_stepwise_model_takes_a_cap(seed):
    search = replace(random_search(seed, stepwise=True, bound="exact", treatments=4), max_trials=2, miss_price=50)
    plain = PlainSearch(search)

    def loss(history, left):
        if plain.may_stop(history) or not left:
            return 0 if plain.may_stop(history) else search.miss_cost * plain.chance(history)
        later = (plain.expected(history, a, lambda then: loss(then, left - 1)) for a in plain.open(history))
        return min(search.costs[a] + rest for a, rest in zip(plain.open(history), later, strict=True))

    plan = ExactPlan(search)
    assert plan.remaining(search.start, 2).totals @ plan.weights == pytest.approx(loss(plain.start, 2))


@pytest.mark.parametrize("seed", range(10))
def test_a_cap_that_the_plan_never_needs_changes_nothing(seed):
    search = replace(random_search(seed, bound="exact", treatments=4), rule=StopRule(0.6))
    plain, plan = PlainSearch(search), ExactPlan(search)

    def longest(history):
        choice = plan.choose(np.array([history], np.int8))[0]
        later = ((*history[:choice], y, *history[choice + 1 :]) for y in plain.levels)
        return 0 if choice == STOP else 1 + max(map(longest, later))

    capped = ExactPlan(replace(search, max_trials=longest(plain.start)))
    totals = capped.remaining(search.start, capped.search.cap).totals
    assert totals == pytest.approx(plan.remaining(search.start, search.cap).totals)


def test_a_cap_of_two_takes_the_pair_that_covers_most_though_neither_is_best_alone():
    works = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]], float)
    belief = Mixture(np.array([0.3, 0.3, 0.21, 0.19]), np.stack([1 - works, works], axis=1))
    search = Search(belief, np.arange(2.0), np.ones(3, bool), np.ones(3), StopRule(0), max_trials=2)
    assert ExactPlan(search).choose(search.start[None])[0] == 1
    assert ExactPlan(search).remaining(search.start, 2).totals[[CUT, COST]] == pytest.approx([0, 1.49])
    assert ExactPlan(replace(search, max_trials=1)).choose(search.start[None])[0] == 0


@pytest.mark.parametrize("planner", [ExactPlan, LookaheadPlan, GreedyPlan])
def test_a_second_drug_that_adds_nothing_is_not_given(planner):
    works = np.array([[0, 0], [1, 1], [1, 0]], float)
    belief = Mixture(np.ones(2), np.stack([1 - works, works], axis=1))
    actions = Actions.of(np.ones(3), any_up_to(2, range(3))[3:], False)
    search = Search(belief, np.arange(2.0), np.ones(3, bool), np.ones(3), StopRule(0), combined=actions)
    assert actions.parts_of(planner(search).choose(search.start[None])[0]) == [1]


def with_real_costs(seed):
    """Failures cost more than successes, and most have a budget."""
    search, plain, _ = problem(3 * seed)
    random = np.random.default_rng(seed)
    real = search.costs[:, None] * np.sort(random.uniform(0.5, 2, (len(search.costs), len(search.values))))[:, ::-1]
    budget = random.choice([None, 0.1, 3, 5])
    search = replace(
        search,
        result_costs=TrialCosts(real, np.arange(real.shape[1])),
        budget=budget,
        reserved=None,
        prices=np.zeros(0),
        miss_price=20,
    )

    def loss(history, left, choose):
        def paid(results):
            return sum(real[a, y] for a, y in enumerate(results) if y >= 0)

        if max(history) >= 0 and plain.chance(history) <= plain.delta + 1e-10:
            return 0
        totals = {
            parts: sum(p * paid(then) for then, p in plain.results(history, parts)) for parts in plain.open(history)
        }
        most = np.inf if budget is None else max(budget, min(totals.values())) if max(history) < 0 else budget
        fitting = [parts for parts in totals if left and totals[parts] <= most + 1e-9]
        if not fitting:
            return search.miss_cost * plain.chance(history)
        return min(
            totals[parts]
            - paid(history)
            + sum(p * loss(then, left - 1, choose) for then, p in plain.results(history, parts))
            for parts in choose(history, left, fitting)
        )

    return search, partial(loss, plain.start, search.cap)


@pytest.mark.parametrize("seed", range(30))
def test_costs_by_result_and_a_budget(seed, monkeypatch):
    monkeypatch.setattr(lookahead, "_ENDGAME_STATES", 3)
    search, loss = with_real_costs(seed)
    for plan in (ExactPlan(search), LookaheadPlan(search), GreedyPlan(search)):

        def own_choice(history, left, fitting, plan=plan):
            parts = tuple(search.actions.parts_of(plan.act(np.array([history], np.int8), left)[0]))
            assert parts in fitting
            return [parts]

        assert plan.remaining(search.start, search.cap).totals @ plan.weights == pytest.approx(loss(own_choice))
    exact = ExactPlan(search)
    assert exact.remaining(search.start, search.cap).totals @ exact.weights == pytest.approx(loss(lambda *at: at[2]))


def test_penalty_plans_for_any_number_of_treatments_and_comes_close_to_the_best(monkeypatch):
    monkeypatch.setattr(lookahead, "_ENDGAME_STATES", 3)
    gaps = []
    for seed in range(8):
        belief = random_mixture(np.random.default_rng(seed), 6, 3)
        search = Search(belief, np.arange(3.0), np.ones(6, bool), np.ones(6), StopRule(0), penalty=0.05 + seed / 30)
        best, far = PenaltyPlan(search), FarPenaltyPlan(search)
        gaps.append((walk(far, search.start[None], 7).totals[0] - best.remaining(search.start, 7).totals) @ far.weights)
    assert -1e-9 < min(gaps) <= np.mean(gaps) < 0.01

    belief = random_mixture(np.random.default_rng(0), 40, 3)
    search = Search(belief, np.arange(3.0), np.ones(40, bool), np.ones(40), StopRule(0))
    cheap, dear = (
        plan_for("penalty", replace(search, penalty=price)).remaining(search.start, 41).trials for price in (0.05, 3)
    )
    assert cheap > dear == 1
