import json
from dataclasses import replace

import numpy as np
import pytest
from clinic import CLINIC, asked, normal_policy, priced_policy, table_of
from policies import warned

from trynext import SearchPolicy, certify, compare, evaluate, sensitivity
from trynext.studies.worlds.traits import TraitWorld


def normal_table(subjects, seed):
    return table_of(np.random.default_rng(seed).normal([0, 0.5, 1], 1, (subjects, 3)))


def test_a_replay_is_asking_next_and_pays_the_real_costs():
    policy, panel = priced_policy().with_settings(budget=220), CLINIC.panel(10, 1)
    gaps, firsts, paid = [], [], []
    for row, values in enumerate(panel.measurements):
        tried, _ = asked(policy, panel, row)
        gaps.append(min(tried.values()) - values.min())
        firsts.append(next(iter(tried.values())))
        paid.append(sum(panel.costs[row, panel.schema.treatments.index(name)] for name in tried))
    found = evaluate(policy, panel)
    figures = found.regret, found.efficacy, found.cost, found.over_budget, found.best_by_trial[0].best
    expected = gaps, np.less_equal(gaps, 5), paid, np.greater(paid, 220), firsts
    assert [one.estimate for one in figures] == pytest.approx(np.mean(expected, axis=1))
    assert found.best_by_trial[-1].regret == found.regret
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["over_budget"] == found.over_budget.to_dict()
    assert warned(evaluate(policy, replace(panel, costs=None)), "hold no costs")


def test_a_log_of_measurements_gives_what_its_complete_table_gives():
    """The best is 1.47 on average, so c alone falls short by 0.47. Here c is often skipped after a good result."""
    whole = normal_table(250, 1)
    skipped = (whole.measurements[:, :1] > 0) & (np.arange(250)[:, None] % 3 > 0) & [False, False, True]
    found = evaluate(
        normal_policy().with_settings(planner="ranked", max_trials=1),
        table_of(np.where(skipped, np.nan, whole.measurements)),
        jobs=1,
    )
    assert found.method == "estimated"
    assert (
        0.25
        < found.regret.low
        < (whole.measurements.max(axis=1) - whole.measurements[:, 2]).mean()
        < found.regret.high
        < 0.8
    )


def test_certify_and_sensitivity_on_measurements():
    held_out = normal_table(80, 2)
    certified = certify(normal_policy(), held_out, max_miss=0.15, max_delta=0.3)
    assert certified.certificate.misses == round(80 * (1 - evaluate(certified, held_out).efficacy.estimate))
    assert certified.next(tried={"c": 0}).certificate and not certified.next(tried={"a": 0}).certificate
    own, stronger = sensitivity(normal_policy().with_settings(delta=0.3), alphas=[5]).rows
    assert own.trials < stronger.trials < 3


def test_on_measurements_the_verdict_goes_by_regret():
    """a tells whether b or c is the good one, which no list can use."""
    random = np.random.default_rng(0)
    side = random.choice([-1, 1], (80, 1))
    values = [1, 0, 0] + side * [0.5, 3, -3] + random.normal(0, 0.1, (80, 3))
    found = compare(table_of(values), SearchPolicy(delta=0.2), deltas=[], folds=2)
    assert (len(found.rows), found.verdict.measure, found.verdict.finding) == (1, "regret", "better")
    assert "regret differs by -" in found.verdict.text and found.verdict.gain.low > 0
    assert found.baselines[-1].regret.estimate == 0 < found.baselines[0].regret.low
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.fixture(scope="module")
def coins():
    """t1 works for 60% and t2 for 50%. A failure of t1 costs 10, and every other trial 2."""
    outcomes = (np.random.default_rng(0).random((600, 2)) < [0.6, 0.5]).astype(np.int8)
    panel = TraitWorld(0, treatments=2, levels=2, categorical=0).panel(600, 0)
    return replace(panel, outcomes=outcomes, costs=np.where((outcomes == 0) & [True, False], 10.0, 2.0))


def test_costs_by_level_feed_the_plan_and_the_evaluation(coins):
    policy, (first, second) = SearchPolicy("table").fit(coins), coins.costs.T
    paid = second + first * (coins.outcomes[:, 1] == 0)
    assert policy.next().treatment == "t2"
    assert policy.next().expected_cost == pytest.approx(paid.mean(), rel=0.02)
    found = evaluate(policy.with_settings(budget=8), coins)
    assert (found.cost.estimate, found.over_budget.estimate) == pytest.approx((paid.mean(), (paid > 8).mean()))
    assert policy.with_settings(budget=6).next(tried={"t2": 0}).capped


def test_blank_costs_are_estimated_and_a_log_gives_the_cost_of_its_table(coins):
    policy, paid = SearchPolicy("table").fit(coins), coins.costs[:, 1] + coins.costs[:, 0] * (coins.outcomes[:, 1] == 0)
    blank = evaluate(policy, replace(coins, costs=np.where(np.arange(600)[:, None] % 2, np.nan, coins.costs)))
    assert blank.cost.estimate == pytest.approx(paid.mean(), rel=0.02) and warned(blank, "blank for 50%")
    unseen = np.arange(600)[:, None] % 4 == [0, 1]
    log = replace(coins, outcomes=np.where(unseen, -1, coins.outcomes), costs=np.where(unseen, np.nan, coins.costs))
    cost = evaluate(policy, log).cost
    assert paid.mean() - 1 < cost.low < paid.mean() < cost.high < paid.mean() + 1
