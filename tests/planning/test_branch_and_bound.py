from dataclasses import replace

import numpy as np
import pytest
from plain_search import PlainSearch, random_mixture, random_search

import trynext
from trynext.models.lattice import Lattice
from trynext.models.mixture import Mixture
from trynext.planning.branch_and_bound import lower_bounds, store
from trynext.planning.branch_and_bound import plan as module
from trynext.planning.exact import ExactPlan
from trynext.planning.planners import plan_for
from trynext.planning.search import Search, StopRule
from trynext.planning.totals import COST, USE


@pytest.fixture(params=[True, False], ids=["bounds", "no bounds"])
def no_tables(request, monkeypatch):
    """The store also starts so small that it has to grow."""
    monkeypatch.setattr(module, "_TABLE_STATES", 0)
    monkeypatch.setattr(store, "_FIRST_NODES", 32)
    if not request.param:
        monkeypatch.setattr(lower_bounds, "_BYTES_PER_STATE", 2**40)


def suited(seed, treatments):
    search = random_search(seed, bound="exact", treatments=treatments)
    belief, other = search.belief, random_mixture(np.random.default_rng(seed), treatments, len(search.values))
    optimistic = 0.8 * belief.components + 0.2 * other.components if seed % 3 == 0 else None
    belief = Mixture(belief.weights, belief.components, optimistic=optimistic)
    return replace(search, belief=belief, rule=replace(search.rule, epsilon=0))


@pytest.mark.parametrize("seed", range(24))
def test_it_gives_the_tables_choices_and_totals_after_any_history(seed, no_tables):
    search = suited(seed, 6)
    histories = np.random.default_rng(seed).integers(-4, len(search.values) - 1, (25, 6)).clip(min=-1).astype(np.int8)
    histories[0] = -1
    plan, table = plan_for("exact", search), ExactPlan(search)
    assert isinstance(plan, module.BranchAndBoundPlan)
    assert plan.choose(histories).tolist() == table.choose(histories).tolist()
    assert plan.totals_from(histories, 7).totals == pytest.approx(table.totals_from(histories, 7).totals, abs=1e-8)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_it_has_the_least_cost_of_the_plain_search(seed, no_tables):
    search = suited(seed, 4)
    plain = PlainSearch(search)
    assert plan_for("exact", search).remaining(search.start, 5).cost == pytest.approx(plain.least_cost(plain.start))


def test_twenty_independent_treatments_go_in_order_of_their_chances():
    works = np.linspace(0.3, 0.95, 20)
    belief = Mixture(np.ones(1), np.column_stack([1 - works, 0 * works, works])[:, :, None])
    search = Search(belief, np.arange(3.0), np.ones(20, bool), np.ones(20), StopRule(0))
    plan = plan_for("exact", search)
    assert plan.choose(search.start[None])[0] == 19
    assert plan.remaining(search.start, 21).trials == pytest.approx(1 + np.cumprod(1 - works[:0:-1]).sum())


def test_a_search_that_meets_too_many_states_turns_to_a_table_or_is_refused(no_tables, monkeypatch):
    search = replace(suited(1, 7), rule=StopRule(0))
    for name in ("_FEW_NODES", "_PROOF_NODES", "_NODES_BEFORE_TABLE", "_MOST_NODES"):
        monkeypatch.setattr(module, name, 4)
    monkeypatch.setattr(module, "_MOST_WALKED", 100)
    assert (
        plan_for("exact", search).remaining(search.start, 8).cost == ExactPlan(search).remaining(search.start, 8).cost
    )
    search = replace(suited(1, 22), rule=StopRule(0))
    monkeypatch.setattr(module, "_MOST_STATES", np.inf)
    with pytest.raises(trynext.InputError, match="not yet proved"):
        plan_for("exact", search).choose(search.start[None])


@pytest.mark.parametrize("seed", range(24))
def test_no_floor_is_above_the_true_cost_and_together_they_are_close_to_it(seed, monkeypatch):
    monkeypatch.setattr(lower_bounds, "_AT_ONCE", 7)
    search = suited(seed, 5)
    lattice = Lattice(search.start, search.allowed, search.ceilings, search.open_levels)
    table = search.belief._tabulate(lattice)
    states = np.flatnonzero(table.mass > 1e-100)[1:]
    true = table.mass[states] * ExactPlan(search).totals_from(lattice.histories(states), 6).totals[:, COST]
    found = (
        lower_bounds.lower_bounds(search, lattice)[states].astype(float)
        * lower_bounds.BOUND_UNIT
        * search.costs[lattice.free].min()
    )
    assert (found <= true * (1 + 1e-12)).all()
    assert found.sum() == pytest.approx(true.sum(), rel=0.01)


def test_a_choice_that_is_proved_alone_is_the_tables_and_its_totals_are_an_estimate_from_above(monkeypatch):
    for name in ("_TABLE_STATES", "_QUICK_BOUNDS", "_FEW_NODES"):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(store, "_FIRST_NODES", 32)
    proofs = []
    for seed in range(30):
        search = suited(seed, 7)
        plan, table = plan_for("exact", search), ExactPlan(search)
        found, least = (one.remaining(search.start, 8) for one in (plan, table))
        assert plan.choose(search.start[None]) == table.choose(search.start[None])
        assert found.cost >= least.cost - 1e-9 if found.is_estimate else found.cost == pytest.approx(least.cost)
        proofs.append(found.is_estimate)
    assert 5 < sum(proofs) < 30


def test_a_quota_without_a_price_still_counts_the_use(no_tables):
    search = replace(suited(1, 4), reserved=np.ones((1, 4), bool), prices=np.zeros(1))
    assert plan_for("exact", search).remaining(search.start, 5).totals[USE] == 1
