from dataclasses import replace

import numpy as np
import pytest
from plain_search import PlainSearch, random_search

from trynext.planning.search import level_ceilings


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_chances_and_outcomes_equal_their_definitions(seed, stepwise):
    search = random_search(seed, stepwise)
    plain = PlainSearch(search)
    histories = plain.histories()
    outlook = search.look(np.array(histories, np.int8))
    assert outlook.chance == pytest.approx([plain.chance(history) for history in histories], abs=1e-12)
    assert outlook.may_stop.tolist() == [plain.may_stop(history) for history in histories]
    for history, outcomes in zip(histories, outlook.outcomes, strict=True):
        for treatment in plain.open(history):
            assert np.allclose(outcomes[treatment], [plain.outcome(history, treatment, y) for y in plain.levels])


@pytest.mark.parametrize("seed", range(20))
def test_the_bounds_enclose_the_exact_chance_of_a_mixture(seed):
    search = random_search(seed)
    histories = np.array(PlainSearch(search).histories(), np.int8)
    lower, exact, upper = (
        replace(search, rule=replace(search.rule, bound=bound)).look(histories).chance
        for bound in ("lower", "exact", "upper")
    )
    assert (lower <= exact + 1e-12).all()
    assert (exact <= upper + 1e-12).all()


def test_rounding_does_not_make_a_step_of_epsilon_count_as_better():
    assert level_ceilings(np.array([0.1, 0.7, 0.8, 0.91]), 0.1).tolist() == [0, 2, 2, 3]
