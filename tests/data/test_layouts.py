import random
import zipfile

import pytest
from twins import results

import trynext
from trynext.data.read import read_cases, read_like

STAGES = {"treatment": ["first", "then"], "outcome": "r1,r2"}
TRIAL = "site,first,r1,then,r2\nx,b,no,a,yes\ny,a,yes,,\nx,a,no,b,\n"
TURNED = "Class,Drug,007,7\n,genus,Proteus,Serratia\n,age,4,5\nP,amp,R,S\nQ,cip,<=1 S,\n"


def test_a_column_with_the_key_s_name_wins(read):
    content = 'a,b,"a,b",x\n1,1,p,R\n1,2,p,S\n'
    assert results(read(content, subject="a,b", treatments="x")) == {"p": "x=R"}
    assert results(read(content, subject=["a", "b"], treatments="x")) == {"1 | 1": "x=R", "1 | 2": "x=S"}


def test_different_keys_never_become_one(read):
    assert len(read("a,b,x\n1,11,R\n11,1,R\n1 | 2,3,R\n1,2 | 3,R\np1,1,R\nP1,1,R\n", subject="a,b")) == 6


def test_the_case_of_an_organism_does_not_split_a_key(read):
    assert len(read("p,bug,treatment,outcome\np1,E. coli,a,R\np1,e. coli,b,S\n", subject="p,bug")) == 1


def test_a_key_needs_all_its_parts_where_there_is_a_result(read):
    assert len(read("a,b,x\n1,1,R\n2,,\n", subject="a,b")) == 1
    read.refuses("a,b,x\n1,1,R\n2,,S\n", "row 3, column 'b'", subject="a,b")
    read.refuses("a,b,x\n1,1,R\n", "no column 'c'", subject="a,c")


def test_stages_are_an_ordered_log_whatever_the_order_of_rows(read):
    header, *lines = TRIAL.splitlines(keepends=True)
    for seed in range(4):
        random.Random(seed).shuffle(lines)
        cohort = read(header + "".join(lines), covariates="site", **STAGES)
        assert results(cohort) == {"1": "a=no", "2": "b=no a=yes", "3": "a=yes"}
    assert (cohort.reading.rows, read(TRIAL, step="", **STAGES).steps) == (3, None)


def test_a_policy_remembers_its_stages(read):
    cohort = read(TRIAL, **STAGES)
    assert results(read_like(read.path(TRIAL), cohort.schema, cohort.options)) == results(cohort)
    assert results(read_like(read.path("a,b\nyes,no\n"), cohort.schema, cohort.options)) == {"1": "a=yes b=no"}
    cases = read_cases(read.path(TRIAL + "y,,,,\n"), cohort.schema, cohort.options)
    assert cases.outcomes.tolist() == [[1, 0], [1, -1], [0, -1], [-1, -1]]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (TRIAL, {"outcome": "r1"}, ["Each stage"]),
        (TRIAL, {"outcome": "r1,r1"}, ["twice"]),
        (TRIAL, {"step": "site"}, ["Leave out --step"]),
        (TRIAL + "x,a,no,,yes\n", {}, ["row 5, column 'first or then'"]),
    ],
)
def test_broken_stages_are_refused(read, content, options, words):
    read.refuses(content, *words, **STAGES | options)


def test_a_transposed_table_has_covariates_in_rows(read):
    cohort = read(TURNED, transposed=True, subject="Drug", covariates="genus,age")
    assert cohort.to_frame("wide").rows() == [("007", "Proteus", 4, "R", "S"), ("7", "Serratia", 5, "S", None)]
    for content in (TURNED, "subject,genus,age,amp,cip\n007,Proteus,4,R,S\n7,Serratia,5,S,\n"):
        assert results(read_like(read.path(content), cohort.schema, cohort.options)) == results(cohort)
    read.refuses("drug,1,2,3\na,R,S,Q\n", "column 4, row 'a': 'Q'", transposed=True)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,0,no growth,70,,\n1,1,Proteus,,a,R\n", ("Proteus", 70)),
        ("1,0,no growth,70,,\n1,1,,71,a,R\n", (None, 71)),
        ("1,0,Serratia,,,\n1,1,,,a,R\n", ("Serratia", None)),
        ("1,0,Serratia,,a,pending\n1,1,Proteus,,b,R\n", ("Proteus", None)),
    ],
)
def test_covariates_come_from_the_rows_with_results(read, rows, expected):
    content = f"subject,step,organism,age,treatment,outcome\n{rows}2,1,Serratia,5,a,S\n"
    assert read(content, covariates="organism,age").to_frame().select("organism", "age").row(0) == expected


