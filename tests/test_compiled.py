import numpy as np
import pytest
from plain_search import PlainSearch, random_search

from trynext.compiled import LateKernel
from trynext.planning.exact import ExactPlan, PenaltyPlan


@pytest.mark.parametrize("seed", range(24))
def test_a_plan_has_the_same_bits_whether_its_kernels_are_compiled_or_not(seed, monkeypatch):
    results = []
    for steps_left in (10**9, 0):
        monkeypatch.setattr(LateKernel, "steps_left", steps_left)
        search = random_search(seed, stepwise=seed % 3 == 0)
        plan = (PenaltyPlan if seed % 4 == 0 else ExactPlan)(search)
        choices = plan.choose(np.array(PlainSearch(search).histories(), np.int8))
        results.append((choices.tolist(), plan.totals(search.start).tolist()))
    assert results[0] == results[1]
