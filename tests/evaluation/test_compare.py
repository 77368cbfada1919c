import json
from dataclasses import replace

import numpy as np
import pytest
from clusters import loopback_cluster

from trynext import InputError, SearchPolicy, compare
from trynext.evaluation.comparing.compare import split
from trynext.evaluation.comparing.verdict import Point, Verdict, judge, with_better_delta
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.intervals import Measure
from trynext.evaluation.scoring.replay import replay
from trynext.models.paper.counts import SmoothedModel
from trynext.studies.worlds.traits import TraitWorld

WORLD = TraitWorld(21, treatments=4)
ALONE = {"models": [], "planners": [], "deltas": []}


def test_folds_keep_groups_together_and_are_even():
    groups = np.random.default_rng(0).zipf(1.3, 500) % 97 + np.arange(500) // 5
    folds = split(groups, 5, 0)
    assert sorted(np.concatenate(folds)) == list(range(500))
    assert sum(len(set(groups[rows])) for rows in folds) == len(set(groups))
    assert np.ptp([len(rows) for rows in folds]) <= np.bincount(groups).max()
    assert split(groups, 5, 1)[0].tolist() != folds[0].tolist()


@pytest.mark.slow
def test_rows_are_those_of_a_plain_loop_over_folds():
    panel = TraitWorld(21, treatments=4, numeric=1).panel(300, 0)
    policy = SearchPolicy("smoothed", "exact", delta=0.07, costs={"t1": 2}, random_state=3)
    found = compare(panel, policy, models=["table"], deltas=[0.2], folds=3)
    assert [(row.model, row.planner, row.delta) for row in found.rows] == [
        (model, planner, delta)
        for model in ("smoothed", "table")
        for planner in ("exact", "greedy")
        for delta in (0.07, 0.2)
    ]
    assert [(row.planner, row.max_trials) for row in found.baselines] == [
        (planner, cap) for planner in ("ranked", "portfolio") for cap in (1, 2, 3, None)
    ]
    assert found.policy is found.rows[0]
    full = found.baselines[3]
    for row in (*found.rows, *found.baselines):
        alike = replace(policy, model=row.model or "table", planner=row.planner, max_trials=row.max_trials)
        alike.delta, totals = row.delta or 0, np.zeros(3)
        for rows in split(panel.groups, 3, 3):
            alike = replace(alike).fit(panel.take(np.delete(np.arange(300), rows)))
            (searched,) = replay([alike], panel.take(rows))
            totals += (~searched.missed).sum(), searched.trials.sum(), searched.cost.sum()
        assert (row.efficacy.estimate, row.trials.estimate, row.cost.estimate) == pytest.approx(totals / 300)
        if row is not full:
            assert row.versus["ranked"].cost.estimate == pytest.approx(row.cost.estimate - full.cost.estimate)
    # Pairing pays: two lists that differ only in their last trial are told apart far better than either is known.
    assert np.ptp(found.baselines[2].versus["ranked"].trials) < np.ptp(full.trials) / 2


def test_each_model_is_fitted_once_for_each_fold_and_never_on_its_held_out_subjects():
    class Spy:
        def __init__(self):
            self.seen = []

        def fitted(self, cohort, seed):
            self.seen.append(set(cohort.groups.tolist()))
            return SmoothedModel.fitted(cohort, seed)

    panel, spy = replace(WORLD.panel(120, 0), groups=np.arange(120) // 3), Spy()
    assert compare(panel, SearchPolicy(spy), models=[], folds=4).policy.model == "Spy"
    assert len(spy.seen) == 4
    assert all(sum(group in seen for seen in spy.seen) == 3 for group in range(40))


@pytest.mark.slow
def test_a_log_gives_what_its_complete_table_gives():
    policy, log = SearchPolicy("smoothed", delta=0.2), WORLD.log(1500, 1, stop_at_best=0.9)
    found, panel = compare(log, policy, folds=2, **ALONE), WORLD.panel(1500, 1)
    assert (found.method, list(found.policy.versus)) == ("estimated", ["ranked", "logged", "portfolio"])
    truths = []
    for rows in split(log.groups, 2, 0):
        fitted = replace(policy).fit(log.take(np.delete(np.arange(1500), rows)))
        ours, logged = replay([fitted, fitted.with_settings(planner="logged")], panel.take(rows))
        truths.append([ours.trials.mean(), (ours.trials - logged.trials).mean(), -ours.missed.mean()])
    versus = found.policy.versus["logged"]
    for estimate, truth in zip((found.policy.trials, versus.trials, versus.efficacy), np.mean(truths, 0), strict=True):
        assert estimate.low < truth < estimate.high
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["policy"]["versus"]["logged"] == versus.to_dict()
    assert all(found.verdict.text[:20] in text for text in (str(found), repr(found), found._repr_html_()))


def test_giving_up_early_is_not_called_better():
    """The treatments are independent coins, so no history says anything and a capped list is the best there is."""
    panel = TraitWorld(0, treatments=4, levels=2, categorical=0, correlation=0, equal_rates=True).panel(3000, 0)
    found = compare(panel, SearchPolicy("smoothed", delta=0.6), **ALONE)
    assert found.policy.versus["ranked"].trials.high < -0.1
    assert found.verdict.finding == "no_better"
    assert found.verdict.gain.low < 0 < found.verdict.gain.high


def test_heeding_costs_is_not_called_better_than_a_list():
    """The treatments are independent coins, so a list by success per cost is the best there is."""
    panel = TraitWorld(0, treatments=3, levels=2, categorical=0).panel(2000, 0)
    coins = (np.random.default_rng(0).random((2000, 3)) < [0.7, 0.6, 0.5]).astype(np.int8)
    found = compare(replace(panel, outcomes=coins), SearchPolicy("smoothed", costs={"t1": 10}), folds=2, **ALONE)
    assert found.policy.versus["ranked"].cost.high < -5
    assert found.verdict.finding == "no_better"
    assert "success per cost" in found.verdict.text


def test_skipping_a_twin_is_not_called_better_than_a_list():
    """t1 and t2 work for the same subjects, and t3 for the others. Only `ranked` wastes a trial on the twin."""
    panel = TraitWorld(0, treatments=3, levels=2, categorical=0).panel(600, 0)
    kinds = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]], np.int8)
    found = compare(replace(panel, outcomes=kinds[np.arange(600) % 3]), SearchPolicy("table"), **ALONE)
    assert found.policy.versus["ranked"].trials.high < -0.2
    assert (found.verdict.finding, "portfolio" in found.verdict.text) == ("no_better", True)
    regrets = {row.planner: [after.regret.estimate for after in row.best_by_trial] for row in found.baselines}
    assert regrets == {"ranked": pytest.approx([1 / 3, 1 / 3, 0]), "portfolio": pytest.approx([1 / 3, 0])}


