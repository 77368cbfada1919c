"""The protocol's figures are those of its table, followed by hand."""

import json
import random
import re
import zipfile
from pathlib import Path

import by_hand
import polars as pl
import pytest

import trynext

DRUGS = ("ceftriaxone", "gentamicin", "meropenem", "vancomycin")
# Each organism's share, and its chance of S to each drug.
ORGANISMS = {
    "E. coli": (50, (0.8, 0.7, 0.95, 0)),
    "Klebsiella pneumoniae": (20, (0.4, 0.7, 0.9, 0)),
    "Pseudomonas aeruginosa": (3, (0, 0, 0.8, 0)),
    "Proteus mirabilis": (0.5, (0.9, 0.8, 1, 0)),
    "Streptococcus mitis": (26, (0.7, 0, 0.8, 0.95)),
}
GROUPS = {"Gram-negative": list(ORGANISMS)[:4], "Gram-positive": ["Streptococcus mitis"]}
COVARIATES = ["organism", "ward"]


def invented(count, seed):
    draw, rows = random.Random(seed), []
    for organism in draw.choices(list(ORGANISMS), [share for share, _ in ORGANISMS.values()], k=count):
        ward, (first, *others) = draw.choice(["ICU", "general"]), ORGANISMS[organism][1]
        chances = zip(DRUGS, [first * (0.3 if ward == "ICU" else 1.1), *others], strict=True)
        rows.append({"organism": organism, "ward": ward} | {drug: "RS"[draw.random() < one] for drug, one in chances})
    return rows


@pytest.fixture(scope="module")
def policy():
    cohort = trynext.read(pl.DataFrame(invented(700, 0)), covariates=COVARIATES, rules=["antibiotics"])
    return trynext.SearchPolicy(quotas={"meropenem": 0.35}).fit(cohort)


@pytest.fixture(scope="module")
def later():
    return invented(400, 1)


@pytest.fixture(scope="module")
def protocol(policy, later):
    return policy.protocol(pl.DataFrame(later), without=["beta-lactams"], source="<b>Invented</b>")


@pytest.mark.parametrize("late", [[], ["organism"]])
def test_a_walk_by_hand_gives_the_stated_figures(policy, later, late, tmp_path):
    protocol = policy.with_settings(late=late or None).protocol(pl.DataFrame(later))
    protocol.save(tmp_path / "table.csv")
    table, stated = by_hand.rows_of(tmp_path / "table.csv"), protocol.to_dict()["held_out"]
    figures = [
        one["guideline"]["estimate"] for one in (stated["first_choice"], stated["trials"], stated["use"]["meropenem"])
    ]
    assert by_hand.figures(table, later, COVARIATES, "meropenem", late=late, groups=GROUPS) == pytest.approx(figures)
    assert stated["trials"]["difference"]["estimate"] > -0.05


def test_each_coverage_is_the_raw_count_of_its_kind(protocol, later):
    rows = [row for row in protocol.to_dict()["rows"] if row["choices"]]
    assert {"Gram-negative", "Gram-positive", None} < {row["given"].get("organism") for row in rows}
    for row in rows:
        own = [one for one in later if by_hand.fits(row["given"], one, COVARIATES, GROUPS)]
        for course in (one for one in (row, row["without"]["beta-lactams"]) if one["choices"]):
            share = sum(one[course["choices"][0]] == "S" for one in own) / len(own)
            assert (course["coverage"]["subjects"], course["coverage"]["share"]["estimate"]) == (
                len(own),
                pytest.approx(share),
            )
        assert not {"ceftriaxone", "meropenem"} & set(row["without"]["beta-lactams"]["choices"])


def test_a_row_is_the_advice_while_everything_fails(policy, protocol):
    for row in (row for row in protocol.to_dict()["rows"] if row["choices"]):
        tried = {}
        while (advice := policy.next(row["given"], tried)).action == "try":
            tried[advice.treatment] = "R"
        assert row["choices"] == list(tried)


def test_an_uncommon_kind_is_not_given_what_the_rules_bar(protocol):
    table = protocol.to_frame().to_dicts()
    known = {"organism": "Pseudomonas aeruginosa", "ward": "general"}
    row = next(row for row in table if by_hand.fits(row, known, COVARIATES, GROUPS))
    assert "ceftriaxone" not in row.values()
    assert next(row for row in table if row["organism"] == "yeasts")["first"] is None


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_the_table_reads_back_as_a_guideline(protocol, later, name, tmp_path):
    protocol.save(tmp_path / name)
    found = trynext.evaluate(trynext.read_guideline(tmp_path / name), pl.DataFrame(later), rules=["antibiotics"])
    assert found.trials.to_dict() == pytest.approx(protocol.to_dict()["held_out"]["trials"]["guideline"])
    assert not [warning for warning in found.warnings if "guideline" in warning]


def test_the_page_hides_small_counts_and_escapes_text(protocol):
    assert "Proteus" not in protocol.html
    assert "&lt;b&gt;Invented" in protocol.html
    counts = re.findall(r"n ≈ (\d+)", protocol.html)
    assert counts
    assert all(int(count) % 5 == 0 and int(count) >= 10 for count in counts)


def test_without_data_it_claims_no_test(policy):
    protocol = policy.protocol(by=["ORGANISM"])
    assert "has not been tested" in protocol.html
    assert "coverage (expected by the model, not tested)" in protocol.to_frame().columns
    assert protocol.to_dict()["held_out"] is None


def test_an_overrun_quota_is_told(policy, later):
    resistant = pl.DataFrame(later).with_columns(ceftriaxone=pl.lit("R"), gentamicin=pl.lit("R"))
    assert "does not keep to the quota of 35%" in policy.protocol(resistant, by=["organism"]).html


def test_a_name_stays_text_in_a_spreadsheet(command_line):
    pl.DataFrame({"kind": ["=1+1"] * 40, "=A1": ["S", "R"] * 20, "@b": ["R", "R", "R", "S"] * 10}).write_csv("odd.csv")
    command_line("fit odd.csv --covariates kind --model smoothed -o odd.trynext")
    stated = json.loads(command_line("protocol odd.trynext odd.csv -o table.csv --json"))["held_out"]["trials"]
    command_line("protocol odd.trynext -o table.xlsx")
    assert Path("table.csv").read_text(encoding="utf-8").splitlines()[1].startswith("'=1+1,'=A1,'@b")
    with zipfile.ZipFile("table.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    for name in ("table.csv", "table.xlsx"):
        assert json.loads(command_line(f"evaluate {name} odd.csv --json"))["trials"] == stated["guideline"]
    assert "End it in .csv" in command_line("protocol odd.trynext -o table.pdf", status=2)
    assert "Unknown covariate" in command_line("protocol odd.trynext --by ward", status=2)
