"""The default model against simulations whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from trynext import SearchPolicy
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Profile
from trynext.models.latent.model import LatentModel, systematic_sample
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.world import numbered_schema


def cohort_of(outcomes, kind=None, size=None):
    subjects, treatments = outcomes.shape
    categorical = {} if kind is None else {"kind": tuple(f"k{code}" for code in range(kind.max() + 1))}
    return Cohort(
        schema=numbered_schema(treatments, 2, categorical, () if size is None else ("size",)),
        outcomes=outcomes.astype(np.int8),
        steps=None,
        categories=np.empty((subjects, 0), np.int32) if kind is None else kind[:, None].astype(np.int32),
        numbers=np.empty((subjects, 0)) if size is None else size[:, None],
        groups=np.arange(subjects),
    )


def success(model, history=None, kind=(), size=()):
    belief = model.belief(Profile(np.array(kind, np.int32), np.array(size, float)))
    history = np.full(belief.treatments, UNTRIED) if history is None else history
    return belief.predict(np.array([history], np.int8))[0, :, 1]


RATES = np.array([[0.9, 0.85, 0.2, 0.5], [0.15, 0.1, 0.7, 0.5]])
SHARES = np.array([0.6, 0.4])


def two_classes(subjects, seed):
    random = np.random.default_rng(seed)
    return cohort_of(random.random((subjects, 4)) < RATES[random.choice(2, subjects, p=SHARES)])


@pytest.mark.parametrize("logged", [False, True])
def test_it_recovers_a_known_mixture_from_a_table_or_from_a_log_that_stops_on_success(logged):
    panel = two_classes(12_000, 0)
    model = LatentModel.fitted(prescribe(panel, 0, stop_at_best=0.8) if logged else panel, 0)
    after_failure = SHARES * (1 - RATES[:, 0]) / (SHARES @ (1 - RATES[:, 0]))
    assert success(model) == pytest.approx(SHARES @ RATES, abs=0.025)
    assert success(model, [0, -1, -1, -1])[1:] == pytest.approx((after_failure @ RATES)[1:], abs=0.04)


def test_it_learns_what_a_category_and_a_number_do_and_pools_over_a_missing_one():
    random = np.random.default_rng(1)
    kind, size = random.choice(2, 3000, p=[0.75, 0.25]), random.normal(size=3000)
    rates = np.column_stack([np.where(kind, 0.9, 0.2), np.where(size > 0.5, 0.8, 0.3), np.full(3000, 0.5)])
    model = LatentModel.fitted(cohort_of(random.random(rates.shape) < rates, kind, size), 0)
    assert success(model, kind=[0], size=[1.5]) == pytest.approx([0.2, 0.8, 0.5], abs=0.06)
    assert success(model, kind=[1], size=[-1]) == pytest.approx([0.9, 0.3, 0.5], abs=0.06)
    assert success(model, kind=[MISSING], size=[np.nan]) == pytest.approx(rates.mean(axis=0), abs=0.04)


def test_a_covariate_of_pure_noise_hardly_moves_it():
    panel, kind = two_classes(300, 2), np.random.default_rng(3).integers(6, size=300)
    model = LatentModel.fitted(cohort_of(panel.outcomes, kind), 0)
    raw_spread = np.std([panel.outcomes[kind == code].mean(axis=0) for code in range(6)], axis=0).mean()
    assert np.std([success(model, kind=[code]) for code in range(6)], axis=0).mean() < raw_spread / 3


def test_a_few_failures_do_not_make_it_sure_but_many_do():
    def chance_after_failures(subjects):
        outcomes = np.tile([[0, 0], [1, 1]], (subjects // 2, 1))
        return SearchPolicy().fit(cohort_of(outcomes)).next(tried={"t1": 0}).chance_of_better

    assert chance_after_failures(6) > 0.1
    assert chance_after_failures(2000) < 0.01


@pytest.mark.slow
def test_its_intervals_cover_the_true_rates():
    covered = []
    for seed in range(12):
        intervals = SearchPolicy(random_state=seed).fit(two_classes(100, seed)).next().intervals.outcomes
        covered += [
            levels["1"].low <= rate <= levels["1"].high
            for levels, rate in zip(intervals.values(), SHARES @ RATES, strict=True)
        ]
    assert np.mean(covered) >= 0.85


def test_the_seed_decides_the_draws_and_the_number_of_cores_does_not(monkeypatch):
    cohort = two_classes(50, 4)
    first, other_seed = LatentModel.fitted(cohort, 7), LatentModel.fitted(cohort, 8)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert np.array_equal(LatentModel.fitted(cohort, 7).theta, first.theta)
    assert not np.array_equal(other_seed.theta, first.theta)


@pytest.mark.slow
def test_hundreds_of_results_for_one_subject_do_not_underflow():
    random = np.random.default_rng(5)
    rates = np.where(np.arange(40) % 2, 0.2, 0.7)
    model = LatentModel.fitted(cohort_of(random.random((40, 400)) < rates[:, None]), 0)
    history = np.append(np.full(20, UNTRIED), random.random(380) < 0.7)
    assert success(model, history)[:20].mean() == pytest.approx(0.7, abs=0.08)


def test_subjects_without_results_change_little():
    panel = two_classes(400, 6)
    outcomes = panel.outcomes.copy()
    outcomes[200:] = UNTRIED
    padded, plain = replace(panel, outcomes=outcomes), panel.take(np.arange(200))
    assert success(LatentModel.fitted(padded, 0)) == pytest.approx(success(LatentModel.fitted(plain, 0)), abs=0.02)


def test_a_systematic_sample_keeps_the_total_and_the_heavy_items():
    weights = np.append(np.ones(100), 100.0)
    kept, new_weights = systematic_sample(weights, 10)
    assert len(kept) <= 10
    assert new_weights.sum() == pytest.approx(200)
    assert new_weights[kept == 100] == pytest.approx([100])


def test_a_number_without_effect_is_dropped_and_named_but_one_that_acts_on_few_subjects_is_kept():
    outcomes, size = np.tile(two_classes(160, 4).outcomes, (25, 1)), np.linspace(-2.4, 2.4, 25).repeat(160)
    noise = SearchPolicy().fit(cohort_of(outcomes, size=size))
    assert noise.next({"size": -2}).to_dict() == noise.next({"size": 2}).to_dict()
    assert "Ignores" in str(noise)
    assert not noise.next().warnings

    outcomes[size > 2.3, 0] = 0
    model = LatentModel.fitted(cohort_of(outcomes, size=size), 0)
    assert success(model, size=[2.4])[0] < 0.15
    assert success(model, size=[0])[0] == pytest.approx(outcomes[:160, 0].mean(), abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_number_that_matters_only_in_a_rare_category_is_kept_among_many_of_noise(seed):
    random = np.random.default_rng(seed)
    kind, numbers = (np.arange(600) < 40).astype(int), random.normal(size=(600, 30))
    rates = np.tile([0.7, 0.5, 0.4, 0.3], (600, 1))
    rates[kind == 1] = np.where(numbers[:40, :1] > 0, [0.05, 0.5, 0.95, 0.3], [0.95, 0.5, 0.05, 0.3])
    cohort = cohort_of(random.random(rates.shape) < rates, kind)
    cohort = replace(cohort, schema=replace(cohort.schema, numeric=tuple(map(str, range(30)))), numbers=numbers)
    idle = LatentModel.fitted(cohort, 0).idle[1:]
    assert not idle[0]
    assert idle.sum() > 15
