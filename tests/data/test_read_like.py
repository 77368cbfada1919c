import numpy as np
import polars as pl
import pytest
from twins import results

import trynext
from trynext.data.read import read_cases, read_like, read_unaligned

LOG = """id;patient;when;ward;age;drug;result
1;p;01/02/2024;1;61,5;a;R
1;p;02/01/2024;1;61,5;b, c;I
2;q;01/02/2024;2;40;d;S
3;r;01/02/2024;80+;40;a;S
"""
FLAGS = {"subject": "id", "treatment": "drug", "outcome": "result", "step": "when", "group": "patient"}


@pytest.fixture
def fitted(read):
    cohort = read(
        LOG, covariates="ward,age", dates="day-first", decimal="comma", encoding="cp1252", header_row=1, **FLAGS
    )
    return cohort.schema, cohort.options


def test_the_same_file_needs_no_flags(read, fitted):
    cohort = read_like(read.path(LOG), *fitted)
    assert results(cohort) == {"1": "b, c=I a=R", "2": "d=S", "3": "a=S"}
    assert (cohort.schema, cohort.warnings, cohort.group_labels.tolist()) == (fitted[0], (), ["p", "q", "r"])


def test_a_log_s_flags_do_not_break_a_wide_table(read, fitted):
    cohort = read_like(read.path("Title\nWARD,age,D,note,a\n2.0,1.250,s,é,\n"), *fitted)
    assert (cohort.schema, cohort.outcomes.tolist(), cohort.steps) == (fitted[0], [[-1, -1, 2]], None)
    assert cohort.schema.given(cohort.profile(0)) == {"ward": "2", "age": 1.25}
    assert any("group column 'patient'" in warning for warning in cohort.warnings)


def test_a_wide_table_s_flags_read_a_log(read):
    wide = read("x,y,z\n0.5,20,3\n", treatments="x,y", cuts="1,10", lower_is_better=True)
    log = "subject,step,treatment,outcome\n1,1,z,crash\n1,2,Y,5\n1,3,x,<1\n2,1,z,1\n"
    cohort = read_like(read.path(log), wide.schema, wide.options)
    assert (results(cohort), cohort.steps.tolist()) == ({"1": "y=1 to <10 x=<1"}, [[1, 0]])


def test_overrides_and_the_file_s_own_evidence_come_first(read, fitted):
    renamed = read.path(LOG.replace("drug", "agent").replace(";I", ";QNS"))
    assert results(read_like(renamed, *fitted, treatment="agent", untried="qns"))["1"] == "a=R"
    assert results(read_like(read.path(LOG), *fitted, dates="month-first"))["1"] == "a=R b, c=I"
    assert results(read_like(read.path(LOG + "4;s;01/13/2024;1;1;a;S\n"), *fitted))["1"] == "a=R b, c=I"


def test_further_covariates_stay_until_the_cohort_is_aligned(read, fitted):
    path = read.path("ward,age,sex,code,a\n1,5,f,7,R\n")
    cohort = read_unaligned(path, *fitted, covariates="sex,WARD,code", categorical="code")
    assert cohort.schema.given(cohort.profile(0)) == {"ward": "1", "sex": "f", "code": "7", "age": 5}
    assert read_like(path, *fitted, covariates="sex").schema == fitted[0]


def test_unseen_categories_are_pooled(read, fitted):
    cohort = read_like(read.path("ward,age,a\n9,,R\n"), *fitted)
    assert cohort.categories.tolist() == [[-1]]
    assert any("ward '9'" in warning for warning in cohort.warnings)


@pytest.mark.parametrize(
    ("content", "overrides", "message"),
    [
        ("ward,a\n1,R\n", {}, "no column 'age'"),
        ("ward,age,a\n1,80+,R\n", {}, "row 2, column 'age'"),
        ("ward,age,x\n1,1,R\n", {}, "policy's treatments"),
        ("ward,age,a\n1,1,R\n", {"levels": "S,I,R"}, "order differs"),
    ],
)
def test_data_that_do_not_fit_are_refused(read, fitted, content, overrides, message):
    with pytest.raises(trynext.InputError, match=message):
        read_like(read.path(content), *fitted, **overrides)


def test_a_cohort_is_aligned(read, fitted):
    cohort = read("subject,age,ward,z,d\n1,5,2,R,S\n2,5,1,R,\n", covariates="age,ward")
    aligned = read_like(cohort, *fitted)
    assert (results(aligned), aligned.categories.tolist(), aligned.numbers.tolist()) == ({"1": "d=S"}, [[1]], [[5]])
    assert read_cases(cohort, *fitted).outcomes.tolist() == [[-1, -1, 2], [-1, -1, -1]]


@pytest.mark.parametrize(
    "content",
    [
        'id,ward,a,exclude\nz,2,R,"B, C; d"\n007,,,\n7,1,pending,a\n',
        'id,ward,drug,result,exclude\nz,2,a,R,d\n007,,,,\n7,1,a,pending,a\nz,2,,,"b, c"\n',
    ],
)
def test_cases_keep_everyone_in_order(read, fitted, content):
    cases = read_cases(read.path(content), *fitted)
    assert cases.subjects.tolist() == ["z", "007", "7"]
    assert cases.outcomes.tolist() == [[0, -1, -1], [-1, -1, -1], [-1, -1, -1]]
    assert cases.excluded.tolist() == [[False, True, True], [False, False, False], [True, False, False]]
    assert cases.categories.tolist() == [[1], [-1], [0]]
    assert np.isnan(cases.numbers).all()
    assert any("'age'" in warning for warning in cases.warnings)


def test_cases_may_have_covariates_only(fitted):
    cases = read_cases(pl.DataFrame({"age": [70.0, None, 3.0], "ward": ["80+", None, "1"]}), *fitted)
    assert (cases.subjects.tolist(), cases.categories[:, 0].tolist()) == (["1", "2", "3"], [2, -1, 0])
    assert (cases.outcomes == -1).all()


def test_misspellings_among_cases_do_not_pass_unseen(read, fitted):
    assert "'excluded'" in read_cases(read.path("ward,excluded\n1,a\n"), *fitted).warnings[0]
    with pytest.raises(trynext.InputError, match="row 2, column 'exclude'"):
        read_cases(read.path("ward,exclude\n1,a;e\n"), *fitted)


def test_a_wide_table_s_further_treatments_are_named(read, fitted):
    cohort = read_like(read.path('ward,age,a,e,note,cost\n1,1,R,S,hello,"1,234"\n'), *fitted)
    assert "Left out columns that look like treatments that the policy does not know: 'e'." in cohort.warnings
