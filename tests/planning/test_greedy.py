import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search

from trynext.planning.expectation import sampled_walk, walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.plan import STOP
from trynext.planning.search import Search, StopRule
from trynext.planning.totals import TRIALS


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_it_takes_the_highest_score_for_each_unit_of_cost_until_it_may_stop(seed, stepwise):
    search = random_search(seed, stepwise)
    plain, gains = PlainSearch(search), search.values - search.values[0]

    def score(history, a):
        return sum(plain.outcome(history, a, y) * gains[y] for y in plain.levels if y > plain.best(history))

    histories = plain.histories()
    expected = [
        STOP if plain.may_stop(history) else max(plain.open(history), key=lambda a: score(history, a) / search.costs[a])
        for history in histories
    ]
    assert GreedyPlan(search).choose(np.array(histories, np.int8)).tolist() == expected


@pytest.mark.parametrize("seed", range(20))
def test_a_walk_gives_the_totals_of_following_the_plan(seed):
    search = random_search(seed, stepwise=seed % 3 == 0, bound="exact")
    plain, plan = PlainSearch(search), GreedyPlan(search)
    assert walk(plan, search.start[None], search.cap).totals[0, :4] == pytest.approx(plain.follow(plan, plain.start))


def test_a_sampled_walk_is_close_to_the_full_one_for_far_less_work():
    belief = random_mixture(np.random.default_rng(1), 10, 4, classes=30)
    plan = GreedyPlan(Search(belief, np.arange(4.0), np.ones(10, bool), np.ones(10), StopRule(0)))
    full, sampled = (sampled_walk(plan, plan.search.start[None], plan.search.cap, grain) for grain in (0, 0.005))
    assert full.noise == 0 < sampled.noise
    assert sampled.nodes < full.nodes / 5
    assert sampled.totals[0, TRIALS] == pytest.approx(full.totals[0, TRIALS], rel=0.03)
