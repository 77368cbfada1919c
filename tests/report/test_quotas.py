"""The page's trade-off between a quota and the search."""

import re
from functools import cache, partial
from unittest.mock import patch

import polars as pl
import pytest
from pages import cards, embedded, words

import trynext
from trynext.report.sweep import sweep

pytestmark = pytest.mark.slow


@cache
def cohort():
    """a always works, and b for 60% or 90%, by kind. c never does."""
    counts = {("x", "S"): 120, ("x", "R"): 80, ("y", "S"): 180, ("y", "R"): 20}
    rows = [(kind, "S", b, "R") for (kind, b), count in counts.items() for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=["kind", *"abc"], orient="row"), covariates=["kind"])


def report_on(data, **settings):
    with patch("trynext.report.page._FOLDS", 2):
        return trynext.make_report(data, trynext.SearchPolicy("table", **settings))


@cache
def made():
    """The report, and the sweep behind it."""
    sweeps = []
    with patch("trynext.report.page.sweep", lambda *given: sweeps.append(sweep(*given)) or sweeps[0]):
        return report_on(cohort(), quotas={"a": 0.7}), sweeps[0]


def test_each_quota_has_the_use_first_choice_and_trials_that_follow_by_hand():
    _, swept = made()
    figures = {
        point.share: [(row.quotas[0].use.estimate, row.first_choice.estimate, row.trials.estimate) for row in rows]
        for point in swept.points
        for rows in [(point.policy, *point.lists)]
    }
    # Without a quota all get a. At 70%, kind y starts with b. Under 25% nobody can keep to the stop rule.
    assert figures[1] == [(1, 1, 1)] * 3
    assert figures[0.7] == [pytest.approx((0.55, 0.95, 1.05))] * 3
    assert figures[0.5][0] == pytest.approx((0.25, 0.75, 1.25))
    assert 0.1 in swept.unmet_shares


def test_a_point_is_what_compare_finds_at_that_quota():
    (point,) = (point for point in made()[1].points if point.share == 0.5)
    policy = trynext.SearchPolicy("table", quotas={"a": 0.5})
    direct = trynext.compare(cohort(), policy, models=[], planners=[], deltas=[], folds=2)
    assert point.policy.trials == direct.policy.trials
    assert [row.trials for row in point.lists] == [row.trials for row in direct.baselines if row.use]


def test_each_point_has_its_own_advice_and_rule():
    html = made()[0].html
    places = {name: int(place) for place, name in re.findall(r'name="quota" value="(\d+)"[^>]*>\s*(\S+)', html)}
    first = {name: [cards(html, kind, threshold=at)[""]["treatment"] for kind in "xy"] for name, at in places.items()}
    assert first == {"25%": ["b", "b"], "50%": ["b", "b"], "70%": ["a", "b"], "none": ["a", "a"]}
    assert embedded(html)["rules"][places["50%"]].endswith("at most 50% of all subjects get a.")
    assert re.search(r"A quota of \d+% or less is left out", words(html))
    assert "and gives a to 55.0%," in made()[0].finding


def test_a_delta_at_which_the_quota_cannot_be_met_is_left_out_and_named():
    # At δ = 50%, a search may stop after b fails, since a then works for only 40%.
    rows = [("S", "S")] * 100 + [("S", "R")] * 40 + [("R", "R")] * 60
    data = trynext.read(pl.DataFrame(rows, schema=list("ab"), orient="row"))
    report = report_on(data, delta=0.5, quotas={"a": 0.1})
    assert [row.delta for row in report.comparison.rows] == [0.5]
    assert "δ = 2% and 20% is left out" in words(report.html)


def test_a_cap_of_one_has_no_delta_and_says_that_its_stops_are_for_the_cap():
    report = report_on(cohort(), max_trials=1, quotas={"a": 0})
    assert "in one trial and gives a to <1.3%," in report.finding
    assert "makes one trial, so it has no chance of a miss (δ) to choose" in words(report.html)
    assert "Stop at the cap: nothing has worked" in words(report.html)
    assert [cards(report.html, "x")[level]["capped"] for level in "RS"] == [1, 0]


def test_the_lowest_share_is_that_of_the_whole_fit_and_gives_a_report_though_a_fold_cannot_meet_it():
    data = trynext.read(pl.DataFrame([("S", "S")] * 149 + [("S", "R")] * 51, schema=list("ab"), orient="row"))
    lowest = set()
    compare = partial(trynext.compare, models=[], planners=[], deltas=[], folds=2)
    for run in (trynext.make_report, compare, lambda cohort, policy: policy.fit(cohort)):
        with pytest.raises(trynext.InputError, match="cannot be met") as refusal:
            run(data, trynext.SearchPolicy("table", quotas={"a": 0.2}))
        lowest.add(float(re.search(r"can be met is ([\d.]+)", str(refusal.value))[1]))
    (share,) = lowest
    assert share == pytest.approx(51 / 200, abs=0.0015)
    report = report_on(data, quotas={"a": share})
    assert report.comparison.policy.quotas[0].use.estimate == pytest.approx(51 / 200)
    assert "over its quota" not in words(report.html)
    assert "In 1 of the 2 folds, the policy could not get down to a quota" in words(report.html)


def test_the_opening_owns_up_to_a_use_over_the_quota():
    # 53 in 200 is within the quota, but is shown rounded to five subjects.
    data = trynext.read(pl.DataFrame([("S", "S")] * 147 + [("S", "R")] * 53, schema=list("ab"), orient="row"))
    report = report_on(data, quotas={"a": 0.27})
    assert "gives a to 27.5%" in report.finding
    assert "The use of a is shown as over its quota of 27%" in words(report.html)
