"""Small inputs with known answers. tests/cases/README.md says where they come from."""

import json
from pathlib import Path

import pytest
from policies import assert_close

import trynext

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "smoothed_expected.json").read_text())


@pytest.mark.parametrize(("planner", "first", "trials", "worst"), [("exact", "t2", 1.4, 2), ("greedy", "t3", 1.5, 3)])
def test_the_papers_example(planner, first, trials, worst):
    cohort = trynext.read(CASES / "example1.csv")
    policy = trynext.SearchPolicy(model="table", planner=planner, delta=0).fit(cohort)
    assert policy.next().treatment == first
    assert policy.next().expected_trials == pytest.approx(trials, abs=0.01)

    counts = []
    for outcomes in cohort.outcomes:
        node, tried = policy.tree(), 0
        while node.action == "try":
            node, tried = node.after[str(outcomes[cohort.schema.treatment_index(node.treatment)])], tried + 1
        assert node.best_so_far.outcome == "1"
        counts.append(tried)
    assert (sum(counts) / len(counts), max(counts)) == (trials, worst)


@pytest.fixture(scope="module")
def smoothed():
    cohort = trynext.read(CASES / "smoothed_log.csv", covariates=["group"])
    return trynext.SearchPolicy(model="smoothed", planner="exact", allow_unobserved=True).fit(cohort)


@pytest.mark.parametrize("case", EXPECTED["outcomes"])
def test_smoothed_chances_are_the_authors(smoothed, case):
    advice = smoothed.next(case["given"], case["tried"]).to_dict()
    assert advice["outcomes"].keys() == case["outcomes"].keys()
    assert_close(advice, {key: case[key] for key in ("outcomes", "chance_of_better")})


@pytest.mark.parametrize("case", EXPECTED["plans"])
def test_smoothed_plans_are_the_authors(smoothed, case):
    advice = smoothed.with_settings(bound=case["bound"], delta=case["delta"]).next(case["given"])
    assert advice.expected_trials == pytest.approx(case["expected_trials"], abs=1e-9)
