"""The page tells of the evidence as the advice does."""

import re
from functools import cache

import polars as pl
import pytest
from pages import cards, embedded, hospital_report, words

import trynext
from trynext.evidence.evidence import Evidence
from trynext.messages.display import percent
from trynext.report.escalation import escalations
from trynext.report.flowchart import svg
from trynext.report.privacy import band

pytestmark = pytest.mark.slow

TABLE = trynext.SearchPolicy("table")


def read(columns, *groups, **options):
    rows = [row for count, *row in groups for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None), **options)


def section(html, name):
    return words(re.search(f'<section id="{name}">.*?</section>', html, re.DOTALL)[0])


@cache
def panels():
    """Each kind has a drug of its own, and b is for both."""
    return read(
        ["kind", "a", "b", "c"],
        (60, "rod", "S", "R", None),
        (20, "rod", "R", "S", None),
        (40, "coccus", None, "R", "S"),
        (10, "coccus", None, "S", "R"),
        covariates=["kind"],
    )


@cache
def guideline():
    """Everyone gets a, then b, then c, until one works."""
    results = ["S"] * 180 + ["RS"] * 80 + ["RRS"] * 30 + ["RRR"] * 10
    rows = [(n, step, "abc"[step], level) for n, levels in enumerate(results) for step, level in enumerate(levels)]
    return trynext.read(pl.DataFrame(rows, schema=["subject", "step", "treatment", "outcome"], orient="row"))


def test_what_is_left_out_shows_in_the_case_the_protocol_and_the_table():
    made = trynext.make_report(panels(), TABLE)
    assert list(made.policy.next({"kind": "rod"}).left_out) == ["c"]
    for name in ("case", "protocol"):
        assert "Left out, with too few results among past subjects with kind 'rod': 'c'." in section(made.html, name)
    assert "With kind 'coccus': 'a'." in section(made.html, "trust")
    tables = dict(escalations(Evidence.of(panels())))
    assert [tables["kind: rod"].cell(1, other).counts for other in (0, 2)] == ["all but <5 of 60", "left out"]
    assert tables["All subjects"].cell(1, 0).selected
    assert not tables["kind: rod"].cell(1, 0).selected


def test_an_unknown_category_is_warned_of():
    html = trynext.make_report(panels(), TABLE).html
    (caution,) = cards(html, "not known")[""]["cautions"]
    assert caution.startswith("'a' lacks evidence for the categories of 38% of such past subjects")


def test_with_allow_unobserved_nothing_is_said_to_be_left_out():
    (note,) = cards(trynext.make_report(panels(), TABLE.with_settings(allow_unobserved=True)).html, "rod")[""]["notes"]
    assert note.startswith("Kept in on the model's word alone")


def test_a_guideline_log_names_the_treatments_whose_place_is_open():
    html = trynext.make_report(guideline(), TABLE).html
    # 80 of 300 are known to respond to b, and 180 more might.
    said = "'b' was hardly ever tried where a=S. As a first treatment, it may"
    said += " reach the best level for anywhere from 27% to 87%"
    for name in ("case", "protocol", "trust"):
        assert said in section(html, name)
    ((_, table),) = escalations(Evidence.of(guideline()))
    assert (table.cell(0, 1).marks, table.cell(0, 2).marks, table.cell(1, 2).marks) == ("", "†", "")


def test_a_chance_that_the_data_leave_open_is_a_range():
    made = trynext.make_report(guideline(), trynext.SearchPolicy(costs={"a": 50, "c": 50}))
    advice, card = made.policy.next(), cards(made.html)[""]
    assert (card["treatment"], card["outcomes"]) == ("b", ["?", str(advice.uncovered["b"])])
    assert card["cautions"] == advice.warnings
    assert "Try b S Stop and stay with b" in section(made.html, "protocol")


def test_support_thin_figures_and_close_calls_are_those_of_the_advice():
    made, thin, close = hospital_report(), set(), set()
    for entry in embedded(made.html)["entries"][:2]:
        steps, tried = cards(made.html, *entry["choices"]), {}
        while (card := steps["R" * len(tried)])["treatment"]:
            advice = made.policy.next({"ward": entry["choices"][0]}, tried)
            mark = "*" * (advice.treatment in advice.thin)
            assert card["outcomes"] == [percent(chance) + mark for chance in advice.outcomes[advice.treatment].values()]
            assert card["support"] == band(advice.support)
            assert (card["had"] or card["support"]) == band(advice.treatment_support)
            assert card["rivals"] == ", ".join(advice.close_calls)
            thin.add(mark)
            close.add(card["rivals"])
            tried[advice.treatment] = "R"
    assert thin == {"", "*"}
    assert len(close) > 1
    assert re.search(r"Try \S+ \*.*About as good: .*\* Fewer than 30", section(made.html, "protocol"))


@pytest.mark.parametrize(("delta", "warned"), [(0.9, True), (0.05, False)])
def test_a_stop_where_better_is_likely_is_warned_of(delta, warned):
    cohort = read(["a", "b"], (100, "S", "R"), (40, "R", "S"), (10, "R", "R"))
    made, warning = trynext.make_report(cohort, TABLE.with_settings(delta=delta)), "likelier than not to be better"
    assert any(warning in caution for caution in cards(made.html)["R"]["cautions"]) == warned
    assert (warning in section(made.html, "protocol")) == warned
    assert ("Caution" in svg(made.policy.tree())) == warned
