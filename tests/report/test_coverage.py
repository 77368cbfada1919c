"""The coverage tables hold for all subjects of a kind, whoever was tested."""

import re
from itertools import combinations_with_replacement

import numpy as np
import polars as pl
import pytest

import trynext
from trynext.policy.search_policy import advisor_of
from trynext.report.coverage import coverage
from trynext.studies.worlds.hospital import hospital


def kinds(cohort, model="table", **settings):
    advisor = advisor_of(trynext.SearchPolicy(model, "greedy", **settings).fit(cohort))
    return {kind.label: kind for kind in coverage(cohort, advisor.fitted.evidence, advisor).kinds}


def read(columns, *groups, **options):
    rows = [row for count, *row in groups for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None), **options)


def rates(cells):
    return [cell.rate + cell.marks if cell.rate else cell.counts for cell in cells]


def ends(cell):
    return [float(end) / 100 for end in re.findall(r"[\d.]+", cell.interval)]


def test_a_full_panel_gives_the_counts():
    (everyone,) = kinds(read(["a", "b"], (50, "S", "S"), (10, "S", "R"), (25, "I", "S"), (15, "R", "R"))).values()
    assert list(map(rates, everyone.pairs)) == [["60%"], ["85%", "75%"]]


@pytest.mark.slow
def test_a_drug_that_is_left_out_for_an_organism_has_a_range_among_all():
    groups = (90, "rod", "S", None), (30, "rod", "R", None), (60, "coccus", None, "S"), (20, "coccus", None, "R")
    found = kinds(read(["kind", "a", "b"], *groups, covariates=["kind"]))
    # It may work for none of those who were never tested, or for all.
    for cell, (low, high) in zip(found["All subjects"].singles, [(0.45, 0.85), (0.3, 0.9)], strict=True):
        assert rates([cell]) == ["?†"]
        assert low - 0.1 < ends(cell)[0] < low < high < ends(cell)[1] < high + 0.1
    assert rates(found["kind: rod"].singles) == ["75%", "left out"]
    assert found["kind: rod"].treatments == ["a"]


@pytest.mark.slow
def test_a_log_that_stops_on_success_gives_the_rates_of_everyone():
    panel, log = hospital(1500, 0, stop_at_best=0.9)
    everyone, works, tried = kinds(log, "latent")["All subjects"], panel.outcomes == 2, log.outcomes >= 0
    errors, raw_errors, inside = [], [], []
    for one, other in combinations_with_replacement(range(6), 2):
        cell, either = everyone.pairs[other][one], works[:, one] | works[:, other]
        errors.append(float(cell.rate.strip("%*")) / 100 - either.mean())
        raw_errors.append(either[tried[:, one] & tried[:, other]].mean() - either.mean())
        inside.append(ends(cell)[0] <= either.mean() <= ends(cell)[1])
    assert np.abs(errors).max() < 0.05 < 0.2 < np.abs(raw_errors).mean()
    assert np.mean(inside) > 0.9


@pytest.mark.slow
def test_one_fixed_order_leaves_a_range_for_the_second_drug_but_not_for_the_pair():
    (everyone,) = kinds(read(["a", "b"], (180, "S", None), (80, "R", "S"), (40, "R", "R"))).values()
    assert list(map(rates, everyone.pairs)) == [["60%"], ["87%", "?"]]
    low, high = ends(everyone.pairs[1][1])
    assert low <= 80 / 300 < 260 / 300 <= high


def test_a_patient_with_many_cultures_counts_once():
    rows = [(1, f"p{n}", "RS"[n < 29], "R") for n in range(39)] + [(60, "often", "S", "R")]
    (everyone,) = kinds(read(["patient", "a", "b"], *rows, group="patient")).values()
    assert (everyone.subjects, rates(everyone.singles)) == (40, ["75%", "<3%"])


def test_a_rate_among_many_is_the_count_unless_it_holds_for_all_or_all_but_one():
    def with_failures(count):
        return kinds(read(["a", "b"], (20, "S", "S"), (15 - count, "S", "R"), (count, "R", "R")))["All subjects"]

    assert [with_failures(count).singles[0].rate for count in (0, 2, 4, 7)] == [">97%", "94%", "89%", "80%"]
    assert with_failures(0) == with_failures(1)


@pytest.mark.parametrize(("few", "many", "pair"), [("R", "S", "≥96%"), ("S", "R", "≥60%")])
def test_a_pair_does_not_tell_how_the_few_exceptions_to_one_part_fared_with_the_other(few, many, pair):
    found = [
        kinds(read(["a", "b"], (n, few, "S"), (4 - n, few, "R"), (60 - n, many, "S"), (36 + n, many, "R")))
        for n in (0, 2, 4)
    ]
    assert found[0] == found[1] == found[2]
    assert found[0]["All subjects"].pairs[1][0].rate == pair


def test_all_subjects_less_the_rows_do_not_give_the_results_of_the_few_that_are_left():
    def with_rare(works):
        common = (201 - works, "x", "S", "R"), (99 + works, "x", "R", "R"), (33, "y", "S", "R"), (2, "y", "R", "R")
        rare = (works, "z", "S", "R"), (6 - works, "z", "R", "R")
        return kinds(read(["kind", "a", "b"], *common, *rare, covariates=["kind"]))

    found = with_rare(0)
    assert found == with_rare(3)
    assert [label for label, kind in found.items() if kind.is_rounded] == ["kind: x"]
    assert found["kind: y"].singles[0].rate == "94%"


@pytest.mark.slow
def test_many_treatments_and_categories_keep_the_tables_small_and_the_named_in_them():
    random = np.random.default_rng(0)
    works = random.random((900, 14)) < np.linspace(0.1, 0.9, 14)
    frame = pl.DataFrame(np.where(works, "S", "R"), schema=list("abcdefghjkmnpq"), orient="row")
    cohort = trynext.read(frame.with_columns(kind=pl.format("k{}", pl.int_range(900) % 25)), covariates=["kind"])
    found = kinds(cohort, "latent", regimens=[("a", "q")])
    assert len(found) == 21
    assert found["All subjects"].treatments == list("afghjkmnpq")
