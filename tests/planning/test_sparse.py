from dataclasses import replace

import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search

import trynext
from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.search import Search, StopRule
from trynext.planning.sparse import plan as sparse


@pytest.fixture
def no_tables(monkeypatch):
    """The store also starts so small that it has to grow."""
    for name, value in {"_TABLE_STATES": 0, "_FIRST_NODES": 32}.items():
        monkeypatch.setattr(sparse, name, value)


def suited(seed, treatments):
    search = random_search(seed, bound="exact", treatments=treatments)
    belief, other = search.belief, random_mixture(np.random.default_rng(seed), treatments, len(search.values))
    hopes = 0.8 * belief.components + 0.2 * other.components if seed % 3 == 0 else None
    belief = Mixture(belief.weights, belief.components, hopes=hopes)
    return replace(search, belief=belief, rule=replace(search.rule, epsilon=0))


@pytest.mark.parametrize("seed", range(24))
def test_it_gives_the_tables_choices_and_totals_after_any_history(seed, no_tables):
    search = suited(seed, 6)
    histories = np.random.default_rng(seed).integers(-4, len(search.values) - 1, (25, 6)).clip(min=-1).astype(np.int8)
    histories[0] = -1
    plan, table = sparse.exact(search), ExactPlan(search)
    assert isinstance(plan, sparse.SparsePlan)
    assert plan.choose(histories).tolist() == table.choose(histories).tolist()
    assert plan.totals_from(histories, 7).totals == pytest.approx(table.totals_from(histories, 7).totals, abs=1e-8)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_it_has_the_least_cost_of_the_plain_search(seed, no_tables):
    search = suited(seed, 4)
    plain = PlainSearch(search)
    assert sparse.exact(search).remaining(search.start, 5).cost == pytest.approx(plain.least_cost(plain.start))


def test_twenty_independent_treatments_go_in_order_of_their_chances():
    works = np.linspace(0.3, 0.95, 20)
    belief = Mixture(np.ones(1), np.column_stack([1 - works, 0 * works, works])[:, :, None])
    search = Search(belief, np.arange(3.0), np.ones(20, bool), np.ones(20), StopRule(0))
    plan = sparse.exact(search)
    assert plan.choose(search.start[None])[0] == 19
    assert plan.remaining(search.start, 21).trials == pytest.approx(1 + np.cumprod(1 - works[:0:-1]).sum())


def test_a_search_that_meets_too_many_states_turns_to_a_table_or_is_refused(no_tables, monkeypatch):
    search = replace(suited(1, 7), rule=StopRule(0))
    monkeypatch.setattr(sparse, "_MOST_NODES", 4)
    assert sparse.exact(search).remaining(search.start, 8).cost == ExactPlan(search).remaining(search.start, 8).cost
    search = replace(suited(1, 22), rule=StopRule(0))
    monkeypatch.setattr(sparse, "_MOST_STATES", np.inf)
    with pytest.raises(trynext.InputError, match="not yet proved"):
        sparse.exact(search).choose(search.start[None])
