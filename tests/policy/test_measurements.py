import json
import pickle
import re
from copy import deepcopy
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from clinic import CLINIC, PATIENT, normal_policy, priced_policy, table_of
from policies import warned

import trynext
from trynext import InputError, SearchPolicy
from trynext.planning.greedy import GreedyPlan

NORMAL = NormalDist()


def test_advice_has_the_closed_form_for_independent_normal_outcomes():
    advice = normal_policy().with_settings(epsilon=0.3, delta=0.02).next(tried={"b": 1.2})
    assert advice.chance_of_better == pytest.approx(1 - NORMAL.cdf(1.5) * NORMAL.cdf(0.5), abs=0.04)
    gain = NORMAL.pdf(0.2) - 0.2 * NORMAL.cdf(-0.2)
    expected = {"expected": 1, "low": 1 - 1.645, "high": 1 + 1.645, "gain": gain, "chance_of_better": 0.309, "cost": 1}
    assert (advice.treatment, advice.best_so_far) == ("c", ("b", 1.2))
    assert advice.outcomes["c"] == pytest.approx(expected, abs=0.12)
    assert advice.expected_trials == pytest.approx(1 + NORMAL.cdf(2.054 - 0.3 - 1), abs=0.15)


def test_the_bounds_lie_on_both_sides_and_alpha_lowers_the_limit():
    policy, tried = normal_policy(), {"a": 2}
    low, exact, high = (
        policy.with_settings(bound=one).next(tried=tried).chance_of_better for one in ("lower", "exact", "upper")
    )
    assert low < exact < high
    assert [policy.with_settings(delta=0.3, alpha=a).next(tried=tried).action for a in (1, 2)] == ["stop", "try"]


def test_an_excluded_result_is_not_the_one_to_beat():
    advice = normal_policy().next(tried={"a": 3, "b": 0}, exclude=["a"])
    assert (advice.treatment, advice.best_so_far) == ("c", ("b", 0))
    assert advice.chance_of_better == pytest.approx(NORMAL.cdf(1), abs=0.06)


def test_penalty_stops_at_the_reservation_value():
    """A standard normal outcome gains 0.2 over 0.49, so c is worth that price until the best is 1.49."""
    policy = normal_policy().with_settings(planner="penalty", penalty=0.2)
    assert [policy.next(tried={"a": best}).treatment for best in (1.3, 1.7)] == ["c", None]


def test_a_budget_passes_over_what_it_cannot_pay_and_says_why_it_stops():
    policy = normal_policy().with_settings(costs={"a": 2, "b": 1, "c": 1.5}, budget=3)
    assert policy.next(tried={"a": 0}).treatment == "b"
    last = policy.next(tried={"a": 0, "b": 0})
    assert (last.action, last.capped, "for the budget of 3" in str(last)) == ("stop", True, True)
    assert policy.with_settings(budget=0.1).next().treatment == "b"
    assert "for the cap of 1 trial" in str(policy.with_settings(max_trials=1).next(tried={"b": 0}))


def test_where_lower_is_better_the_advice_is_in_the_outcomes_own_direction():
    advice = priced_policy().next(PATIENT, {"amlodipine": 158, "atenolol": "151.5", "losartan": "pending"})
    assert advice.best_so_far == ("atenolol", 151.5)
    assert all(120 < own["low"] < own["expected"] < own["high"] < 190 for own in advice.outcomes.values())
    assert advice.outcomes["spironolactone"]["cost"] > 2 * advice.outcomes["lisinopril"]["cost"]
    assert json.loads(json.dumps(advice.to_dict(), allow_nan=False))["best_so_far"]["outcome"] == 151.5
    assert "Best so far: atenolol (151.5)" in advice._repr_html_()
    assert warned(priced_policy().next(PATIENT, {"atenolol": 15.1}), "15.1, lies outside the training range")


def test_a_saved_or_copied_policy_gives_the_same_advice(tmp_path):
    for planner in ("auto", "portfolio"):
        policy = priced_policy().with_settings(budget=200, planner=planner)
        policy.save(tmp_path / "p")
        for other in (trynext.load(tmp_path / "p"), deepcopy(policy), pickle.loads(pickle.dumps(policy))):
            assert other.next(PATIENT, {"atenolol": 160}) == policy.next(PATIENT, {"atenolol": 160})
            assert other.to_dict() == policy.to_dict()


