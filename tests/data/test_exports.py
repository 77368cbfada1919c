"""The invented exports in `cases/exports`, each with its right answer."""

import json
import re
import shlex
from pathlib import Path

import pytest

import trynext

EXPORTS = Path(__file__).parents[1] / "cases" / "exports"
ORGANISM = "--covariates organism"
LONG = "--treatment drug --outcome result"
RUNS = "--subject instance_id --treatment algorithm --outcome runtime --cuts 100,600 --lower-is-better"
STAGES = "--subject id --covariates severity --treatment drug1,drug2 --outcome response1,response2"
AS_CLEAN = ["mic_then_sir.csv", "words_de.csv", "words_es.csv", "mixed_spellings_fr.csv", "two_row_header.csv"]
AS_CLEAN += ["mic_and_interp_columns.csv", "clean.dta", "clean.sav", "clean.rds"]


@pytest.fixture
def check(command_line):
    def run(name, flags="", status=0):
        printed = command_line(f"check {shlex.quote(str(EXPORTS / name))} {flags} --json", status)
        return printed if status else json.loads(printed)

    return run


def facts(found):
    return {key: found[key] for key in ("subjects", "results", "levels", "covariates", "ordered", "by_treatment")}


@pytest.mark.parametrize("name", AS_CLEAN)
def test_an_export_equals_its_clean_twin(name):
    found, twin = (trynext.read(EXPORTS / each, covariates="organism") for each in (name, "clean.csv"))
    assert found.schema == twin.schema
    assert found.to_frame().equals(twin.to_frame())


@pytest.mark.parametrize(
    ("name", "flags", "twin", "twin_flags"),
    [
        ("lab_codes_udve.csv", f"{ORGANISM} --recode U=S --recode D=I --untried V,E", "clean.csv", ORGANISM),
        ("transposed.csv", "--transposed", "clean.csv", "--treatments Ampicillin,C*,G*"),
        ("transposed.csv", "--transposed --subject Antibiotic", "clean.csv", "--treatments *in,Ceftriaxone"),
        (
            "composite_isolate_key.csv",
            f"--subject patient,collected,organism {LONG} {ORGANISM}",
            None,
            f"{LONG} {ORGANISM}",
        ),
        ("stages_in_columns.csv", STAGES, None, "--covariates severity"),
        ("runs.arff", RUNS, "runs_clean.csv", RUNS),
    ],
)
def test_an_export_with_flags_equals_its_twin(check, name, flags, twin, twin_flags):
    assert facts(check(name, flags)) == facts(check(twin or name.replace(".csv", "_clean.csv"), twin_flags))


def test_no_isolate_becomes_no_growth():
    flags = {"subject": "stay", "treatment": "drug", "outcome": "result", "step": "hour", "covariates": "organism"}
    found, twin = (trynext.read(EXPORTS / f"covariate_from_empty_rows{end}.csv", **flags) for end in ("", "_clean"))
    assert found.to_frame().equals(twin.to_frame())
    assert (len(found.schema.categorical["organism"]), found.warnings) == (2, ())


def test_the_key_that_is_offered_separates_the_organisms(check):
    warnings = check("composite_isolate_key.csv", f"--subject patient {LONG} {ORGANISM}")["warnings"]
    (flags,) = re.findall("--subject patient,.*", "\n".join(warnings))
    found = check("composite_isolate_key.csv", f"{flags} {LONG} {ORGANISM}")
    assert (flags, found["subjects"], found["results"]) == ("--subject patient,organism --group patient", 9, 18)


def test_all_unknown_codes_are_listed_at_once(check):
    assert "'U' (4), 'D' (2), 'E' (1), 'V' (1)" in check("lab_codes_udve.csv", ORGANISM, status=2)


def test_the_renames_that_are_offered_merge_the_tests_of_a_drug(check):
    (flags,) = re.findall("--rename .*", "\n".join(check("two_columns_one_drug.csv", ORGANISM)["warnings"]))
    merged = check("two_columns_one_drug.csv", f"{ORGANISM} {flags}")["by_treatment"]
    assert {name: counts["results"] for name, counts in merged.items()} == {"AMP": 12, "CIP": 12}


def test_synonyms_of_an_organism_are_merged():
    rename = {"esccol": "E. coli", "Escherichia coli": "E. coli"}
    cohort = trynext.read(EXPORTS / "organism_synonyms.csv", covariates="organism", rename=rename)
    assert (cohort.schema.categorical, cohort.warnings) == ({"organism": ("E. coli",)}, ())


def test_a_form_s_status_is_no_treatment_and_its_codes_are_doubted(check):
    flags = f"--subject record_id {ORGANISM}"
    assert check("redcap_codes.csv", f"{flags} --levels 3,2,1")["treatments"] == ["amp", "cip", "cro", "gen"]
    assert any("3 counts as best" in warning for warning in check("redcap_codes.csv", flags)["warnings"])


def test_time_outs_are_failures(check):
    flags = "--cuts 100,600 --lower-is-better"
    refusal = check("timeout_words.csv", flags, status=2)
    assert "'TO' (12)" in refusal and refusal.endswith("--recode TO=600\n") and "--untried" not in refusal
    found = check("timeout_words.csv", f"{flags} --recode TO=600")
    time_outs = sum(counts["counts"][">=600"] for counts in found["by_treatment"].values())
    assert (found["subjects"], found["results"], time_outs) == (8, 24, 12)
    assert "look better than they are" in check("timeout_words.csv", f"{flags} --untried TO")["warnings"][1]


def test_tables_of_another_kind_are_named(check):
    assert "--transposed" in check("transposed.csv", "--subject Antibiotic")["warnings"][0]
    assert "no header row" in check("headerless_triplets.csv", status=2)
    for flags in ("", "--subject Organism", "--subject Organism --cuts 80"):
        refusal = check("summary_antibiogram.csv", flags, status=2)
        assert "Percentages cannot be used" in refusal and "row for each isolate" in refusal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, "--treatments Ampicillin,Ceftriaxone,Ciprofloxacin,Gentamicin " + ORGANISM) for name in AS_CLEAN[::4]),
        ("composite_isolate_key.csv", f"--subject patient,organism {LONG} --group patient {ORGANISM}"),
        ("redcap_codes.csv", f"--subject record_id --treatments amp,cro,cip,gen {ORGANISM} --levels 3,2,1"),
        ("runs.arff", "--outcome runtime --failed runstatus=timeout --continuous --lower-is-better"),
        ("stages_in_columns.csv", "--treatment drug1,drug2 --outcome response1,response2 --covariates severity"),
        ("timeout_words.csv", "--recode TO=400 --lower-is-better"),
        ("transposed.csv", "--transposed"),
        ("two_columns_one_drug.csv", "--rename AMP_NM=AMP"),
    ],
)
def test_the_command_that_check_offers_can_be_pasted(check, command_line, name, expected):
    refusal = check(name, status=2)
    command = next(line for line in refusal.splitlines() if line.startswith("trynext"))
    assert "guess" in refusal and expected in command
    assert "Subjects:" in command_line(command)
