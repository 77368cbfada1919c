import json
import re

import numpy as np
import polars as pl
import pytest
from policies import GIVEN, MODELS, PATIENT, fitted, hospital_policy, mixed_log, some_histories, warned

import trynext
from trynext.planning.plan import STOP, Plan
from trynext.studies.worlds.traits import TraitWorld


def test_json_has_the_promised_keys():
    first = json.loads(json.dumps(fitted("latent").next(GIVEN).to_dict(), allow_nan=False))
    promised = {"action", "treatment", "best_so_far", "chance_of_better", "expected_trials", "outcomes", "support"}
    assert first.keys() > promised | {"warnings"}
    assert (first["action"], first["best_so_far"], first["chance_of_better"]) == ("try", None, 1)

    later = fitted("latent").next(GIVEN, {"t1": 0}, ["t2"]).to_dict()
    assert later["best_so_far"] == {"treatment": "t1", "outcome": "0"}
    assert {name: list(levels) for name, levels in later["outcomes"].items()} == {"t3": [*"012"], "t4": [*"012"]}

    last = fitted("latent").next(GIVEN, {"t1": 0, "t2": 2.0}).to_dict()
    assert (last["action"], last["treatment"], last["chance_of_better"], last["expected_trials"]) == (
        "stop",
        None,
        0,
        0,
    )


@pytest.mark.parametrize("model", MODELS)
def test_any_history_gets_advice_that_obeys_the_stop_rule(model):
    policy = fitted(model).with_settings(delta=0.4, alpha=2)
    for tried in some_histories():
        advice = policy.next(GIVEN, tried)
        assert (advice.action == "stop") == (bool(tried) and advice.chance_of_better <= 0.2)
        assert advice.treatment not in tried
        assert all(sum(levels.values()) == pytest.approx(1) for levels in advice.outcomes.values())
        assert advice == policy.next(GIVEN, dict(reversed(tried.items())))


@pytest.mark.parametrize("planner", ["exact", "greedy", "lookahead", "ranked", "logged"])
def test_expected_trials_and_cost_follow_from_the_next_step(planner):
    costs = {"t1": 3, "t2": 1, "t3": 1, "t4": 0.5}
    policy = fitted("latent").with_settings(planner=planner, costs={"t1": 3, "T4": 0.5})
    first = policy.next(GIVEN)
    after = [(p, policy.next(GIVEN, {first.treatment: y})) for y, p in first.outcomes[first.treatment].items()]
    assert first.expected_trials == pytest.approx(1 + sum(p * later.expected_trials for p, later in after))
    assert first.expected_cost == pytest.approx(costs[first.treatment] + sum(p * b.expected_cost for p, b in after))


def test_a_known_mixture_gives_the_closed_form():
    outcomes = {f"t{place}": [[1 - p, 0, p]] for place, p in enumerate([0.1, 0.5, 0.2, 0.3], 1)}
    policy = trynext.SearchPolicy(model=trynext.KnownMixture([1], outcomes), delta=0).fit(mixed_log())
    advice = policy.next(GIVEN, {"t2": 0}, exclude="t4")
    assert (advice.treatment, advice.intervals, advice.warnings) == ("t3", None, [])
    assert advice.chance_of_better == pytest.approx(1 - 0.9 * 0.8)
    assert advice.expected_trials == pytest.approx(1.8)


def test_a_tried_but_excluded_treatment_informs_the_model_and_is_not_the_best():
    advice = fitted("latent").next(GIVEN, {"t1": 2}, exclude=["t1"])
    assert (advice.action, advice.best_so_far, advice.chance_of_better) == ("try", None, 1)
    assert advice.outcomes == fitted("latent").next(GIVEN, {"t1": 2}).outcomes
    assert warned(advice, "tried but excluded")


def test_a_pending_result_is_untried():
    assert fitted("table").next(GIVEN, {"t1": "pending", "t2": None}) == fitted("table").next(GIVEN)