def test_many_cases_get_the_advice_of_one():
    cases = pl.DataFrame({"subject": ["x", "y", "z"], "a": [None, 3.0, 0.1], "c": [None, None, 0.2]})
    rows = normal_policy().next_many(cases).to_dicts()
    for row, tried in zip(rows, ({}, {"a": 3}, {"a": 0.1, "c": 0.2}), strict=True):
        advice = normal_policy().next(tried=tried)
        assert (row["treatment"], row["chance_of_better"]) == (advice.treatment, advice.chance_of_better)
        assert row["expected_outcome"] == advice.outcomes.get(advice.treatment, {}).get("expected")
    assert [row["best_outcome"] for row in rows] == [None, 3, 0.2]


def test_a_tree_splits_where_the_decision_changes():
    """After c, the chance that a or b is better falls to 20% at 1.53."""
    policy = normal_policy().with_settings(delta=0.2)
    tree = policy.tree()
    (poor, go_on), (good, stop) = tree.after.items()
    cut = tree.ranges[poor].high
    assert (tree.treatment, go_on.treatment, stop.action, tree.ranges[good].low) == ("c", "b", "stop", cut)
    assert cut == pytest.approx(1.53, abs=0.15)
    assert [policy.next(tried={"c": cut + step}).action for step in (-0.05, 0.05)] == ["try", "stop"]
    assert tree.outcomes == pytest.approx({poor: NORMAL.cdf(cut - 1), good: NORMAL.cdf(1 - cut)}, abs=0.03)
    assert json.loads(json.dumps(tree.to_dict(), allow_nan=False))["ranges"][good]["high"] is None


def test_a_tree_gives_the_best_range_last_where_lower_is_better():
    tree = priced_policy().with_settings(delta=0.4).tree(PATIENT, max_depth=1)
    assert [name[0] for name in (next(iter(tree.after)), next(reversed(tree.after)))] == [">", "<"]
    for name, (_, _, typical) in tree.ranges.items():
        assert (
            priced_policy().with_settings(delta=0.4).next(PATIENT, {tree.treatment: typical}).action
            == tree.after[name].action
        )


def test_under_one_order_for_everyone_it_neither_moves_the_second_up_nor_stops_for_want_of_data():
    """b is tried only where a gave under 0. It does well there, and nothing shows how it does elsewhere."""
    values = np.random.default_rng(0).normal([0, 0.7], 1, (400, 2))
    values[values[:, 0] >= 0, 1] = np.nan
    cohort = table_of(values)
    steps = np.where(np.isnan(cohort.measurements), -1, [0, 1]).astype(np.int16)
    policy = SearchPolicy(delta=0.3).fit(replace(cohort, steps=steps))
    assert [policy.with_settings(allow_unobserved=lifted).next().treatment for lifted in (False, True)] == ["a", "b"]
    advice = policy.next(tried={"a": 2.5})
    assert (advice.action, list(advice.uncovered)) == ("try", ["b"])
    assert warned(advice, "hardly ever tried where a gave") and warned(policy, "safe to stop")
    assert policy.with_settings(allow_unobserved=True).next(tried={"a": 2.5}).action == "stop"
    assert [policy.with_settings(planner="logged").next(tried={"a": a}).treatment for a in (-2, 2)] == ["b", None]


def test_a_treatment_that_a_category_never_gets_is_left_out():
    random = np.random.default_rng(0)
    frame = pl.DataFrame({"a": random.normal(size=200), "b": random.normal(2, 1, 200), "site": ["x", "y"] * 100})
    frame = frame.with_columns(b=pl.when(pl.col("site") == "x").then("b"))
    policy = SearchPolicy().fit(trynext.read(frame, continuous=True, covariates=["site"]))
    assert [policy.next({"site": site}).treatment for site in "xy"] == ["b", "a"]
    assert list(policy.next({"site": "y"}).left_out) == ["b"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"model": "smoothed"}, "'smoothed' needs levels"),
        ({"planner": "exact"}, "'exact'"),
        ({"planner": GreedyPlan}, "planner of your own"),
    ],
)
def test_what_needs_levels_is_refused_with_both_names(settings, named):
    with pytest.raises(InputError, match=f"{named}.*continuous"):
        SearchPolicy(**settings).fit(CLINIC.panel(20, 0))


def test_bad_input():
    with pytest.raises(InputError, match=r"costs.*cost_column.*only one"):
        priced_policy().with_settings(costs={"atenolol": 2})
    with pytest.raises(InputError, match="not a finite number"):
        normal_policy().next(tried={"a": "high"})
    with pytest.raises(InputError, match=r"two outcomes, '1' and '2\.5'"):
        normal_policy().next(tried={"a": 1, "A": 2.5})
    with pytest.raises(InputError, match="budget must be"):
        normal_policy().with_settings(budget=0)


