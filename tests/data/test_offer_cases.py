"""The invented files in `cases/offers`, each with its right offer or refusal in `expected.json`."""

import json
import shlex
from pathlib import Path

import pytest

from trynext.data.offer import read_with_offer
from trynext.data.options import ReadOptions
from trynext.data.read import read, read_cases, read_like

CASES = Path(__file__).parents[1] / "cases" / "offers"
EXPECTED = json.loads((CASES / "expected.json").read_text())
REFUSALS = {
    "earsnet_long.csv --treatments": ("long table", "--treatment Antibiotic --outcome SIR"),
    "two_stage_trial.csv": ("Each stage needs an outcome of its own",),
    "omop_table.csv": ("No command can be offered",),
    "etest_unsigned.csv": ("look like MICs", "(S, I, R)"),
    "disk_numbers.csv": ("look like zone diameters", "(S, I, R)"),
    "fhir_bundle.json": ("FHIR bundle", "one row for each result"),
    "hl7_messages.txt": ("HL7 messages",),
    "lab_database.db": ("SQLite database",),
    "lab_table.dbf": ("dBASE file",),
    "paper_scores.csv": ("two numbers", "Keep only the first"),
}


def label(case):
    return " ".join([case["file"], *case["flags"][:1]])


def command_of(case):
    return shlex.join(["check", str(CASES / case["file"]), *case["flags"]])


@pytest.mark.parametrize("case", [case for case in EXPECTED if not case["figures"]], ids=label)
def test_the_true_cause_is_named(command_line, case):
    refusal = command_line(command_of(case), 2)
    assert all(words in refusal for words in REFUSALS.get(label(case)) or REFUSALS[case["file"]]), refusal
    assert not any(advice in refusal for advice in ("\ntrynext", "--continuous", "may be in"))
    assert "--levels" not in refusal or "No command" in refusal


@pytest.mark.parametrize("case", [case for case in EXPECTED if "subjects" in case["figures"]], ids=label)
def test_the_figures_are_right(command_line, case):
    command, figures = command_of(case), case["figures"]
    if not case["flags"]:
        offer = command_line(command, 2)
        assert "Error" not in offer
        command = next(line for line in offer.splitlines() if line.startswith("trynext"))
    found = json.loads(command_line(f"{command} --json"))
    assert (found["subjects"], found["results"]) == (figures["subjects"], figures["results"])
    assert set(found["treatments"]) == set(figures.get("treatments", found["treatments"]))
    for name, count in (figures.get("best_count") or figures.get("regimen_best_count", {})).items():
        assert found["by_treatment"][name]["counts"][found["levels"][-1]] == count
    for name, mean in (figures.get("means") or figures.get("means_about", {})).items():
        assert found["by_treatment"][name]["measurements"]["mean"] == pytest.approx(mean, rel=2e-4)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("benchmark_folds.csv", "group", "DB"),
        ("forecast_scores.csv", "lower_is_better", True),
        ("solver_status.csv", "lower_is_better", True),
        ("patient_type.csv", "group", None),
        ("doctor_names.csv", "covariates", ["Organism"]),
        ("organism_numbers.csv", "categorical", ["Organism code"]),
        ("organism_short_name.csv", "covariates", ["age", "gender", "mo"]),
        ("n_of_1.csv", "step", "Period"),
    ],
)
def test_the_parts_are_right(name, option, value):
    assert read_with_offer(str(CASES / name), {})[1].guess.options.get(option) == value


def test_a_status_that_was_not_named_is_pointed_out():
    flags = {"subject": "instance_id", "treatment": "algorithm", "outcome": "runtime", "cuts": "100,1200"}
    (warning,) = read(CASES / "solver_status.csv", **flags, lower_is_better=True).warnings
    assert "27 runs" in warning and warning.endswith("--failed runstatus=crash,memout,timeout")
    failed = {"runstatus": "crash,memout"}
    mended = read(CASES / "solver_status.csv", **flags, lower_is_better=True, failed=failed)
    assert ((mended.outcomes == 2).sum(axis=0).tolist(), mended.warnings) == ([4, 16, 10, 4], ())


def test_a_saved_policy_that_calls_a_drug_am_other_still_finds_its_column():
    path, flags = CASES / "vitek_triplets.csv", {"subject": "Lab ID", "treatments": ["*-Expertized"]}
    codes = {"Ampicillin": "AM", "Ceftriaxone": "CRO", "Ciprofloxacin": "CIP", "Gentamicin": "GM"}
    old = read(path, **flags, rename={drug: f"{code}-Other" for drug, code in codes.items()})
    assert (read_like(path, old.schema, ReadOptions.of(**flags)).outcomes == old.outcomes).all()
    assert (read_cases(path, old.schema, ReadOptions.of(**flags)).outcomes == old.outcomes).all()
    assert "AMP" in read(path, **flags, rename={"AM-Other": "AMP"}).schema.treatments
