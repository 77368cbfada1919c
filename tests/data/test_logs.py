"""Treatment logs as they really are: regimens, rows without a date, repeats and failed runs."""

import numpy as np
import pytest
from twins import results

import trynext
from trynext.data.read import read_cases, read_like

HEADER = "subject,step,treatment,outcome\n"
GRADES = ["PD", "SD", "PR", "CR"]
REGIMENS = HEADER + "".join(
    f"{at},2024-01-05 09:00,b,{GRADES[at % 4]}\n{at},2024-01-05 11:30,a,{GRADES[at % 4]}\n{at},2024-03-01,a,SD\n"
    for at in range(8)
)
RUNS = (
    "subject,treatment,outcome,status\n1,a,2,crash\n1,b,50,ok\n2,a,600,timeout\n2,b,,memout\n3,a,9,ok\n3,b,oops,crash\n"
)
TIMES = {"continuous": True, "lower_is_better": True, "failed": {"status": ["crash", "memout"]}}


def test_drugs_of_one_day_with_one_outcome_are_a_regimen(read):
    cohort = read(REGIMENS, levels=GRADES)
    assert results(cohort)["3"] == "a + b=CR a=SD"
    assert "one regimen: 'a + b'" in cohort.warnings[0]
    assert read(REGIMENS, levels=GRADES, treatments=["a + b"]).results == 8
    assert read(REGIMENS, levels=GRADES, rename={"b": "c"}).schema.treatments == ("a", "a + c")


def test_a_policy_s_regimens_are_known_in_a_single_case(read):
    cohort = read(REGIMENS, levels=GRADES)
    cases = read_cases(read.path(HEADER + "x,1,a,PD\nx,1,b,PD\n"), cohort.schema, cohort.options)
    assert cases.outcomes.tolist() == [[-1, 0]]


def test_drugs_stay_apart_without_the_evidence(read):
    few = read(HEADER + "1,1,a,no\n1,1,b,no\n2,1,a,yes\n")
    assert few.results == 3 and "If they were one regimen" in few.warnings[0]
    for outcomes in (("yes", "no"), ("S", "S")):
        cohort = read(HEADER + "".join(f"{at},1,a,{outcomes[0]}\n{at},1,b,{outcomes[1]}\n" for at in range(20)))
        assert (cohort.results, cohort.warnings) == (40, ())


def test_a_few_undated_rows_count_as_last(read):
    log = HEADER + "x,,a,S\nx,4,b,R\n" + "".join(f"{at},1,a,R\n{at},2,b,S\n" for at in range(5))
    cohort = read(log)
    assert results(cohort)["x"] == "b=R a=S" and "missing for 1 result, first in row 2" in cohort.warnings[0]
    read.refuses(log.replace(",1,", ",,"), "leaves the order")


def test_repeats_are_averaged_on_request(read):
    log = HEADER + "1,1,a,150\n1,2,b,131\n1,3,a,141\n2,1,b,120\n"
    assert "--repeats mean" in read(log, continuous=True).warnings[0]
    cohort = read(log, continuous=True, repeats="mean")
    assert (cohort.measurements[0].tolist(), cohort.steps[0].tolist(), cohort.warnings) == ([145.5, 131], [0, 1], ())
    assert read_like(read.path(log), cohort.schema, cohort.options).measurements[0, 0] == 145.5
    read.refuses(log, "needs --continuous", repeats="mean")


def test_failed_runs_are_the_worst_whatever_their_cell_holds(read):
    assert read(RUNS, **TIMES).measurements.tolist() == [[600, 50], [600, 600], [9, 600]]
    assert read(RUNS, cuts=[10], failed=TIMES["failed"]).outcomes.tolist() == [[0, 1], [1, 0], [0, 0]]


@pytest.mark.slow
def test_a_saved_policy_keeps_what_a_failure_counts_as(read, tmp_path):
    trynext.SearchPolicy().fit(read(RUNS, **TIMES)).save(tmp_path / "policy.trynext")
    fitted = trynext.policy.search_policy.advisor_of(trynext.load(tmp_path / "policy.trynext")).fitted
    cases = read_cases(read.path("subject,treatment,outcome,status\nx,a,0.5,crash\n"), fitted.schema, fitted.options)
    np.testing.assert_equal(cases.measurements, [[600, np.nan]])


def test_failed_refuses_what_it_cannot_apply(read):
    read.refuses(RUNS, "No row has 'crsh'", "Did you mean 'crash'?", continuous=True, failed={"status": "crsh"})
    read.refuses("a,b,status\n1,2,ok\n", "one result in each row", failed={"status": "crash"})
    read.refuses(RUNS, "takes a column with the statuses", failed="status")


def test_cases_keep_their_identifiers_after_a_fit_without_a_subject(read):
    cohort = read("mrn,a,b\n1,R,S\n1,S,S\n", subject="", group="mrn")
    cases = read_cases(read.path("mrn,a\n070,R\n12,\n070,S\n"), cohort.schema, cohort.options)
    assert (cases.subjects.tolist(), cases.warnings) == (["070", "12", "070"], ())
