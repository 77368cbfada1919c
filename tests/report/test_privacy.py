"""No subject's results can be read from the page. Most tests change a few subjects' results, and compare pages."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pages import cards, embedded, table, words

import trynext
from trynext.evidence.evidence import Evidence
from trynext.report.gaps import unjudged
from trynext.report.privacy import Rate, split_texts
from trynext.report.profiles import menu

TABLE = trynext.SearchPolicy("table")


def page(rows, columns, policy=TABLE, **options):
    frame = pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None)
    return trynext.make_report(trynext.read(frame, **options), policy).html


def kinds(rows, columns=("organism", "ward"), **options):
    frame = pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None)
    covariates = [name for name in columns if name != "patient"]
    cohort = trynext.read(frame.hstack(table(len(rows), "ab", "RS")), covariates=covariates, **options)
    evidence = Evidence.of(cohort)
    return {offer.choices for offer in menu(cohort, evidence, evidence, *np.zeros((2, len(covariates)), bool)).offers}


@pytest.mark.parametrize("members", range(6))
def test_a_combination_of_common_values_needs_five_members(members):
    offered = kinds([("coli", "icu"), ("coli", "home"), ("aureus", "home")] * 20 + [("aureus", "icu")] * members)
    assert (("aureus", "icu") in offered) == (members == 5)
    # Less the subjects at home, this would be the same few.
    assert (("aureus", "not known") in offered) == (members == 5)
    assert {("aureus", "home"), ("not known", "not known")} <= offered


def test_one_patients_cultures_are_one_member():
    rows = [(f"p{n}", ["coli", "aureus"][n % 2]) for n in range(40)] + [("often", "rare")] * 9
    assert kinds(rows, ("patient", "organism"), group="patient") == {("coli",), ("aureus",), ("not known",)}


def test_typical_measurements_need_members_in_the_category_too():
    rows = [("child", 1 + n % 9) for n in range(30)] + [("adult", 40 + n) for n in range(29)] + [("child", 80)]
    offered = kinds(rows, ("ward", "age"))
    assert {int(age) > 18 for ward, age in offered if ward == "child"} == {False}
    assert {int(age) > 18 for ward, age in offered if ward == "adult"} == {True}


def test_a_common_blank_is_a_kind_of_its_own():
    assert kinds([("icu",), (None,)] * 40, ("ward",)) == {("icu",), ("left blank",), ("not known",)}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["latent", "table"])
def test_a_lone_subjects_results_change_no_count_or_warning(model):
    patterns = {"SSS": 36, "RSS": 12, "RRS": 2}
    cells = ("coli", "icu"), ("coli", "home"), ("aureus", "home")
    others = [(*cell, *results) for cell in cells for results, count in patterns.items() for _ in range(count)]

    def counts_and_warnings(results):
        columns, policy = ["organism", "ward", *"abc"], trynext.SearchPolicy(model, costs={"b": 20, "c": 400})
        html = page([*others, ("aureus", "icu", *results)], columns, policy, covariates=columns[:2])
        told = {
            (*entry["choices"], path): card and (card["support"], card["had"], card["cautions"], card["notes"])
            for entry in embedded(html)["entries"]
            for path, card in cards(html, *entry["choices"], threshold=0).items()
        }
        return told, re.search("If one fails, what works(.*)Are its chances", words(html))[1]

    first, second = counts_and_warnings("RSR"), counts_and_warnings("SRR")
    assert first == second
    assert len(first[0]) > 15


@pytest.mark.slow
def test_the_whole_page_is_the_same_for_0_or_1_subjects_with_a_result_and_all_but_the_coverage_for_up_to_4():
    pages = [page([("S", "R")] * (100 - few) + [("R", "R")] * few, ["a", "b"], levels=["R", "S"]) for few in (0, 1, 4)]
    # Which list the verdict names can turn on a single trial.
    none, one, four = (re.sub("Against the (full )?(ranked list|portfolio).*?, the policy", "", html) for html in pages)
    assert none == one != four
    assert len({re.sub('(?s)<section id="coverage".*?</section>', "", html) for html in (none, four)}) == 1
    assert cards(pages.pop())[""]["outcomes"] == ["<5%", ">95%"]


@pytest.mark.slow
def test_few_misses_do_not_show_in_the_finding():
    findings = set()
    for missed in (0, 2, 4):
        rows = [("S", "R")] * 300 + [("R", "R")] * (200 - missed) + [("R", "S")] * missed
        findings.add(re.search("Best outcome found.*?Trials per subject \\S+", words(page(rows, ["a", "b"])))[0])
    assert findings == {
        "Best outcome found >99.0% 98.0% to 100% Fixed ranked list >99.0% Fixed portfolio >99.0% Trials per subject "
        "<1.01"
    }


@pytest.mark.slow
def test_a_model_that_only_counts_gives_no_advice_from_a_few_subjects():
    def steps(*last):
        return cards(page([("S", "R", "R")] * 50 + [("R", *last)] * 3, list("abc"), levels=["R", "S"]))

    assert steps("S", "R") == steps("R", "S")
    assert steps("S", "R")["R"] is None


@pytest.mark.slow
def test_no_result_and_a_stray_one_read_the_same():
    def told(stray):
        rows = [("coccus", "S", "R")] * 300 + [("rod", None, "S")] * 299 + [("rod", stray, "S")]
        html = page(rows, ["kind", "a", "b"], covariates=["kind"])
        return cards(html, "rod")[""]["notes"], re.search("If one fails, what works(.*)Are its chances", words(html))[1]

    assert told(None) == told("R")
    assert told(None)[0] == ["Left out, with too few results among past subjects with kind 'rod': 'a'."]


def test_a_rare_category_is_in_no_warning():
    rows = [("coccus", "S", None), ("rod", None, "S"), ("spiral", None, "R")] * 60 + [("Ann Example", "S", None)] * 3
    cohort = trynext.read(pl.DataFrame(rows, schema=["kind", "a", "b"], orient="row"), covariates=["kind"])
    made = trynext.make_report(cohort, TABLE)
    assert "Ann Example" in {gap.value for gap in trynext.check(cohort).overlap.gaps}
    assert "Ann Example" not in made.html
    assert "affect 2 other values" in made.html


def test_a_blind_spot_of_one_patient_is_not_spelled_out():
    rows = [(f"p{n}", "R", "RS"[n % 2]) for n in range(100)] + [("often", "S", None)] * 12
    cohort = trynext.read(pl.DataFrame(rows, schema=["patient", "a", "b"], orient="row"), group="patient")
    assert [one.where for one in trynext.check(cohort).overlap.uncovered] == [("a=S",)]
    assert [one.where for one in unjudged(Evidence.of(cohort))] == [("certain other results held",)]
    assert [one.where for one in unjudged(Evidence.of(replace(cohort, groups=cohort.groups.argsort())))] == [("a=S",)]


@pytest.mark.parametrize("among", [10, 13, 24, 50, 333])
def test_a_rate_looks_the_same_for_0_to_4(among):
    for side in (range(5), range(among - 4, among + 1)):
        assert len({Rate.of(count / among, among) for count in side}) == 1


def test_the_large_parts_of_a_whole_do_not_give_back_a_small_one():
    assert split_texts([0.6, 0.4, 0], 50) == ["60%", "40%", "<10%"]
    assert split_texts([0.54, 0.38, 0.08], 50) == ["56%", "44%", "<10%"]
    assert split_texts([0, 0.04, 0.96], 50) == ["<10%", "<10%", ">80%"]
    assert split_texts([0.4, 0.6], 9) == ["?", "?"]
