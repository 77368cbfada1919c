"""One group's results must not hide another's gap, whichever covariates tell them apart."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from policies import warned

import trynext
from trynext import SearchPolicy
from trynext.evidence.strata import Strata

USUAL = {"species": "A", "ward": "general", "age": 55, "icu": 0}
SPECIAL = {
    "age": lambda x: x["age"] >= 80,
    "flag": lambda x: x["icu"] == 1,
    "either": lambda x: (x["species"] == "B") | (x["ward"] == "surgery"),
    "both": lambda x: (x["species"] == "A") & (x["ward"] == "surgery"),
    "species": lambda x: x["species"] == "B",
}


def hospital(is_special, subjects=1500, seed=0):
    """Most get a, b and c in turn, of which a works for 58% and b for 35%. The special get b first, at 90%."""
    random = np.random.default_rng(seed)
    given = {
        "species": random.choice(["A", "B", "C"], subjects, p=[0.785, 0.2, 0.015]),
        "ward": random.choice(["general", "surgery"], subjects, p=[0.75, 0.25]),
        "age": random.integers(0, 95, subjects),
        "icu": random.binomial(1, 0.25, subjects),
    }
    special, hard = is_special(given)[:, None], random.random((subjects, 1)) < 0.4
    works = random.random((subjects, 3)) < np.where(
        special, [0.5, 0.9, 0.5], np.where(hard, [0.1, 0.8, 0.5], [0.9, 0.05, 0.5])
    )
    panel = trynext.read(pl.DataFrame({**given, **dict(zip("abc", works.T * 1, strict=True))}), covariates=list(given))
    # Reading sorts the subjects.
    panel = replace(
        panel,
        categories=np.column_stack(
            [np.unique(given[name], return_inverse=True)[1] for name in ("species", "ward")]
        ).astype(np.int32),
        numbers=np.column_stack([given["age"], given["icu"]]) * 1.0,
        outcomes=works.astype(np.int8),
    )
    order = np.where(special, [1, 0, 2], [0, 1, 2])
    in_order = np.take_along_axis(works, order, axis=1)
    tried = order <= np.where(in_order.any(axis=1), in_order.argmax(axis=1), 2)[:, None]
    steps, outcomes = np.where(tried, order, -1).astype(np.int16), np.where(tried, works, -1).astype(np.int8)
    return replace(panel, outcomes=outcomes, steps=steps), panel


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("rule", SPECIAL)
def test_a_subgroup_with_its_own_guideline_hides_no_gap(rule, ordered):
    log, _ = hospital(SPECIAL[rule])
    policy = SearchPolicy().fit(log if ordered else replace(log, steps=None))
    advice = policy.next(USUAL)
    assert advice.treatment == "a"
    low, high = advice.intervals.outcomes["b"]["1"]
    assert low < 0.35 < high
    assert warned(policy, "hardly ever tried")


def test_a_log_evaluates_such_a_policy_truly():
    (log, _), (fresh, panel) = hospital(SPECIAL["age"]), hospital(SPECIAL["age"], seed=1)
    policy = SearchPolicy("smoothed", delta=0, allow_unobserved=True).fit(
        panel.take(np.flatnonzero(panel.numbers[:, 0] >= 80))
    )
    found = trynext.evaluate(policy, fresh).trials
    assert found.low < trynext.evaluate(policy, panel).trials.estimate < found.high
    assert any(one.among == "age 'up to 79'" for one in trynext.check(log).overlap.uncovered)


@pytest.mark.parametrize("model", ["latent", "smoothed"])
def test_a_small_species_and_an_unknown_one_get_the_gaps_that_apply(model):
    policy = SearchPolicy(model).fit(hospital(SPECIAL["species"])[0])
    assert policy.next({**USUAL, "species": "B"}).treatment == "b"
    for species in ("C", "unseen"):
        advice = policy.next({**USUAL, "species": species})
        assert advice.treatment == "a"
        assert advice.uncovered["b"].low < 0.8 * 0.35 + 0.2 * 0.9 < advice.uncovered["b"].high


@pytest.mark.parametrize(
    ("never", "inside", "outside", "who"),
    [
        (lambda x: x[:, 2] < 9, {"age": 8}, {"age": 9}, "age 'up to 8'"),
        (
            lambda x: (x[:, 0] == 0) & (x[:, 1] == 1),
            {"ward": "surgery"},
            {"ward": "surgery", "species": "B"},
            "species 'A' and ward 'surgery'",
        ),
    ],
)
def test_a_treatment_is_left_out_for_a_range_or_a_combination(never, inside, outside, who):
    _, panel = hospital(lambda x: x["age"] >= 0)
    lacking = never(np.column_stack([panel.categories, panel.numbers]))
    panel.outcomes[lacking, 1] = -1
    policy = SearchPolicy().fit(panel)
    assert policy.next({**USUAL, **inside}).left_out == {
        "b": f"no result among the {lacking.sum()} training subjects with {who}"
    }
    assert policy.next({**USUAL, **outside}).treatment == "b"
    assert policy.next().outcomes["b"]["1"] == pytest.approx(0.9 * (1 - lacking.mean()), abs=0.03)
    assert [gap.who for gap in trynext.check(panel).overlap.gaps] == [who]


def test_covariates_that_decide_nothing_seldom_split():
    logs = [hospital(lambda x: np.arange(400) % 3 == 0, 400, seed)[0] for seed in range(40)]
    assert sum(len(Strata.of(log).parents) > 0 for log in logs) <= 2


def test_one_subject_and_many_find_the_same_segments():
    log, _ = hospital(lambda x: SPECIAL["either"](x) | SPECIAL["age"](x))
    strata = Strata.of(log)
    segments = strata.segments(log.categories, log.numbers)
    assert (len(set(segments)), len(set(strata.of_segment))) == (4, 2)
    for row in range(50):
        assert np.flatnonzero(strata.possible(log.profile(row))).tolist() == [segments[row]]
    shuffled = Strata.of(log.take(np.random.default_rng(0).permutation(len(log))))
    assert (shuffled.segments(log.categories, log.numbers) == segments).all()
