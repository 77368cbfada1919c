"""A treatment that only ever followed failures is not moved to where the data say nothing about it."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from policies import MODELS, warned

import trynext
from trynext import SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.studies.worlds.practices import under_a_guideline, with_a_reserve
from trynext.studies.worlds.traits import TraitWorld


@cache
def guideline_log():
    return trynext.read(Path(__file__).parents[1] / "cases/advice/guideline_log.csv")


@cache
def guideline_policy(model="latent"):
    return SearchPolicy(model, costs={"meropenem": 3}).fit(guideline_log())


@pytest.mark.parametrize("model", MODELS)
def test_the_guideline_stands_where_the_log_cannot_fault_it(model):
    advice = guideline_policy(model).next()
    assert advice.treatment == "ceftriaxone"
    assert advice.uncovered["vancomycin"].low < 0.31
    assert advice.uncovered["vancomycin"].high > 0.85
    assert guideline_policy(model).next(tried={"ceftriaxone": "R"}).treatment == "vancomycin"


def test_the_interval_is_what_the_log_allows():
    low, high = guideline_policy().next().intervals.outcomes["vancomycin"]["S"]
    assert (low, high) == (pytest.approx(0.27, abs=0.03), pytest.approx(0.91, abs=0.03))


def test_check_and_fit_name_the_treatment_and_what_would_settle_it():
    found = trynext.check(guideline_log())
    gap = next(one for one in found.overlap.uncovered if one.treatment == "vancomycin")
    assert (gap.where, gap.seen) == (("ceftriaxone=S",), 0)
    assert (gap.low, gap.high) == pytest.approx((0.29, 0.90), abs=0.01)
    for result in (found, guideline_policy()):
        assert warned(result, "To settle it, get results for 'vancomycin'")


def test_if_exclusions_leave_only_such_treatments_the_best_is_advised_with_a_warning():
    advice = guideline_policy().next(exclude="ceftriaxone")
    assert advice.treatment == "vancomycin"
    assert warned(advice, "hardly ever tried where ceftriaxone=S")
    assert "The data show only" in str(advice)


def best_first(panel):
    return np.argsort(-(panel.outcomes == 1).mean(axis=0))


def extra_trials(world, order, off, seed):
    population = world.panel(20_000, seed + 100)
    policy = SearchPolicy(delta=0).fit(under_a_guideline(world.panel(1000, seed), order, seed, off))
    (played,) = replay([policy], population)
    return played.trials.mean() - under_a_guideline(population, order, seed).results / len(population)


@pytest.mark.slow
@pytest.mark.parametrize("off", [0, 0.02, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_a_good_guideline_is_not_made_worse(seed, off):
    world = TraitWorld(seed, treatments=4, levels=2, categorical=0)
    assert extra_trials(world, best_first(world.panel(5000, 0)), off, seed) <= 0.03


def test_a_bad_guideline_is_improved_where_the_data_allow():
    world = TraitWorld(0, treatments=4, levels=2, categorical=0)
    assert extra_trials(world, best_first(world.panel(5000, 0))[::-1], 0.1, 0) < -0.2


def test_a_reserve_drug_gets_an_interval_that_covers_its_true_rate():
    panel = TraitWorld(1, treatments=3, levels=2, categorical=0).panel(1500, 0)
    table = with_a_reserve(panel, 2, [0], 0)
    assert [one.treatment for one in trynext.check(table).overlap.uncovered] == ["t3"]
    low, high = SearchPolicy().fit(table).next().intervals.outcomes["t3"]["1"]
    assert low < (panel.outcomes[:, 2] == 1).mean() < high
    assert high - low > (table.outcomes[:, 2] < 0).mean()


@pytest.mark.parametrize("seed", range(5))
def test_a_log_in_which_any_treatment_may_come_first_has_no_blind_spot(seed):
    panel = TraitWorld(seed, treatments=4).panel(1000, seed)
    assert trynext.check(under_a_guideline(panel, range(4), seed, off=1)).overlap.uncovered == ()


def test_evaluation_admits_that_a_log_cannot_score_a_policy_that_leaves_its_guideline():
    world = TraitWorld(0, treatments=3, levels=2, categorical=0)
    panel = world.panel(3000, 1)
    policy, log = (
        SearchPolicy("smoothed").fit(world.panel(500, 0)),
        under_a_guideline(panel, best_first(panel)[::-1], 0),
    )
    blind, seen = (trynext.evaluate(policy, cohort).trials for cohort in (log, panel))
    assert blind.low < seen.estimate < blind.high
    assert blind.high - blind.low > 3 * (seen.high - seen.low)


def test_many_treatments_give_no_blind_spot_by_chance():
    assert trynext.check(TraitWorld(0, 100, 3).log(2000, 0)).overlap.uncovered == ()