def test_support_counts_the_training_subjects():
    log = mixed_log()
    for tried in some_histories():
        alike = log.categories[:, 0] == 1
        for name, level in tried.items():
            alike &= log.outcomes[:, int(name[1]) - 1] == int(level)
        advice = fitted("table").next(GIVEN, tried)
        assert advice.support == alike.sum()
        if advice.treatment:
            assert advice.treatment_support == (alike & (log.outcomes[:, int(advice.treatment[1]) - 1] >= 0)).sum()
        searching = "2" not in tried.values() and len(tried) < 4
        assert warned(advice, "matched this case") == (searching and alike.sum() < 30)


@pytest.mark.parametrize("model", MODELS)
def test_unseen_and_missing_covariates_fall_back_on_the_pooled_subjects(model):
    unseen, missing = fitted(model).next({**GIVEN, "kind1": "z"}), fitted(model).next({"size1": 0.3})
    assert unseen.outcomes == missing.outcomes != fitted(model).next(GIVEN).outcomes
    assert unseen.support == len(mixed_log())
    assert warned(unseen, "No training subject has kind1 'z'")
    assert warned(missing, "No value is given for 'kind1'")


def test_a_number_outside_the_training_range_is_flagged():
    highest = mixed_log().numbers.max()
    assert fitted("latent").next({**GIVEN, "size1": highest}).warnings == []
    assert warned(fitted("latent").next({**GIVEN, "size1": highest + 0.01}), "outside the training range")


@pytest.mark.parametrize("results", [29, 30])
def test_a_treatment_that_few_such_subjects_had_is_flagged(results):
    frame = pl.DataFrame({"common": [0, 1] * 50, "rare": [1] * results + [None] * (100 - results)})
    policy = trynext.SearchPolicy(model="table").fit(trynext.read(frame))
    advice = policy.next()
    assert (advice.treatment, advice.support, advice.treatment_support) == ("rare", 100, results)
    assert f"{results} of them had a result for rare" in str(advice)
    for result in (advice, policy.tree()):
        assert warned(result, "Only 29 training subjects of this kind had a result for 'rare'") == (results == 29)
    assert str(policy.tree()).startswith("try rare *\n" if results == 29 else "try rare\n")


def test_the_reason_for_a_surprising_choice_fits_the_settings():
    chances = {"t1": [[0.2, 0, 0.8]], "t2": [[0.5, 0, 0.5]], "t3": [[1, 0, 0]], "t4": [[1, 0, 0]]}
    policy = trynext.SearchPolicy(model=trynext.KnownMixture([1], chances)).fit(mixed_log())
    assert "Why not" not in str(policy.next(GIVEN))
    assert "cost" not in str(policy.next(GIVEN))
    for planner in ("exact", "greedy"):
        text = str(policy.with_settings(planner=planner, costs={"t1": 9}).next(GIVEN))
        assert re.search(r"^Try t2.*Why not t1\?.*weighs costs.*at a cost of 5.50", text, re.DOTALL)


def test_intervals_are_about_as_wide_as_the_binomial_ones():
    for subjects in (100, 1600):
        panel = TraitWorld(1, treatments=3, categorical=0).panel(subjects, 0)
        advice, ratios = trynext.SearchPolicy().fit(panel).next(), []
        for name, levels in advice.outcomes.items():
            for level, chance in levels.items():
                low, high = advice.intervals.outcomes[name][level]
                assert 0 <= low < chance < high <= 1
                ratios.append((high - low) / (2 * 1.96 * np.sqrt(chance * (1 - chance) / subjects)))
        assert 0.75 < np.median(ratios) < 1.25
        assert advice.intervals.chance_of_better == (1, 1)
    assert fitted("smoothed").next(GIVEN).intervals is None


