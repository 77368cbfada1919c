from dataclasses import replace

import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search

from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.plan import STOP
from trynext.planning.search import Search, StopRule
from trynext.planning.shortlist.plan import ShortlistPlan
from trynext.planning.shortlist.shortlist import Shortlist
from trynext.planning.simulation import simulate
from trynext.planning.totals import COST

DELTAS = (0.3, 0, 0.05)


def plain_searches(count):
    searches = (random_search(seed, bound="exact", treatments=5) for seed in range(count))
    return [search for search in searches if search.is_plain]


def hopeful(search, seed):
    """As a cautious belief, whose ρ rests on higher chances than its choices do."""
    belief = search.belief
    optimistic = (
        0.8 * belief.components + 0.2 * random_mixture(np.random.default_rng(seed), 5, belief.levels).components
    )
    return replace(search, belief=Mixture(belief.weights, belief.components, optimistic=optimistic))


@pytest.mark.parametrize("search", plain_searches(24))
@pytest.mark.parametrize("is_cautious", [False, True])
def test_a_shortlist_of_one_is_greedy_and_one_of_all_is_exact(search, is_cautious):
    search = hopeful(search, 0) if is_cautious else search
    outcomes = np.random.default_rng(0).integers(len(search.values), size=(60, 5)).astype(np.int8)
    searches = [replace(search, rule=replace(search.rule, delta=delta)) for delta in DELTAS]
    limits = [one.rule.limit for one in searches]
    found = Shortlist(search, limits * 2, [5] * 3 + [1] * 3).follow([search.belief] * 2, [outcomes[:9], outcomes[9:]])
    for place, plan in enumerate([*map(ExactPlan, searches), *map(GreedyPlan, searches)]):
        expected = simulate(plan, outcomes)
        same = (found.choices[place] == expected.choices).all(axis=1)
        assert found.chances[place][same] == pytest.approx(expected.chance[same], abs=1e-9)
        assert same.all() or isinstance(plan, ExactPlan)
        # Exact plans may part only at a tie.
        for row in np.flatnonzero(~same):
            step = (found.choices[place, row] != expected.choices[row]).argmax()
            history = np.where(np.isin(range(5), expected.choices[row, :step]), outcomes[row], -1).astype(np.int8)
            both = np.array([found.choices[place, row, step], expected.choices[row, step]], np.int64)
            assert STOP not in both
            assert np.ptp(plan.totals_trying(history, search.cap, both).totals[:, COST]) < 1e-6


@pytest.mark.parametrize("search", plain_searches(12))
def test_a_short_shortlist_stops_just_where_the_rule_allows(search):
    plain, outcomes = PlainSearch(search), np.random.default_rng(1).integers(len(search.values), size=(30, 5))
    found = Shortlist(search, [search.rule.limit], [2]).follow([search.belief], [outcomes.astype(np.int8)])
    for choices, row in zip(found.choices[0], outcomes.tolist(), strict=True):
        history = plain.start
        for choice in choices[choices != STOP]:
            assert choice in plain.open(history)
            assert not plain.may_stop(history)
            history = (*history[:choice], row[choice], *history[choice + 1 :])
        assert plain.may_stop(history)


def test_lookahead_over_a_shortlist_comes_close_to_exact():
    costs = np.zeros(3)
    for seed in range(6):
        belief = random_mixture(np.random.default_rng(seed), 9, 3, classes=6)
        search = Search(belief, np.arange(3.0), np.ones(9, bool), np.ones(9), StopRule(0.05))
        plans = ExactPlan(search), ShortlistPlan(search), GreedyPlan(search)
        assert plans[1].shortlist_size == 6
        own = [walk(plan, search.start[None], search.cap).totals[0, COST] for plan in plans]
        assert plans[1].remaining(search.start, search.cap).cost == pytest.approx(own[1], rel=0.1)
        costs += own
    assert costs[0] <= costs[1] < costs[0] * 1.005 < costs[2]


def test_merged_classes_and_longer_shortlists_come_close_to_exact_and_each_delta_goes_its_own_way():
    random = np.random.default_rng(0)
    kinds = random_mixture(random, 10, 3, classes=12).components * np.array([4, 1, 1])[:, None]
    blurred = kinds.repeat(30, axis=2) * random.lognormal(0, 0.3, (10, 3, 360))
    belief = Mixture(random.dirichlet(np.ones(360)), blurred / blurred.sum(axis=1, keepdims=True))
    searches = [Search(belief, np.arange(3.0), np.ones(10, bool), np.ones(10), StopRule(delta)) for delta in DELTAS]
    outcomes = random.choice(3, (40, 10), p=[0.8, 0.15, 0.05]).astype(np.int8)
    together = Shortlist(searches[0], [one.rule.limit for one in searches], [6] * 3).follow([belief], [outcomes])
    costs = np.zeros(3)
    for search, choices in zip(searches, together.choices, strict=True):
        plan = ShortlistPlan(search)
        assert (simulate(plan, outcomes).choices == choices).all()
        plans = ExactPlan(search), plan, GreedyPlan(search)
        costs += [walk(one, search.start[None], search.cap).totals[0, COST] for one in plans]
    assert costs[0] <= costs[1] < costs[0] * 1.005 < costs[2] / 1.03
    assert len(plan._decide(search.start)[1]) == 9
