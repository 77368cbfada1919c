"""Guidelines are read as people type them, and scored as they are written."""

import json
import random
from pathlib import Path

import by_hand
import polars as pl
import pytest

import trynext

COVARIATES = ["organism", "ward", "age"]
GROUPS = {"Gram-negative": ["E. coli", "Klebsiella pneumoniae"]}
TIDY = """organism,ward,age,first,second,third
E. coli,ICU,,ceftriaxone + gentamicin,meropenem,
Gram-negative,,>=65,ceftriaxone,ceftriaxone + gentamicin,meropenem
Gram-negative,,,gentamicin,ceftriaxone,
,,,ceftriaxone,vancomycin,meropenem
"""
UNTIDY = """Empiric therapy, 2025;;;;;;
;;;;;;
 ORGANISM ;Ward;Age;1st line;Second choice;third;Notes
escherichia coli;icu;any;CRO+Gentamicin;carbapenems;-;see page 4
;;;;;;
gram negative;ICU or general;≥ 65;Ceftriaxone;GEN plus CRO;MEM;
eco, kpn;;;gentamicin ;ceftriaxone;none;
other;*;;ceftriaxone;vancomycin;meropenem;
"""


@pytest.fixture
def subjects(tmp_path, monkeypatch):
    """Invented isolates, in which the rules change no result."""
    monkeypatch.chdir(tmp_path)
    draw, rows = random.Random(0), []
    for _ in range(400):
        organism = draw.choice([*GROUPS["Gram-negative"], "Streptococcus mitis"])
        is_negative = organism in GROUPS["Gram-negative"]
        chances = {"ceftriaxone": 0.6, "gentamicin": 0.7 * is_negative, "meropenem": 0.9, "vancomycin": 1 - is_negative}
        about = {
            "organism": organism,
            "ward": draw.choice(["ICU", "general"]),
            "age": draw.choice([30, 64, 65, 80, None]),
        }
        rows.append(about | {drug: "S" if draw.random() < chance else "R" for drug, chance in chances.items()})
    pl.DataFrame(rows).write_csv("isolates.csv")
    Path("tidy.csv").write_text(TIDY)
    return by_hand.rows_of("isolates.csv")


@pytest.fixture
def cohort(subjects):
    return trynext.read("isolates.csv", covariates=COVARIATES, rules=["antibiotics"])


def written(text):
    Path("typed.csv").write_text(text, encoding="utf-8")
    return trynext.read_guideline("typed.csv")


def stated(found):
    return pytest.approx((found.first_choice.estimate, found.trials.estimate, found.use["meropenem"].estimate))


@pytest.mark.parametrize("late", [[], ["organism"]])
@pytest.mark.parametrize("text", [TIDY, UNTIDY], ids=["tidy", "untidy"])
def test_the_figures_are_those_of_a_walk_by_hand(subjects, cohort, text, late):
    found = trynext.evaluate(written(text), cohort, late=late)
    table = by_hand.rows_of("tidy.csv")
    assert by_hand.figures(table, subjects, COVARIATES, "meropenem", late=late, groups=GROUPS) == stated(found)
    assert (found.calibration, found.warnings) == (None, [])


def test_the_command_finds_the_covariates(subjects, command_line):
    found = json.loads(command_line("evaluate tidy.csv isolates.csv --rules antibiotics --json"))
    trials = by_hand.figures(by_hand.rows_of("tidy.csv"), subjects, COVARIATES, "meropenem", groups=GROUPS)[1]
    assert found["trials"]["estimate"] == pytest.approx(trials)


def test_compare_pairs_it_with_the_policy(subjects, cohort):
    policy = trynext.SearchPolicy("smoothed", "greedy", delta=0.3, quotas={"meropenem": 0.5})
    found = trynext.compare(cohort, policy, planners=[], deltas=[], folds=2, guideline=written(TIDY))
    table, against = by_hand.rows_of("tidy.csv"), found.guideline
    assert by_hand.figures(table, subjects, COVARIATES, "meropenem", groups=GROUPS) == stated(found.baselines[-1])
    for paired in (against.first_choice, against.trials, against.use["meropenem"]):
        assert paired.difference.estimate == pytest.approx(paired.policy.estimate - paired.guideline.estimate)
    assert found.policy.versus["guideline"].trials == against.trials.difference
    row = next(row for row in against.rows if row.label == "any other")
    own = [one["ceftriaxone"] == "S" for one in subjects if one["organism"] == "Streptococcus mitis"]
    assert (row.subjects, row.first_choice.guideline.estimate) == (len(own), pytest.approx(sum(own) / len(own)))
    assert "Against the guideline" in str(found)
    json.dumps(found.to_dict())


def test_the_report_shows_the_differences(subjects, command_line):
    Path("one.csv").write_text("first,second\ngentamicin,meropenem\n")
    flags = "--treatments gentamicin,meropenem --model smoothed --max-trials 1"
    command_line(f"report isolates.csv {flags} --guideline one.csv -o page.html")
    assert "This policy minus the guideline" in Path("page.html").read_text(encoding="utf-8")


def test_a_barred_drug_fails_whatever_its_result():
    data = pl.DataFrame({"organism": ["Salmonella enterica"] * 4, "gentamicin": ["S"] * 4, "ceftriaxone": ["S"] * 4})
    guideline = trynext.read_guideline(pl.DataFrame({"first": ["gentamicin"], "second": ["ceftriaxone"]}))
    found = trynext.evaluate(guideline, data, covariates=["organism"], rules=["antibiotics"])
    assert (found.first_choice.estimate, found.trials.estimate) == (0, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first,second\nmeropenem,gentamycinn\n", "typed.csv, row 2: Unknown treatment 'gentamycinn'"),
        ("first,second\nmeropenem,colistin\n", "'colistin' is not among the treatments"),
        ("organism,first\nE. coli,meropenem\n", r"no row with a choice for \d+ subjects, such as one with organism"),
        ("age,first\nold,meropenem\n", "'old' is no range"),
        ("organism,drug\nE. coli,meropenem\n", "has no column 'first'"),
        ("first,secnd,third\nmeropenem,gentamicin,vancomycin\n", "has no column 'second'"),
        ("site,first\nurine,gentamicin\nblood,meropenem\n", "row 3 differs from row 2 only in 'site'"),
    ],
)
def test_a_table_that_cannot_be_followed_is_refused(cohort, text, message):
    with pytest.raises(trynext.InputError, match=message):
        trynext.evaluate(written(text), cohort)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ward,first\nICUU,gentamicin\n,meropenem\n", "no subject has ward 'ICUU', so it matches nobody. Did you"),
        ("ward,first\n,meropenem\nICU,gentamicin\n", "No subject reaches the guideline's row 3"),
        ("site,first\nblood,meropenem\n", "Ignored the guideline's 'site'"),
    ],
)
def test_a_likely_slip_gets_a_warning(cohort, text, message):
    (warning,) = trynext.evaluate(written(text), cohort).warnings
    assert message in warning
