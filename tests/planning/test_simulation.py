from dataclasses import replace

import numpy as np
import pytest
from plain_search import random_search

from trynext.planning.actions import Actions
from trynext.planning.greedy import GreedyPlan
from trynext.planning.simulation import simulate


@pytest.mark.parametrize("seed", range(6))
def test_drawn_subjects_have_the_totals_that_the_sum_over_all_results_gives(seed):
    search = random_search(seed, bound="exact", treatments=4)
    reserved, pairs = np.array([[True, False, False, True]]), Actions.of(search.costs, [(0, 1), (1, 2)])
    search = replace(search, reserved=reserved, prices=np.array([0.3]), max_trials=2, combined=pairs)
    plan, (rows,) = GreedyPlan(search), search.belief.draws(search.start[None], 20_000, np.random.default_rng(seed))
    exact = plan.remaining(search.start, search.cap)
    assert not exact.is_estimate
    assert simulate(plan, rows).totals(search, rows) == pytest.approx(exact.totals, abs=0.02, rel=0.02)