def test_a_policy_that_reads_the_history_beats_the_list():
    """The first result tells which of the other two works."""
    panel = TraitWorld(0, treatments=3, categorical=0).panel(600, 0)
    kinds = np.array([[2, 0, 0], [2, 0, 0], [1, 2, 0], [0, 0, 2]], np.int8)
    found = compare(replace(panel, outcomes=kinds[np.arange(600) % 4]), SearchPolicy("table"), **ALONE)
    assert (found.verdict.finding, found.policy.efficacy.estimate) == ("better", 1)


@pytest.mark.parametrize(
    ("efficacy", "cost", "finding", "gain"),
    [
        (0.85, 3.0, "no_better", 0),
        (0.95, 3.0, "better", 0.1),
        (0.75, 3.0, "worse", -0.1),
        (1.0, 5.0, "worse", 0),
        (0.8, 1.0, "better", 0.1),
        (0.5, 1.0, "cheaper", -0.2),
    ],
)
def test_the_verdict_is_taken_at_equal_cost(efficacy, cost, finding, gain):
    def point(*figures):
        zeros, groups = np.zeros(1000), np.arange(1000)
        return Point(*(Measure.of(np.full((1000, 1, 1), figure), zeros, groups) for figure in figures))

    verdict = judge(point(efficacy, cost), {"list": [point(0.7, 2.0), point(1.0, 4.0)]}, "cost", 2.0)
    assert (verdict.finding, verdict.gain.estimate) == (finding, pytest.approx(gain))


def verdict_on(subjects, wins, losses):
    """The policy alone succeeds for `wins` of the subjects, and the list alone for `losses`. Both take one trial."""
    places, zeros = np.arange(subjects), np.zeros(subjects)
    own, rival = (places < wins) | (places >= wins + losses), places >= wins

    def point(efficacy):
        return Point(*(Measure.of(one.reshape(-1, 1, 1) * 1.0, zeros, places) for one in (efficacy, zeros + 1)))

    return judge(point(own), {"list": [point(rival)]}, "cost", 1.0)


def test_a_list_is_as_good_only_if_a_gain_that_matters_is_ruled_out():
    equal, unknown = verdict_on(20_000, 100, 100), verdict_on(500, 20, 15)
    assert (equal.finding, equal.conclusive, equal.subjects_needed) == ("no_better", True, None)
    assert equal.text.startswith("A fixed list is as good")
    assert (unknown.finding, unknown.conclusive) == ("no_better", False)
    assert unknown.text.startswith("These data cannot tell")
    # A paired test at 80% power needs (1.96 + 0.84)² times the variance over the squared gain.
    assert unknown.subjects_needed == pytest.approx(2.8**2 * 0.07 / 0.01**2, rel=0.35)
    assert verdict_on(5500, 220, 165).finding == "better"


@pytest.mark.parametrize(("low", "hinted"), [(0.001, False), (0.015, True)])
def test_another_delta_is_pointed_out_only_if_its_gain_survives_the_search_for_it(low, hinted):
    level = Verdict("no_better", Estimate(0, -0.01, 0.01), "A fixed list is as good.")
    others = {0.01: level, 0.1: level, 0.2: Verdict("better", Estimate(0.02, low, 0.03), "")}
    verdict = with_better_delta(level, others)
    assert (verdict.finding, "At δ = 0.2" in verdict.text) == ("no_better", hinted)


@pytest.mark.slow
def test_a_cluster_and_several_cores_give_the_local_result():
    log = WORLD.log(200, 2)
    run = {"cohort": log, "deltas": [0.2], "planners": [], "folds": 2}
    local = compare(**run).to_dict()
    with loopback_cluster(2) as cluster:
        assert compare(**run, scheduler=cluster.scheduler_address).to_dict() == local
    assert compare(**run, jobs=2).to_dict() == local


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": ["smoothd"]}, "Did you mean 'smoothed'"),
        ({"planners": ["gredy"]}, "Did you mean 'greedy'"),
        ({"planners": ["penalty"]}, "needs `penalty`"),
        ({"deltas": [0.1, 5]}, "delta must be"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 11}, "10 subjects, too few"),
        ({"policy": SearchPolicy(planner="ranked")}, "as a baseline"),
        ({"policy": "latent"}, "SearchPolicy"),
        ({"cohort": "log.csv"}, "trynext.read"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(**{"cohort": WORLD.panel(10, 0), **arguments})