def test_the_first_isolate_of_an_organism_is_not_told_by_a_row_without_results(read):
    content = "subject,patient,step,organism,treatment,outcome\n1,p,1,Absent,,\n1,p,1,Proteus,a,R\n2,p,2,Proteus,a,S\n"
    assert results(read(content, first_per="patient,organism")) == {"1": "a=R"}


@pytest.mark.parametrize(
    "content",
    [
        "Species,Ampicillin,Cefepime\nE. coli,45%,88%\nProteus,0%,-\n",
        "Antibiotic,E. coli,Proteus\nAmpicillin,45,70\nCefepime,88,95\n",
        "Organism,AMP,CIP\nE. coli,0.45,0.88\nKlebsiella,0.1,0.85\nProteus,0.7,0.9\n",
        "organism,antibiotic,n_tested,percent_S\nE. coli,AMP,812,45\nE. coli,CIP,800,48\nProteus,AMP,90,2\n",
        "Year,No. of isolates,AMP,CIP\n2022,812,45.5,88\n2023,790,41,87\n",
    ],
)
def test_summaries_are_refused(read, content):
    read.refuses(content, "Percentages cannot be used")


def test_a_header_of_letters_is_still_a_header(read):
    assert len(read("Q,R,S\nR,S,S\nS,S,R\n")) == len(read("R1,S2\nR,S\nS,S\n")) == 2
    read.refuses("17,E. coli,<=2 S,>8 R\n18,Proteus,4 I,>8 R\n", "no header row")


def test_a_stage_marked_as_missing_was_not_reached(read):
    cohort = read("subject,d1,r1,d2,r2\n1,a,no,b,yes\n2,b,yes,NA,NA\n3,a,yes,-,\n", treatment="d1,d2", outcome="r1,r2")
    assert (cohort.schema.treatments, cohort.warnings) == (("a", "b"), ())


def test_a_transposed_table_may_describe_its_drugs(read):
    cohort = read("Code,Name,Class,i1,i2\nAMP,Ampicillin,penicillins,R,S\n", transposed=True)
    assert results(cohort) == {"i1": "AMP=R", "i2": "AMP=S"}


def test_a_row_s_own_number_is_not_offered_as_the_subject(read):
    read.refuses("row_id,stay_id,drug,result\n1,7,a,R\n2,7,b,S\n3,8,a,S\n", "--subject stay_id --treatment drug")


@pytest.mark.parametrize("column", ["subject", "MRN", "surname", "date of birth", "patient_initials"])
def test_a_policy_keeps_no_identifier_from_where(read, tmp_path, column):
    content = f"{column},ward,a,b\n" + "Quixote,icu,R,S\nQuixote,icu,S,S\nOther,icu,R,R\n"
    cohort = read(content, subject="", treatments="a,b", where={column: "Quixote", "ward": "icu"})
    trynext.SearchPolicy(model="table").fit(cohort).save(tmp_path / "policy")
    with zipfile.ZipFile(tmp_path / "policy") as saved:
        stored = b"".join(map(saved.read, saved.namelist()))
    assert b"icu" in stored and b"quixote" not in stored.lower()


def test_treatments_named_by_letters_include_i(read):
    assert read("g,h,i\nR,S,S\nS,S,R\n").schema.treatments == ("g", "h", "i")