def independent_normals(subjects, seed):
    """c is the best by far, but only where the site is "x"."""
    random = np.random.default_rng(seed)
    site = random.choice(["x", "y"], subjects)
    means = np.where((site == "x")[:, None], [0, 0.3, 1.5], [0.3, 0, -1])
    frame = pl.DataFrame(random.normal(means), schema=list("abc")).with_columns(site=site)
    return trynext.read(frame, continuous=True, covariates=["site"])


@pytest.fixture(scope="module")
def by_site():
    return SearchPolicy(delta=0.2).fit(independent_normals(600, 0))


@pytest.mark.slow
def test_a_quota_holds_on_other_subjects(by_site):
    free = by_site.with_settings(delta=0.5)
    spared, held_out = free.with_settings(quotas={"c": 0.4}), independent_normals(1500, 1)
    assert trynext.evaluate(free, held_out, jobs=1).use["c"].low > 0.45
    assert spared.to_dict()["expected_use"] == [pytest.approx(0.4, abs=0.03)]
    assert trynext.evaluate(spared, held_out, jobs=1).use["c"].estimate == pytest.approx(0.4, abs=0.04)
    with pytest.raises(InputError, match="lowest share that can be met"):
        by_site.with_settings(quotas={"c": 0.05})


@pytest.mark.parametrize("settings", [{"together": 2}, {"regimens": [("b", "c")]}])
def test_a_combination_counts_by_its_best_part(by_site, settings):
    policy = by_site.with_settings(max_trials=1, **settings)
    advice, tree = policy.next({"site": "x"}), policy.tree({"site": "x"})
    assert (advice.treatments, advice.expected_trials, tree.treatment) == (["b", "c"], 1, "b + c")
    assert "Try b + c together" in str(advice) and "best of its parts" in str(tree)
    # The larger of N(0.3, 1) and N(1.5, 1) is under 1.62 for half.
    assert [own.typical for own in tree.ranges.values()] == [pytest.approx(1.62, abs=0.2)]
    assert policy.next({"site": "x"}, {"b": 0, "c": 1}).action == "stop"
    panel = independent_normals(200, 1)
    panel = panel.take(np.flatnonzero(panel.categories[:, 0] == 0))
    found = trynext.evaluate(policy, panel, jobs=1)
    assert found.best_by_trial[0].best.estimate == pytest.approx(panel.measurements[:, 1:].max(axis=1).mean())


def test_a_late_covariate_counts_only_after_the_first_trial(by_site, tmp_path):
    by_site.with_settings(late=["site"], regimens=None).save(tmp_path / "p")
    policy = trynext.load(tmp_path / "p")
    assert [by_site.next({"site": site}).treatment for site in "xy"] == ["c", "a"]
    (first,) = {policy.next({"site": site}).treatment for site in "xy"}
    assert first == by_site.next().treatment
    for site in "xy":
        assert policy.next({"site": site}, {first: 0.5}) == by_site.next({"site": site}, {first: 0.5})
    trials = trynext.evaluate(policy, independent_normals(300, 1), jobs=1).trials
    assert policy.next().expected_trials == pytest.approx(trials.estimate, abs=0.15)
    assert set(policy.tree(max_depth=2).once_known) == {"site = x", "site = y"}


@pytest.mark.slow
def test_a_trees_ranges_keep_the_decimals_of_the_data_and_stay_on_their_scale():
    random = np.random.default_rng(0)
    scores = (100 - abs(8 + 4 * random.normal(size=(60, 1)) + 6 * random.normal(size=(60, 3)))).round(1)
    table = pl.DataFrame(scores, schema=list("abc"), orient="row")
    policy = SearchPolicy().fit(trynext.read(table, treatments=list("abc"), continuous=True))
    ranges = [
        one for delta in (0.05, 0.2) for one in policy.with_settings(delta=delta).tree(max_depth=1).ranges.items()
    ]
    numbers = [number for _, own in ranges for number in own if number is not None]
    assert scores.min() <= min(numbers) and max(numbers) <= scores.max() <= 100
    assert numbers == [round(number, 1) for number in numbers]
    ends = [end for name, _ in ranges for end in re.findall(r"[\d.]+", name)]
    assert {len(end.partition(".")[2]) for end in ends} == {1}
