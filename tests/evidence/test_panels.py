"""Treatments that are not tested for a category are left out for it, however rare it is."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from policies import MODELS, warned

import trynext
from trynext import SearchPolicy

CASES = Path(__file__).parents[1] / "cases/advice"
COLI = {"organism": "E. coli"}


def staphylococci_and_coli(coli, strays=0):
    rows = [("S. aureus", "RS"[row % 2], "RS"[row % 3 > 0], "S") for row in range(60)]
    rows += [("E. coli", "RS"[row % 2], "RS"[row % 3 > 0], "R" if row < strays else None) for row in range(coli)]
    frame = pl.DataFrame(rows, ["organism", "cefepime", "gentamicin", "vancomycin"], orient="row")
    return trynext.read(frame, covariates=["organism"])


@pytest.mark.parametrize("model", MODELS)
def test_no_advice_without_evidence(model):
    policy = SearchPolicy(model=model).fit(staphylococci_and_coli(12))
    assert warned(policy, "'E. coli' have no result")
    assert policy.next({"organism": "S. aureus"}).treatment == "vancomycin"
    advice = policy.next(COLI)
    assert advice.left_out == {"vancomycin": "no result among the 12 training subjects with organism 'E. coli'"}
    assert advice.thin == list(advice.outcomes) == ["cefepime", "gentamicin"]
    assert "Left out, with no result" in str(advice)
    assert warned(policy.tree(COLI), "'vancomycin'")

    failed = {"cefepime": "R", "gentamicin": "R"}
    assert policy.next(COLI, failed).chance_of_better == 0
    assert "No treatment with evidence is left" in str(policy.next(COLI, failed))
    assert policy.with_settings(allow_unobserved=True).next(COLI, failed).treatment == "vancomycin"
    assert policy.next(COLI, {"vancomycin": "S"}).best_so_far == ("vancomycin", "S")
    with pytest.raises(trynext.InputError, match="No treatment is left"):
        policy.next(COLI, exclude=list(failed))


def test_a_rare_species_gets_what_was_tested_on_it():
    cohort = trynext.read(CASES / "never_tested_drug.csv", covariates=["organism"])
    advice = SearchPolicy().fit(cohort).next({"organism": "S. marcescens"})
    assert (advice.treatment, list(advice.left_out)) == ("meropenem", ["linezolid", "oxacillin"])
    assert advice.outcomes["meropenem"]["S"] == pytest.approx(23 / 25, abs=0.08)


def test_a_stray_result_does_not_lift_the_rule():
    advice = SearchPolicy("table").fit(staphylococci_and_coli(300, strays=1)).next(COLI)
    assert advice.left_out["vancomycin"].startswith("only stray results")


def laboratory(seed, sizes, shares_tested):
    """Kinds of these sizes, each with its share tested of every treatment."""
    random, kinds = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    tested = random.random((len(kinds), shares_tested.shape[1])) < shares_tested[kinds]
    tested[:, 0] = True
    cells = np.where(tested, random.choice(["R", "S"], tested.shape), "")
    frame = pl.DataFrame(cells, [f"t{place}" for place in range(tested.shape[1])], orient="row")
    return trynext.read(frame.with_columns(kind=pl.Series([f"k{kind}" for kind in kinds])), covariates=["kind"]), tested


SIZES = [300, 200, 80, 20, 10, 5, 4, 3, 3]


@pytest.mark.parametrize("seed", range(8))
def test_where_species_decide_the_panel_three_isolates_are_enough(seed):
    panels = np.random.default_rng(seed).random((len(SIZES), 12)) < 0.5
    cohort, tested = laboratory(seed, SIZES, 0.9 * panels)
    policy = SearchPolicy("table", planner="ranked").fit(cohort)
    for kind, own in enumerate(np.split(tested, np.cumsum(SIZES)[:-1])):
        assert set(policy.next({"kind": f"k{kind}"}).outcomes) == {f"t{t}" for t in np.flatnonzero(own.any(axis=0))}


@pytest.mark.parametrize("seed", range(8))
def test_where_all_wards_test_alike_a_small_one_loses_nothing(seed):
    cohort, tested = laboratory(seed, SIZES, np.tile(np.linspace(0.9, 0.1, 8), (len(SIZES), 1)))
    assert not tested[-3:].any(axis=0).all() or not tested[-6:-3].any(axis=0).all()
    policy = SearchPolicy("table", planner="ranked").fit(cohort)
    assert [policy.next({"kind": f"k{kind}"}).left_out for kind in range(len(SIZES))] == [{}] * len(SIZES)


@pytest.mark.parametrize("model", MODELS)
def test_with_the_category_unknown_a_treatment_fails_where_it_would_be_left_out(model):
    policy = SearchPolicy(model=model).fit(staphylococci_and_coli(40))
    for given in ({}, {"organism": "P. mirabilis"}):
        assert policy.next(given).outcomes["vancomycin"]["S"] == pytest.approx(0.6, abs=0.05)
    advice = policy.next(exclude=["cefepime", "gentamicin"])
    assert warned(advice, "'vancomycin' lacks evidence for the categories of 40%")
    assert policy.next({"organism": "S. aureus"}).warnings == []


def test_check_and_advice_name_the_same_gaps():
    cohort, _ = laboratory(0, SIZES, 0.9 * (np.random.default_rng(0).random((len(SIZES), 8)) < 0.5))
    policy, gaps = SearchPolicy("table", planner="ranked").fit(cohort), trynext.check(cohort).overlap.gaps
    assert len(gaps) > 5
    for gap in gaps:
        assert tuple(policy.next({"kind": gap.value}).left_out) == gap.treatments
