"""Quotas, combinations, late covariates and caps on fitted models, as a user meets them."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from policies import PATIENT, assert_close, fitted, hospital_policy, warned

import trynext
from trynext.evaluation.scoring.replay import replay

ORGANISM = {"organism": "K. pneumoniae"}
EVERYTHING = {"quotas": {"meropenem": 0.15}, "together": 2, "late": ["organism"], "max_trials": 2}


def hospital_table(subjects, seed):
    frame = trynext.HospitalWorld().panel(subjects, seed).to_frame("wide").drop("age_group", "ward")
    return trynext.read(frame, covariates="organism")


@cache
def stewarded():
    return trynext.SearchPolicy(**EVERYTHING).fit(hospital_table(600, 0))


def two_species(subjects, seed):
    """The laboratory never tests "rod" for "narrow", which nearly always works for "coccus". Rods are the old."""
    random = np.random.default_rng(seed)
    age = random.uniform(20, 90, subjects).round()
    rod = random.random(subjects) < np.where(age > 55, 0.85, 0.05)
    works = {"narrow": np.where(rod, 0, 0.97), "broad": 0.75, "last": 0.6}
    columns = {name: np.where(random.random(subjects) < rate, "S", "R") for name, rate in works.items()}
    columns["narrow"] = np.where(rod, "", columns["narrow"])
    frame = pl.DataFrame({"species": np.where(rod, "rod", "coccus"), "age": age, **columns})
    return trynext.read(frame, covariates=["species", "age"])


@cache
def late_species():
    return trynext.SearchPolicy(late=["species"]).fit(two_species(1200, 0))


def test_a_drug_that_is_left_out_for_an_organism_counts_as_not_working_for_it():
    policy = late_species()
    anyone, young, old = (policy.next(given) for given in ({}, {"age": 30}, {"age": 80}))
    assert anyone.outcomes["narrow"]["S"] == pytest.approx(0.97 * 0.55, abs=0.04)
    assert young.outcomes["narrow"]["S"] == pytest.approx(0.97 * 0.95, abs=0.05)
    assert (anyone.treatment, young.treatment, old.treatment) == ("broad", "narrow", "broad")
    low, high = anyone.intervals.chance_of_best_level
    assert high - low >= 0.95 * 2 * 1.96 * (0.75 * 0.25 / 1200) ** 0.5
    low, high = anyone.intervals.outcomes["narrow"]["S"]
    assert high - low >= 0.95 * 2 * 1.96 * (0.25 / 1200) ** 0.5
    assert not warned(young, "No value is given")

    too_early = policy.next({"age": 30, "species": "rod"})
    assert too_early.treatment == "narrow"
    assert warned(too_early, "first choice without 'species'. For this subject, 'narrow' is barred or lacks evidence")
    assert policy.next({"age": 30, "species": "rod"}, {"narrow": "R"}).treatment == "broad"


def test_evaluation_hides_a_late_covariate_from_the_baselines_too():
    cohort = two_species(400, 1)
    rod, young = cohort.categories[:, 0] == 1, cohort.numbers[:, 0] < 45
    late, early = (
        trynext.evaluate(late_species().with_settings(planner="ranked", max_trials=1, late=names), cohort, jobs=1).use
        for names in (["species"], None)
    )
    assert early["narrow"].estimate == pytest.approx(1 - rod.mean())
    assert late["narrow"].estimate in (0, 1)
    own = trynext.evaluate(late_species(), cohort.take(rod & young), jobs=1)
    assert (own.use["narrow"].estimate, own.first_choice.estimate) == (1, 0)


def test_a_list_without_the_organism_does_not_open_with_a_drug_that_is_tested_only_where_it_works():
    for planner in ("ranked", "portfolio"):
        assert late_species().with_settings(planner=planner).next().treatment == "broad"


def test_a_quota_with_numeric_covariates_holds_on_other_subjects():
    policy = late_species().with_settings(late=None, max_trials=1, quotas={"narrow": 0.3})
    (quota,) = trynext.evaluate(policy, two_species(1500, 2), jobs=1).quotas
    # Both cohorts are samples, which gives the difference a standard error of 0.018.
    assert quota.use.estimate == pytest.approx(policy.to_dict()["expected_use"][0], abs=0.04)
    assert 0.25 < policy.to_dict()["expected_use"][0] <= 0.3


def test_replay_gives_what_the_advice_does():
    policy, panel = stewarded(), hospital_table(120, 3)
    panel = panel.take(np.argsort((panel.outcomes == 2).sum(axis=1))[:30])
    schema, (played,), found = panel.schema, replay([policy], panel), trynext.evaluate(policy, panel, jobs=1)
    given_to = np.zeros(panel.outcomes.shape, bool)
    for row, outcomes in enumerate(panel.outcomes):
        given, tried, trials = schema.given(panel.profile(row)), {}, 0
        while (advice := policy.next(given, tried)).treatments:
            places = [schema.treatments.index(name) for name in advice.treatments]
            tried |= {schema.treatments[place]: schema.scale.levels[outcomes[place]] for place in places}
            given_to[row, places], trials = True, trials + 1
        assert trials == played.trials[row] <= 2
        assert advice.capped == (advice.chance_of_better > policy.delta)
    assert (played.given == given_to).all()
    assert [use.estimate for use in found.use.values()] == pytest.approx(given_to.mean(axis=0))
    assert found.cost.estimate == found.trials.estimate == pytest.approx(played.trials.mean())


def test_a_combination_costs_the_sum_of_its_parts_and_keeps_to_exclusions():
    pair = ("cefepime", "tobramycin")
    others = [name for name in hospital_policy().to_dict()["treatments"] if name not in pair]
    policy = hospital_policy().with_settings(regimens=[pair], max_trials=1, costs={"cefepime": 1.5})
    advice = policy.next(PATIENT, exclude=others)
    assert (advice.treatments, advice.treatment, advice.expected_cost) == (list(pair), "cefepime + tobramycin", 2.5)
    each = [advice.outcomes[name]["S"] for name in pair]
    assert max(each) < advice.chance_of_best_level < min(sum(each), 1)
    assert advice.intervals.chance_of_best_level.low < advice.chance_of_best_level
    assert len(policy.next(PATIENT, exclude=[*others, "tobramycin"]).treatments) == 1
    assert warned(policy.with_settings(max_trials=None), "no reason to combine")

    tree = policy.tree(PATIENT, exclude=others)
    assert sum(chance for result, chance in tree.outcomes.items() if "S" in result) == pytest.approx(
        advice.chance_of_best_level
    )
    assert tree.after["R + I"].best_so_far == ("tobramycin", "I")
    assert "any S" in str(tree)


def test_a_stop_says_whether_it_is_for_the_cap():
    policy = hospital_policy().with_settings(max_trials=1)
    failed, cured = (policy.next(PATIENT, {"cefepime": level}) for level in "RS")
    assert (failed.action, failed.capped, failed.treatments, cured.capped) == ("stop", True, [], False)
    assert "for the cap of 1 trial" in str(failed)
    assert "cap" not in str(cured)
    assert policy.tree(PATIENT).to_dict()["after"]["R"]["capped"]
    assert policy.next(PATIENT, {"cefepime": "R"}, exclude=["cefepime"]).action == "try"


def test_trials_off_the_plan_count_as_the_fewest_that_they_could_be():
    first = stewarded().next(ORGANISM).treatments
    others = [name for name in stewarded().to_dict()["treatments"] if name not in first]
    assert not warned(stewarded().next(ORGANISM, dict.fromkeys(first, "R")), "not the advised trials")
    pair, three = (stewarded().next(ORGANISM, dict.fromkeys(others[:count], "R")) for count in (2, 3))
    assert warned(pair, "count as 1 trial.")
    assert (pair.action, three.action) == ("try", "stop")


def test_a_tree_shows_the_plan_for_each_value_of_a_late_covariate():
    tree = stewarded().tree()
    assert (
        tree.once_known["organism = K. pneumoniae"].to_dict()["after"] == stewarded().tree(ORGANISM).to_dict()["after"]
    )
    assert {own.treatment for own in tree.once_known.values()} == {tree.treatment}
    assert stewarded().tree(max_depth=1).once_known.keys() == tree.once_known.keys()


@pytest.mark.parametrize(
    "make", [stewarded, lambda: late_species().with_settings(quotas={("broad", "last"): 0.8}, late=None)]
)
def test_every_setting_is_saved(make, tmp_path):
    policy = make()
    policy.save(tmp_path / "policy")
    loaded = trynext.load(tmp_path / "policy")
    assert loaded.get_params() == policy.get_params()
    assert loaded.to_dict() == policy.to_dict()
    assert loaded.tree().to_dict() == policy.tree().to_dict()
    assert loaded.with_settings(delta=0.1).to_dict() == policy.with_settings(delta=0.1).to_dict()


def test_a_certificate_passes_over_a_delta_at_which_the_quota_cannot_be_met():
    world = trynext.TraitWorld(3, treatments=4)
    policy = trynext.SearchPolicy("smoothed", delta=0.4, quotas={"t1": 0.25}).fit(world.panel(300, 0))
    with pytest.raises(trynext.InputError, match="cannot be met"):
        policy.with_settings(delta=0)
    certified = trynext.certify(policy, world.panel(300, 1), max_miss=0.3, max_delta=0.4)
    assert certified.delta > 0
    assert certified.to_dict()["expected_use"][0] <= 0.25
    assert certified.next({"kind1": "a"}).certificate


def test_compare_holds_the_lists_to_the_quota_and_reports_use():
    log = trynext.TraitWorld(3, treatments=3).log(400, 0)
    free = trynext.evaluate(trynext.SearchPolicy("smoothed").fit(log), log, jobs=1).use
    name = max(free, key=lambda one: free[one].estimate)
    policy = trynext.SearchPolicy("smoothed", delta=0.4, quotas={name: 0.7})
    found = trynext.compare(log, policy, planners=[], deltas=[0], folds=2)
    lists = [row for row in found.baselines if row.planner != "logged"]
    assert free[name].low > 0.7
    assert all(row.quotas[0].use.low <= 0.7 for row in (found.policy, *lists))
    assert found.policy.use[name] == found.policy.quotas[0].use


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("smoothed", {"together": 2}, "`together` does not go with this `model`"),
        ("table", {"late": ["kind1"]}, "`late` does not go with this `model`"),
        ("latent", {"planner": "logged", "quotas": {"t1": 0.5}}, "`quotas` does not go with the planner 'logged'"),
        ("latent", {"planner": "logged", "regimens": [("t1", "t2")]}, "does not go with the planner 'logged'"),
        ("latent", {"quotas": {"t1": 10}}, "share from 0 to 1"),
        ("latent", {"quotas": {"t1,t2": 0.5, ("t2", "t1"): 0.6}}, "two quotas on 't1', 't2'"),
        ("latent", {"quotas": {"t9": 0.5}}, "Unknown treatment 't9'"),
        ("latent", {"quotas": {(): 0.5}}, "names no treatment"),
        ("latent", {"quotas": ["t1"]}, "must map"),
        ("latent", {"regimens": ["t1", "t2"]}, "two or more"),
        ("latent", {"together": 0}, "together must"),
        ("latent", {"late": ["ward"]}, "Unknown covariate 'ward'"),
    ],
)
def test_bad_and_contradictory_settings_are_refused(model, settings, message):
    with pytest.raises(trynext.InputError, match=message):
        fitted(model).with_settings(**settings)


def test_an_unrelated_exclusion_does_not_tip_a_plan_into_the_reserved_drug():
    works = {"reserve": 0.9, "usual": 0.8, "spare": 0.6}
    model = trynext.KnownMixture([1], {name: [[1 - rate, rate]] for name, rate in works.items()})
    cohort = trynext.read(pl.DataFrame({name: [0, 1] for name in works}))
    policy = trynext.SearchPolicy(model, delta=0, quotas={"reserve": 0.5}).fit(cohort)
    assert policy.next().treatment == policy.next(exclude=["spare"]).treatment == "usual"
    assert warned(policy.next(exclude=["usual", "spare"]), "'reserve' has a quota")
    assert not warned(policy.next(tried={"usual": 0}), "has a quota")


def test_a_trial_beyond_the_budget_is_made_only_for_want_of_any_result_and_says_so():
    policy = fitted("latent").with_settings(costs={"t1": 5}, budget=2)
    assert warned(policy.next(exclude=["t2", "t3", "t4"]), "brings the expected spend to 5")
    assert not warned(policy.next(), "budget")


def test_a_late_covariates_costs_do_not_reach_the_first_choice():
    random, ward = np.random.default_rng(0), np.tile(["icu", "general"], 100)
    trials = [
        {"subject": row, "ward": own, "treatment": name, "outcome": int(random.random() < rate), "paid": paid}
        for row, own in enumerate(ward)
        for name, rate, paid in (("a", 0.95, 40 if own == "icu" else 10), ("b", 0.3, 20))
    ]
    cohort = trynext.read(pl.DataFrame(trials), covariates="ward", cost_column="paid")
    policy = trynext.SearchPolicy(late="ward", budget=30).fit(cohort)
    assert policy.next().treatment == policy.tree({"ward": "icu"}).treatment == "a"
    assert trynext.evaluate(policy, cohort, jobs=1).use["a"].estimate == 1
    with pytest.warns(UserWarning, match="already spent for 1 subject"):
        policy.next_many(pl.DataFrame(trials[:4:2]))


def test_a_portfolio_under_a_quota_opens_with_the_best_that_is_left():
    # The reserve drug is best, and "c" only complements it.
    rows = [(1, 1, 0)] * 70 + [(1, 0, 0)] * 10 + [(0, 0, 1)] * 20
    cohort = trynext.read(pl.DataFrame(rows, ["reserve", "b", "c"], orient="row"))
    free = trynext.SearchPolicy(planner="portfolio").fit(cohort)
    assert (free.next().treatment, free.next(tried={"reserve": 0}).treatment) == ("reserve", "c")
    assert free.with_settings(quotas={"reserve": 0.5}).next().treatment == "b"


def test_a_free_treatment_does_not_upset_a_quota():
    random = np.random.default_rng(0)
    trials = [
        {"subject": row, "treatment": name, "outcome": int(random.random() < rate), "paid": paid}
        for row in range(150)
        for name, rate, paid in (("a", 0.9, 10), ("b", 0.7, 10), ("free", 0.3, 0))
    ]
    cohort = trynext.read(pl.DataFrame(trials), cost_column="paid")
    policy = trynext.SearchPolicy(delta=0, quotas={"a": 0.35}).fit(cohort)
    assert [policy.next(tried=tried).treatment for tried in ({}, {"free": 0})] == ["free", "b"]


def test_a_treatment_without_any_cost_is_refused():
    trials = [
        {"subject": row, "treatment": name, "outcome": row % 2, "paid": paid}
        for row in range(20)
        for name, paid in (("a", 10), ("b", None))
    ]
    with pytest.raises(trynext.InputError, match="blank for every trial of 'b'"):
        trynext.SearchPolicy().fit(trynext.read(pl.DataFrame(trials), cost_column="paid"))


def test_a_budget_is_not_spent_on_bargains_that_crowd_out_a_far_better_treatment():
    random = np.random.default_rng(0)
    table = {name: random.normal(mean, 4, 120) for name, mean in {"a": 0, "b": 0, "best": 20, "d": 0}.items()}
    cohort = trynext.read(pl.DataFrame(table), treatments=list(table), continuous=True)
    policy = trynext.SearchPolicy(costs={"a": 3, "b": 3, "best": 11, "d": 2}, budget=15, delta=0.2).fit(cohort)
    assert trynext.evaluate(policy, cohort.take(range(25)), jobs=1).use["best"].estimate > 0.95


def test_a_file_of_format_2_keeps_its_prices_and_its_advice():
    folder = Path(__file__).parent / "v2"
    policy = trynext.load(folder / "stewardship.trynext")
    assert (policy.quotas, policy.late, policy.max_trials) == ({"meropenem": 0.12}, ["organism"], 2)
    for case in json.loads((folder / "stewardship.json").read_text()):
        assert_close(policy.next(case["given"], case["tried"]).to_dict(), case["advice"])
