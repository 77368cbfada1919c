import copy
import pickle
from dataclasses import replace
from types import SimpleNamespace

import joblib
import numpy as np
import polars as pl
import pytest
from policies import GIVEN, MODELS, assert_close, fitted, mixed_log
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

import trynext
from trynext.policy.certificate import Certificate
from trynext.policy.search_policy import advisor_of, certified, file_bytes
from trynext.runtime.memo import Cache
from trynext.studies.worlds.traits import TraitWorld

COVARIATES = ["kind1", "size1"]
CERTIFICATE = Certificate(max_miss=0.1, confidence=0.95, delta=0.2, subjects=500, misses=31)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "latnet"}, "Did you mean 'latent'"),
        ({"model": LogisticRegression}, "an instance"),
        ({"planner": "gready"}, "Did you mean 'greedy'"),
        ({"bound": "tight"}, "Unknown bound 'tight'"),
        ({"delta": 5}, "delta must be a number from 0 to 1, not 5"),
        ({"delta": float("nan")}, "delta"),
        ({"delta": "0.1"}, "delta"),
        ({"epsilon": -1}, "epsilon"),
        ({"alpha": 0.5}, "alpha must be a number of at least 1"),
        ({"alpha": float("inf")}, "alpha"),
        ({"planner": "penalty"}, "needs `penalty`"),
        ({"planner": "ranked", "max_trials": 0}, "max_trials"),
        ({"costs": {"t9": 1}}, "Unknown treatment 't9'"),
        ({"costs": {"t1": 0}}, "above 0"),
        ({"costs": {"t1": float("nan")}}, "above 0"),
        ({"costs": {"t1": 1e12}}, "too far apart"),
        ({"costs": [1, 2]}, "must map"),
        ({"allow_unobserved": "no"}, "True or False"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(trynext.InputError, match=message):
        trynext.SearchPolicy(**{"model": "table", **settings}).fit(mixed_log())


def test_misuse_names_the_way_out():
    with pytest.raises(trynext.InputError, match="not fitted"):
        trynext.SearchPolicy().next()
    with pytest.raises(trynext.InputError, match=r"trynext\.read"):
        trynext.SearchPolicy().fit(mixed_log().to_frame())
    with pytest.raises(trynext.InputError, match="ordered log"):
        trynext.SearchPolicy(model="table", planner="logged").fit(replace(mixed_log(), steps=None))
    with pytest.raises(trynext.InputError, match="needs a new fit"):
        fitted("table").with_settings(model="forest")
    with pytest.raises(trynext.InputError, match="Did you mean 'delta'"):
        fitted("table").with_settings(delte=0.1)
    with pytest.raises(AttributeError, match="with_settings"):
        fitted("table").delta = 0.5


@pytest.mark.parametrize("model", MODELS)
def test_a_problem_too_large_for_exact_is_refused_at_once(model):
    with pytest.raises(trynext.InputError, match="too large for exact"):
        trynext.SearchPolicy(model=model, planner="exact").fit(TraitWorld(0, treatments=30).log(20, 0))


def test_a_classifier_is_not_trained_for_a_problem_that_is_too_large():
    class Untrainable(LogisticRegression):
        def fit(self, *arguments, **options):
            raise AssertionError

    with pytest.raises(trynext.InputError, match="too large for exact"):
        trynext.SearchPolicy(model=Untrainable()).fit(TraitWorld(0, treatments=30).log(20, 0))


def test_auto_names_its_planner_and_marks_estimates():
    small = fitted("latent")
    assert "exact (chosen by auto)" in str(small)
    assert (small.next(GIVEN).planner, small.next(GIVEN).expected_trials_is_estimate) == ("exact", False)

    world = TraitWorld(0, treatments=40, categorical=0)
    coins = trynext.KnownMixture([1], dict.fromkeys(world.schema.treatments, ((0.5, 0.3, 0.2),)))
    large = trynext.SearchPolicy(model=coins, delta=0).fit(world.panel(5, 0))
    advice = large.next()
    assert "lookahead (chosen by auto)" in str(large)
    assert (advice.planner, advice.expected_trials_is_estimate) == ("lookahead", True)
    assert advice.expected_trials == pytest.approx((1 - 0.8**40) / 0.2, rel=0.05)
    assert "Expect about" in str(advice)


def test_the_caches_stay_bounded():
    policy = fitted("latent").with_settings()
    for size in np.linspace(-2, 2, 15):
        for kind in "abc":
            policy.next({"kind1": kind, "size1": size}, {"t1": 2})
    advisor = advisor_of(policy)
    assert len(advisor._plans) == len(advisor.fitted._beliefs) == 16


def test_a_cache_drops_large_items_and_those_used_longest_ago():
    cache, made = Cache(), []
    for key in "abab" + "cab":
        cache.get(key, lambda key=key: made.append(key) or SimpleNamespace(nbytes=2**27 + 1))
    assert "".join(made) == "abcab"


@pytest.mark.parametrize(
    "settings", [{"bound": "lower"}, {"planner": "ranked"}, {"planner": "penalty", "penalty": 0.1}]
)
def test_settings_without_a_guarantee_say_so(settings):
    policy = fitted("latent").with_settings(**settings)
    for result in (policy, policy.next(GIVEN), policy.tree(GIVEN)):
        assert "no guarantee" in result.warnings[0]


def test_an_epsilon_that_spans_the_scale_gets_a_warning():
    assert fitted("latent").with_settings(epsilon=1.9).warnings == []
    wide = fitted("latent").with_settings(epsilon=2)
    assert "spans all levels" in wide.warnings[0]
    assert wide.next(GIVEN, {"t1": 0}).action == "stop"


def test_a_handful_of_subjects_gets_a_warning():
    few, enough = (trynext.SearchPolicy(model="table").fit(mixed_log().take(range(n))) for n in (29, 30))
    assert "The policy rests on only 29 subjects, too few to rely on its advice." in few.warnings
    assert not any("too few" in warning for warning in enough.warnings)


def test_with_settings_equals_a_new_fit_and_leaves_the_original():
    settings = {"delta": 0.3, "planner": "greedy", "costs": {"t2": 4}}
    before = fitted("smoothed").tree(GIVEN)
    changed = fitted("smoothed").with_settings(**settings)
    assert file_bytes(changed) == file_bytes(trynext.SearchPolicy(model="smoothed", **settings).fit(mixed_log()))
    assert changed.tree(GIVEN) != before == fitted("smoothed").tree(GIVEN)


def test_a_refit_forgets_the_first_fit():
    policy = certified(trynext.SearchPolicy(model="table").fit(mixed_log().take(range(50))), CERTIFICATE)
    policy.next(GIVEN)
    assert policy.fit(mixed_log()) is policy
    assert policy.next(GIVEN) == fitted("table").with_settings(delta=CERTIFICATE.delta).next(GIVEN)


def test_scikit_learn_clones_a_policy_without_its_fit():
    twin = clone(fitted("table").with_settings(delta=0.3))
    assert (twin.model, twin.delta) == ("table", 0.3)
    with pytest.raises(trynext.InputError, match="not fitted"):
        twin.next(GIVEN)
    assert twin.set_params(delta=0.05).fit(mixed_log()).next(GIVEN) == fitted("table").next(GIVEN)


@pytest.mark.parametrize("model", MODELS)
def test_a_fitted_policy_can_be_sent_to_a_worker(model):
    advice = fitted(model).next(GIVEN, {"t1": 0})
    assert pickle.loads(pickle.dumps(fitted(model))).next(GIVEN, {"t1": 0}) == advice
    assert copy.deepcopy(fitted(model)).next(GIVEN, {"t1": 0}) == advice


@pytest.mark.slow
def test_joblib_workers_give_the_same_advice():
    policies = [fitted("latent"), fitted("table")]
    advice = joblib.Parallel(n_jobs=2)(joblib.delayed(policy.next)(GIVEN, {"t1": 0}) for policy in policies)
    assert advice == [policy.next(GIVEN, {"t1": 0}) for policy in policies]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_row_order_changes_nothing(model):
    frame = mixed_log().to_frame()
    cohorts = [
        trynext.read(rows, covariates=COVARIATES) for rows in (frame, frame.sample(len(frame), shuffle=True, seed=1))
    ]
    one, other = (file_bytes(trynext.SearchPolicy(model=model).fit(cohort)) for cohort in cohorts)
    assert one == other


@pytest.mark.parametrize("model", MODELS)
def test_renaming_treatments_changes_nothing(model):
    names = {"t1": "zeta", "t2": "alpha", "t3": "mu", "t4": "beta"}
    frame = mixed_log().to_frame().with_columns(pl.col("treatment").replace(names))
    renamed = trynext.SearchPolicy(model=model).fit(trynext.read(frame, covariates=COVARIATES))
    assert renamed.next(GIVEN).treatment == names[fitted(model).next(GIVEN).treatment]
    before, after = fitted(model).next(GIVEN, {"t3": 0}), renamed.next(GIVEN, {"mu": 0})
    assert after.expected_trials == pytest.approx(before.expected_trials)
    assert_close(after.outcomes, {names[name]: levels for name, levels in before.outcomes.items()})


def test_a_policy_knows_its_training_data():
    training = advisor_of(fitted("table")).fitted.training
    assert training.saw(mixed_log())
    assert not training.saw(TraitWorld(3, treatments=4, numeric=1).log(300, 1))


def test_a_certificate_is_shown_with_the_advice_that_it_covers():
    policy = certified(fitted("latent"), CERTIFICATE)
    first = policy.next(GIVEN)
    assert (policy.delta, fitted("latent").certificate) == (0.2, None)
    for result in (policy, first, policy.next(GIVEN, {first.treatment: 0}), policy.tree(GIVEN)):
        assert result.to_dict()["certificate"] == CERTIFICATE.to_dict()
        assert "Certified on 500 held-out subjects" in str(result)

    other = min(first.outcomes.keys() - {first.treatment})
    uncovered = policy.next(GIVEN, exclude=[other]), policy.next(GIVEN, {other: 0}), policy.next({"size1": 0})
    for result in (*uncovered, policy.tree(GIVEN, [other])):
        assert result.certificate is None
        assert "does not cover" in result.warnings[-1]


@pytest.mark.parametrize(
    "change",
    [
        {"delta": 0.1},
        {"epsilon": 1},
        {"alpha": 2},
        {"bound": "upper"},
        {"planner": "greedy"},
        {"costs": {"t1": 2}},
        {"allow_unobserved": True},
    ],
)
def test_a_change_of_settings_drops_the_certificate(change):
    policy = certified(fitted("latent"), CERTIFICATE)
    assert policy.with_settings(delta=0.2, costs={"t1": 1}).certificate == CERTIFICATE
    assert policy.with_settings(**change).certificate is None
