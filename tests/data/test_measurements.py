import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import trynext
from trynext.data.options import ReadOptions
from trynext.data.read import read_cases, read_like
from trynext.data.schema import Schema
from trynext.messages.errors import InputError

NAN = np.nan
LOG = """subject,step,treatment,outcome,cost
p,1,a,151.5,20
p,2,b,132,10.5
q,1,b,-3,0
r,1,a,140,7
r,2,c,160,8
"""
MEASUREMENTS = [[151.5, 132, NAN], [NAN, -3, NAN], [140, NAN, 160]]
COSTS = [[20, 10.5, NAN], [NAN, 0, NAN], [7, NAN, 8]]
FLAGS = {"continuous": True, "lower_is_better": True}
TWINS = {
    "long": (LOG, {"cost_column": "cost"}),
    "untidy": (
        "Subject;Step;Treatment;Outcome;Cost\nr;2;c;160;8 €\np;2;B; 132,0 ;10,5 €\nq;2;a;pending;n/a\nq;1;b;−3;0\n"
        "p;1;a;151,5;20\nr;1;a;1,4e2;7\nr;3;a;90;1\nq;3;c;999;x\n",
        {"cost_column": "cost", "untried": "999"},
    ),
    "wide": (
        "subject,a,a_cost,b,b_cost,c,c_cost\np,151.5,20,132,10.5,,\nq,,,-3,0,NA,\nr,140,7,,,TO,8\n",
        {"cost_column": "*_cost", "recode": {"TO": 160}},
    ),
    "stages": (
        "subject,t1,y1,c1,t2,y2,c2\np,a,151.5,20,b,132,10.5\nq,b,-3,0,,,\nr,a,140,7,c,160,8\n",
        {"treatment": "t1,t2", "outcome": "y1,y2", "cost_column": "c1,c2"},
    ),
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return write


@pytest.fixture
def cohort(file):
    return trynext.read(file(LOG), cost_column="cost", **FLAGS)


@pytest.mark.parametrize("twin", TWINS)
def test_every_layout_gives_the_same_measurements_and_costs(file, twin):
    text, flags = TWINS[twin]
    found = trynext.read(file(text), **flags, **FLAGS)
    assert_array_equal(found.measurements, MEASUREMENTS)
    assert_array_equal(found.costs, COSTS)
    assert_array_equal(found.oriented, -np.array(MEASUREMENTS))
    assert_array_equal(found.outcomes, [[0, 2, -1], [-1, 2, -1], [1, -1, 0]])


@pytest.mark.parametrize(("layout", "costs"), [("long", "cost"), ("wide", "*_cost")])
def test_a_frame_reads_back(cohort, layout, costs):
    again = trynext.read(cohort.to_frame(layout), cost_column=costs, **FLAGS)
    assert_array_equal(again.measurements, MEASUREMENTS)
    assert_array_equal(again.costs, COSTS)


def test_levels_have_costs_too_and_an_outcome_may_be_its_own_cost(file):
    levels = trynext.read(file("subject,treatment,outcome,fee\np,a,R,4\np,b,S,\nq,a,S,2\n"), cost_column="fee")
    assert levels.measurements is None and "blank for 1 trial" in levels.warnings[0]
    assert_array_equal(levels.costs, [[4, NAN], [2, NAN]])
    for text, column in (("subject,treatment,outcome\np,a,3\np,b,TO\n", "outcome"), ("a,b\n3,TO\n", "*")):
        times = trynext.read(file(text), cuts=[10], recode={"TO": 600}, cost_column=column)
        assert_array_equal(times.costs, [[3, 600]])


@pytest.mark.parametrize(("lower", "kept"), [(True, [5.2, 2]), (False, [5.1, 1])])
def test_of_repeats_at_one_step_the_worst_is_kept_with_its_cost(file, lower, kept):
    text = "subject,treatment,outcome,cost\np,a,5.1,1\np,a,5.2,2\nq,a,0,3\nr,a,9,3\n"
    found = trynext.read(file(text), continuous=True, lower_is_better=lower, cost_column="cost")
    assert [found.measurements[0, 0], found.costs[0, 0], found.reading.conflicts] == [*kept, 1]


def test_the_order_of_rows_without_identifiers_changes_nothing():
    table = pl.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), schema=["a", "b"])
    assert_array_equal(*(trynext.read(rows, continuous=True).measurements for rows in (table, table.reverse())))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("132", "high", "row 3, column 'outcome': 'high' is not a finite number"),
        ("132", "inf", "row 3, column 'outcome': 'inf' is not a finite number"),
        ("132", "1e300", "row 3, column 'outcome': '1e300'"),
        ("132", "132/80", "row 3, column 'outcome': '132/80' is not a finite number"),
        ("132", ">200", "row 3, column 'outcome': '>200' is a limit.*'>200=200'"),
        ("132", "timeout", "--recode timeout=160"),
        ("10.5", "-1", "row 3, column 'cost': '-1' is a negative cost"),
        ("10.5", "inf", "row 3, column 'cost': 'inf' is no cost"),
        ("20\np,2,b,132,10.5", "$20\np,2,b,132,€10", "row 3, column 'cost'.*another currency"),
    ],
)
def test_a_bad_cell_is_named(file, old, new, message):
    with pytest.raises(InputError, match=message):
        trynext.read(file(LOG.replace(old, new)), cost_column="cost", **FLAGS)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (LOG, {"cuts": [1]}, "--continuous or --cuts"),
        (LOG, {"levels": "1,2"}, "--continuous or --levels"),
        (LOG, {"intermediate": "resistant"}, "--continuous or --intermediate"),
        (LOG, {"recode": {"x": "S"}}, "--recode gives 'x' a meaning that is no outcome"),
        (LOG, {"cost_column": "cost", "covariates": "cost"}, "is the cost, so it cannot be among the --covariates"),
        (LOG, {"cost_column": "step"}, "both the step and the cost"),
        ("a,b,cost\n1,2,3\n", {"cost_column": "cost"}, r"a pattern such as '\*_cost'"),
        ("a,b,a_cost\n1,2,3\n", {"cost_column": "*_cost"}, "no column 'b_cost'"),
        ("a,b\n1,1\n", {}, "Every measurement"),
    ],
)
def test_flags_that_do_not_fit_are_named(file, text, flags, message):
    with pytest.raises(InputError, match=message):
        trynext.read(file(text), continuous=True, **flags)


