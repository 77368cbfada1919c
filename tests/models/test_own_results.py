"""The classes that all species share must not overrule one species' own results."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import trynext
from trynext import SearchPolicy
from trynext.models.latent.anchoring import anchoring_tilts
from trynext.models.records import Records
from trynext.numerics.rates import contradicts


@pytest.mark.parametrize("seed", range(2))
def test_a_drug_that_always_failed_for_a_species_stays_unlikely(seed):
    cohort = trynext.read(Path(__file__).parents[1] / "cases/advice/always_resistant_drug.csv", covariates=["organism"])
    policy, given = SearchPolicy(random_state=seed).fit(cohort), {"organism": "P. aeruginosa"}
    assert policy.next(given, {"meropenem": "R"}).treatment == "tobramycin"
    for name in cohort.schema.treatments:
        for level in "RS":
            outcomes = policy.next(given, {name: level}).outcomes
            assert all(outcomes[drug]["S"] < 0.2 for drug in {"tigecycline", "vancomycin"} - {name})


def test_an_interval_holds_what_a_small_species_own_results_allow():
    """After `a` fails, `b` works in the small species and fails in the large one."""
    rows = [("large", *"RR")] * 300 + [("large", *"SS")] * 600 + [("small", *"SR")] * 15 + [("small", *"SS")] * 10
    rows += [("small", *"RS")] * 13 + [("small", *"RR")]
    frame = pl.DataFrame(rows, ["species", "a", "b"], orient="row").with_columns(
        c=pl.col("species").replace({"large": "S", "small": "R"})
    )
    advice = SearchPolicy().fit(trynext.read(frame, covariates=["species"])).next({"species": "small"}, {"a": "R"})
    assert advice.treatment == "b"
    assert advice.intervals.outcomes["b"]["S"].high > 13 / 14


def anchored(rows, weights, chances):
    """The components (k, 2, C) with these chances of success (k, C), once they are held to the rows' results."""
    cohort = trynext.read(pl.DataFrame(rows, list("abc"[: len(chances)]), orient="row"))
    components = np.stack([1 - np.array(chances), chances], axis=1)
    counts = components * np.array(weights) * len(rows)
    records, used = Records.of(cohort, cohort.categories), np.arange(len(chances))
    moved = components * np.exp(anchoring_tilts(np.array(weights), components, counts, 1, records, used))
    return moved / moved.sum(axis=1, keepdims=True)


def after_failure(components, weights, failed, asked):
    posterior = np.array(weights) * components[failed, 0]
    return posterior @ components[asked, 1] / posterior.sum()


def test_a_chance_after_a_failure_is_brought_to_a_count_of_none():
    rows, weights = [(0, 0)] * 113 + [(1, 1)] * 300 + [(1, 0)] * 20, [0.3, 0.7]
    chances = [[0.1, 0.98], [0.12, 0.95]]
    assert after_failure(np.stack([1 - np.array(chances), chances], axis=1), weights, 0, 1) > 0.14
    assert after_failure(anchored(rows, weights, chances), weights, 0, 1) < 0.04


def test_a_model_that_agrees_with_the_counts_is_left_alone():
    rows = [(0, 0), (0, 1), (1, 0), (1, 1)] * 50
    assert anchored(rows, [0.5, 0.5], [[0.48, 0.5], [0.5, 0.53]])[:, 1].tolist() == [[0.48, 0.5], [0.5, 0.53]]


def test_a_drug_that_never_worked_is_not_made_to_work():
    rows = [(0, 0, 0)] * 113 + [(1, 1, 0)] * 300
    moved = anchored(rows, [0.3, 0.7], [[0.1, 0.98], [0.3, 0.95], [0.01, 0.02]])
    assert moved[1, 1, 0] < 0.1
    assert moved[2, 1] == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize(
    ("chance", "hits", "trials", "expected"),
    [(0.14, 0, 113, True), (0.04, 0, 1000, False), (0.5, 0, 29, False), (0.5, 40, 100, False), (0.5, 25, 100, True)],
)
def test_counts_contradict_a_chance_only_if_they_are_many_and_far_from_it(chance, hits, trials, expected):
    assert contradicts(chance, hits, trials) == expected