def test_an_interval_is_wide_where_such_subjects_have_hardly_any_result():
    kinds = ["common"] * 600 + ["other"] * 60
    table = pl.DataFrame({"kind": kinds, "a": ["R", "S"] * 330, "b": ["S"] * 601 + [None] * 59})
    policy = trynext.SearchPolicy(allow_unobserved=True).fit(trynext.read(table, covariates=["kind"]))
    common, other = (policy.next({"kind": kind}, {"a": "R"}).intervals for kind in ("common", "other"))
    assert common.outcomes["b"]["S"].low > 0.9
    assert other.outcomes["b"]["S"].low < 0.6
    assert other.chance_of_better.low < 0.6


def test_the_words():
    policy = hospital_policy()
    advice = policy.next(PATIENT, {"cefepime": "R"})
    assert str(advice).startswith(
        f"Try {advice.treatment}. It works (S) for {advice.outcomes[advice.treatment]['S']:.0%}"
    )
    assert "Chance that something untried beats R: " in str(advice)
    assert "Nothing has worked: every result is R." in str(advice) and "so far" not in str(advice)
    assert advice.to_dict()["best_so_far"] == {"treatment": "cefepime", "outcome": "R"}
    assert "Best so far: cefepime (I)." in str(policy.next(PATIENT, {"cefepime": "I"}))
    barred = policy.next(PATIENT, {"cefepime": "R", "meropenem": "S"}, exclude=["meropenem"])
    assert "Nothing that may still be given has worked." in str(barred)
    assert f"It beats R for {1 - advice.outcomes[advice.treatment]['R']:.0%}" in str(advice)
    assert "S is best" in str(advice)
    assert "beats R by more than 1 (upper bound): " in str(
        policy.with_settings(epsilon=1, bound="upper").next(PATIENT, {"cefepime": "R"})
    )
    assert str(policy.next(PATIENT, {"cefepime": "R", "meropenem": "s"})).startswith(
        "Stop, and stay with meropenem (S)"
    )
    assert "Stop. Nothing has worked: every result is R." in str(
        policy.next(PATIENT, dict.fromkeys(policy.to_dict()["treatments"], "R"))
    )


def test_names_stay_text_in_a_notebook():
    cohort = trynext.read(pl.DataFrame({"<b>a": [0, 1, 1], "b": [1, 0, 0]}))
    policy = trynext.SearchPolicy(model="table", costs={"<b>a": 0.5}).fit(cohort)
    for result in (policy, policy.next(), policy.tree()):
        assert "&lt;b&gt;a" in result._repr_html_()
        assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"given": {"knid1": "a"}}, "Did you mean 'kind1'"),
        ({"given": {"size1": "large"}}, "not a number"),
        ({"given": "kind1=a"}, "mapping"),
        ({"tried": {"t9": 0}}, "Unknown treatment 't9'"),
        ({"tried": {"t1": 7}}, "Unknown level '7'"),
        ({"tried": {"t1": 0, "T1": 1}}, "two outcomes"),
        ({"tried": ["t1"]}, "mapping"),
        ({"exclude": 2.5}, "Unknown treatment '2.5'"),
        ({"exclude": ["t1", "t2", "t3", "t4"]}, "No treatment is left"),
    ],
)
def test_bad_cases_are_refused(arguments, message):
    with pytest.raises(trynext.InputError, match=message):
        fitted("table").next(**arguments)


def test_a_users_planner_is_followed_and_checked():
    class InOrder(Plan):
        def choose(self, histories):
            return np.where(self.search.finished(histories), STOP, self.search.open(histories).argmax(axis=1))

    class Idle(Plan):
        def choose(self, histories):
            return np.full(len(histories), STOP)

    assert fitted("latent").with_settings(planner=InOrder).next(GIVEN, {"t1": 0}).treatment == "t2"
    with pytest.raises(trynext.InputError, match="The planner must"):
        fitted("latent").with_settings(planner=Idle).next(GIVEN)