def test_other_data_are_read_into_the_policys_treatments_and_ranges(file, cohort):
    like = read_like(file("subject,c,z,a\ns,1.5,0,170\n"), cohort.schema, cohort.options)
    assert like.schema == cohort.schema and like.costs is None
    assert any("lack the cost column" in warning for warning in like.warnings)
    assert_array_equal(like.measurements, [[170, NAN, 1.5]])
    assert_array_equal(like.outcomes, [[0, -1, 2]])
    own = trynext.read(file(LOG.replace("r,2,c", "r,2,aa")), cost_column="cost", **FLAGS).aligned_to(cohort.schema)
    assert_array_equal(own.costs, [[20, 10.5, NAN], [NAN, 0, NAN], [7, NAN, NAN]])
    cases = read_cases(file("subject,b\nu,\nt,99.5\n"), cohort.schema, cohort.options)
    assert_array_equal(cases.measurements, [[NAN, NAN, NAN], [NAN, 99.5, NAN]])
    assert np.isnan(read_cases(file("subject\nu\n"), cohort.schema, cohort.options).measurements).all()


def test_another_kind_or_direction_of_outcome_is_refused(file, cohort):
    for flags in ({"continuous": True}, {"cuts": [140], "lower_is_better": True}):
        other = trynext.read(file(LOG), **flags)
        for one, two in ((cohort, other), (other, cohort)):
            with pytest.raises(InputError, match="but the policy's are"):
                one.aligned_to(two.schema)
    with pytest.raises(InputError, match=r"fitted with --continuous.*--cuts"):
        read_like(file(LOG), cohort.schema, cohort.options, cuts=[1])


def test_typed_measurements(file):
    scale = trynext.read(file(LOG), continuous=True, recode={"TO": 600}, untried="999").schema.scale
    typed = ["12,5", -3, "to", "pending", None, "999.00"]
    assert_array_equal([scale.measurement(value) for value in typed], [12.5, -3, 600, NAN, NAN, NAN])
    for value in ("high", np.inf, scale.levels[0]):
        with pytest.raises(InputError, match="not a finite number"):
            scale.measurement(value)


def test_the_stored_forms_keep_the_new_options_and_need_not_have_them(cohort):
    assert Schema.from_dict(cohort.schema.to_dict()) == cohort.schema
    stored = cohort.options.to_dict()
    assert ReadOptions.from_dict(stored) == cohort.options
    del stored["continuous"], stored["cost_column"]
    assert ReadOptions.from_dict(stored) == ReadOptions(lower_is_better=True)


def test_check_gives_figures_and_no_levels(cohort):
    found = trynext.check(cohort).to_dict()
    own = found["by_treatment"]["a"]
    assert (found["levels"], own["counts"], own["results"]) == ([], {}, 2)
    assert (own["measurements"]["mean"], own["measurements"]["highest"], own["costs"]["lowest"]) == (145.75, 151.5, 7)
