"""Dates, on simulated series whose true rates are known."""

import json
import zipfile

import numpy as np
import polars as pl
import pytest

import trynext
from trynext import InputError, SearchPolicy


def series(rates, seed=0, each=300):
    """`a` works at each year's rate, from 2012 on, and `b` always for 70%."""
    random, years = np.random.default_rng(seed), np.repeat(2012 + np.arange(len(rates)), each)
    results = {"a": np.repeat(rates, each), "b": 0.7}
    results = {name: np.where(random.random(len(years)) < rate, "S", "R") for name, rate in results.items()}
    return pl.DataFrame({"year": years, **results})


SPREADING = [0.97] * 6 + [0.9, 0.7, 0.5, 0.42, 0.4]


@pytest.fixture(scope="module")
def drifting():
    return trynext.read(series(SPREADING), date="year")


def test_figures_are_for_the_present(drifting):
    dated = SearchPolicy("smoothed").fit(drifting)
    pooled = SearchPolicy("smoothed").fit(trynext.read(series(SPREADING), treatments="a,b"))
    errors = [abs(policy.next().outcomes["a"]["S"] - SPREADING[-1]) for policy in (dated, pooled)]
    assert errors[0] < errors[1] / 4
    assert (dated.next().treatment, pooled.next().treatment) == ("b", "a")
    assert dated.to_dict()["period"] == [2012, 2022]


@pytest.mark.parametrize("half_life", [1, 3])
def test_a_given_half_life_gives_the_weighted_counts(drifting, half_life):
    table = series(SPREADING)
    weights = 0.5 ** ((2022 - table["year"].to_numpy()) / half_life)
    advice = SearchPolicy("table", half_life=half_life).fit(drifting).next()
    assert advice.outcomes["a"]["S"] == pytest.approx(np.average(table["a"] == "S", weights=weights), abs=0.004)
    assert advice.support == pytest.approx(weights.sum(), abs=1)


@pytest.mark.parametrize("seed", range(10))
def test_without_drift_nothing_is_lost_and_no_alarm_is_raised(seed):
    cohort = trynext.read(series([0.8] * 8, seed), date="year")
    assert SearchPolicy("table").fit(cohort).next().support == len(cohort)
    assert trynext.check(cohort).trends == ()


def test_check_names_the_rates_that_move(drifting):
    found = trynext.check(drifting)
    (trend,) = found.trends
    assert (trend.treatment, trend.earlier > 0.9, trend.lately < 0.6) == ("a", True, True)
    assert "a: from 9" in str(found)
    assert any("'a' are moving" in warning for warning in found.warnings)


def test_compare_tests_on_the_latest_subjects_and_never_learns_from_later_ones():
    """Until 2015 only a works, and in 2016 only b. A policy that had seen any of 2016 would not always start with a."""
    table = pl.DataFrame(
        {"year": [2015] * 100 + [2016] * 150, "a": [*"S" * 100, *"R" * 150], "b": [*"R" * 100, *"S" * 150]}
    )
    found = trynext.compare(trynext.read(table, date="year"), SearchPolicy("table"), models=[], planners=[], deltas=[])
    assert (found.by_date, found.subjects, found.policy.first_choice.estimate) == (True, 150, 0)


def test_the_policy_file_keeps_no_date_and_still_knows_its_training_data(tmp_path):
    table = series(SPREADING).with_columns(day=pl.format("{}-03-17", "year")).drop("year")
    cohort = trynext.read(table, date="day")
    policy = SearchPolicy("smoothed").fit(cohort)
    policy.save(path := tmp_path / "p.trynext")
    with zipfile.ZipFile(path) as archive:
        content = b"".join(map(archive.read, archive.namelist()))
        assert "training/weights" not in json.loads(archive.read("policy.json"))["arrays"]
    assert not any(mark in content for mark in (b"03-17", cohort.dates[0].tobytes()))
    loaded = trynext.load(path)
    assert loaded.to_dict() == policy.to_dict()
    with pytest.raises(InputError, match="training data"):
        trynext.certify(loaded, cohort, max_miss=0.1)
    with pytest.raises(InputError, match="new fit"):
        loaded.with_settings(half_life=3)


def test_the_report_plots_what_moves(drifting):
    page = trynext.make_report(drifting, SearchPolicy("smoothed")).html
    assert "The rates that move most clearly" in page
    assert "learned only from earlier ones" in page


DAYS = ["31/12/2019", "01/01/2020", "30/06/2020 23:00", "01/07/2020", None]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"day": ">=2020"}, [2, 3, 4]),
        ({"day": "<=2020"}, [1, 2, 3, 4]),
        ({"day": [">2019", "<=2020-06-30"]}, [2, 3]),
        ({"sample date": ">=2020"}, [2, 3, 4]),
        ({"age": "<65"}, [1, 5]),
        ({"mic": "<=1"}, [1]),
    ],
)
def test_where_takes_ranges(where, kept):
    about = {"subject": range(1, 6), "day": DAYS, "age": [9, 65, 70, None, 64.5], "mic": ["<=1", "0.5", "2", "4", "8"]}
    about["sample date"] = [43830, 43831, 44012, 44013, None]
    cohort = trynext.read(pl.DataFrame({**about, "a": [*"SRSRS"]}, strict=False), treatments="a", where=where)
    assert sorted(map(int, cohort.subjects)) == kept


@pytest.mark.parametrize(
    ("days", "message"),
    [(["2020", "soon"], "neither a year nor a date"), (["01/02/2020", "03/04/2021"], "order of day and month")],
)
def test_a_date_that_cannot_be_read_is_named(days, message):
    with pytest.raises(InputError, match=message):
        trynext.read(pl.DataFrame({"day": days, "a": ["S", "R"]}), date="day")


def test_the_command_offers_the_date_and_takes_a_range(command_line, tmp_path):
    series(SPREADING).write_csv(tmp_path / "t.csv")
    offer = command_line("check t.csv --treatments a,b --where year>=2019").splitlines()[-1]
    assert offer.endswith("--date year")
    assert "1,200" in command_line(offer.removeprefix("trynext "))
