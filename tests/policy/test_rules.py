"""Rules and preference in advice and in evaluation, on simulated tables whose right answers are plain counts."""

import json

import numpy as np
import polars as pl
import pytest

import trynext
from trynext import InputError, SearchPolicy

RULES = """
prefer = ["narrow", "middle", "broad"]
broad = ["everything"]

[names]
"Escherichia coli" = ["E. coli", "eco"]
narrow = ["NRW"]

[groups]
everything = ["rods", "cocci", "yeasts", "spirals"]
rods = ["Escherichia coli", "Klebsiella", "Shigella", "Proteus"]
cocci = ["Staphylococcus"]
yeasts = ["Candida"]
spirals = ["Borrelia"]
reserve = ["middle", "broad"]

[[rule]]
among = ["Staphylococcus"]
tried = { marker = "S" }
implies = { narrow = "S", broad = "S" }
because = "The marker stands for them"

[[rule]]
among = ["Staphylococcus"]
tried = { marker = "R" }
fails = ["narrow", "broad"]
because = "The marker rules them out"

[[rule]]
never = ["marker"]
because = "It is only a test"

[[rule]]
among = ["Klebsiella"]
never = ["narrow"]
because = "It fails in patients"

[[rule]]
among = ["yeasts"]
never = ["narrow", "middle", "broad"]
because = "They do not act on yeasts"
"""
RATES = {
    "Escherichia coli": (1200, {"narrow": 0.6, "middle": 0.92, "broad": 0.95}),
    "Klebsiella": (600, {"narrow": 0.99, "middle": 0.5, "broad": 0.9}),
    "Staphylococcus": (600, {"marker": 0.7, "middle": 0.4}),
    "Proteus": (9, {"narrow": 0.5, "middle": 0.0, "broad": 1.0}),
}
TREATMENTS = ["marker", "narrow", "middle", "broad"]


def isolates(seed):
    random, rows = np.random.default_rng(seed), []
    for organism, (count, rates) in RATES.items():
        for _ in range(count):
            results = {name: "S" if random.random() < rate else "R" for name, rate in rates.items()}
            rows.append({"organism": organism, **dict.fromkeys(TREATMENTS), **results})
    return pl.DataFrame(rows, infer_schema_length=None)


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "local.toml"
    path.write_text(RULES, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def table():
    return isolates(0)


@pytest.fixture(scope="module")
def cohort(table, rules):
    return trynext.read(table, covariates="organism", rules=[rules])


@pytest.fixture(scope="module")
def policy(cohort):
    return SearchPolicy(delta=0.02).fit(cohort)


def count(table, *conditions):
    return table.filter(*conditions).height


def test_blanks_are_filled_and_recorded_results_stay(rules):
    table = pl.DataFrame(
        {"organism": ["Staphylococcus"] * 2, "marker": ["S", "S"], "narrow": [None, "R"], "broad": ["S", None]}
    )
    cohort = trynext.read(table, covariates="organism", rules=rules)
    assert sorted(cohort.outcomes[:, cohort.schema.treatments.index("narrow")].tolist()) == [0, 1]
    assert cohort.results == 4
    assert cohort.to_frame().height == 4
    found = trynext.check(cohort)
    (use,) = (use for use in found.rules.rules if use.filled)
    assert (use.filled, use.contradicted) == ({"narrow": 1, "broad": 1}, {"narrow": 1})
    assert any("contradicted by 1 recorded result, for 'narrow'" in warning for warning in found.warnings)
    assert "The marker stands for them: filled in 2 results" in " ".join(str(found).split())
    assert json.loads(json.dumps(found.to_dict()))["rules"]["sets"] == ["local.toml"]


def test_an_implied_result_has_no_step_in_a_log(rules):
    log = pl.DataFrame(
        {
            "subject": [1, 1, 2, 3],
            "organism": ["Staphylococcus"] * 4,
            "step": [1, 2, 1, 1],
            "treatment": ["middle", "marker", "narrow", "broad"],
            "outcome": ["R", "S", "S", "R"],
        }
    )
    cohort = trynext.read(log, covariates="organism", rules=rules)
    assert ((cohort.outcomes >= 0).sum(), (cohort.steps >= 0).sum()) == (6, 4)
    assert [step.trials for step in trynext.check(cohort).stationarity.steps] == [3, 1]


@pytest.mark.parametrize("model", ["latent", "smoothed"])
def test_pooled_coverage_counts_implied_results_and_bans(cohort, table, model):
    chances = SearchPolicy(model).fit(cohort).next().outcomes
    implied = count(table, pl.col("marker") == "S")
    broad = count(table, pl.col("broad") == "S") + implied
    narrow = count(table, pl.col("narrow") == "S", pl.col("organism") != "Klebsiella") + implied
    assert chances["broad"]["S"] == pytest.approx(broad / len(table), abs=0.02)
    assert chances["narrow"]["S"] == pytest.approx(narrow / len(table), abs=0.02)
    assert "marker" not in chances


def test_a_barred_treatment_is_neither_advised_nor_stayed_with(policy):
    advice = policy.next({"organism": "Klebsiella"}, {"narrow": "S"})
    assert (advice.treatment, advice.best_so_far) == ("broad", None)
    assert advice.left_out == {"narrow": "It fails in patients", "marker": "It is only a test"}
    assert "Left out by a rule: narrow. It fails in patients." in str(advice)
    for settings in ({"allow_unobserved": True}, {"planner": "ranked"}, {"planner": "portfolio"}):
        assert policy.with_settings(**settings).next({"organism": "Klebsiella"}).treatment == "broad"


def test_a_result_settles_other_treatments(policy):
    good, bad = (policy.next({"organism": "Staphylococcus"}, {"marker": level}) for level in "SR")
    assert (good.action, good.best_so_far, good.implied) == ("stop", ("narrow", "S"), {"broad": "S", "narrow": "S"})
    assert "The marker stands for them." in str(good)
    assert (bad.treatment, list(bad.outcomes)) == ("middle", ["middle"])
    assert bad.left_out["broad"] == "The marker rules them out"
    despite = policy.next({"organism": "Staphylococcus"}, {"marker": "R", "broad": "S", "middle": "S"})
    assert (despite.best_so_far, despite.ties) == (("middle", "S"), [])


def test_the_most_preferred_of_equal_results_is_stayed_with(policy):
    advice = policy.next({"organism": "eco"}, {"broad": "S", "middle": "S", "NRW": "R"})
    assert (advice.best_so_far, advice.ties) == (("middle", "S"), ["broad"])
    assert "If the subject is on broad, step down to middle" in str(advice)
    assert "step down" not in str(policy.next({"organism": "eco"}, {"middle": "S"}))
    other = policy.with_settings(prefer=["broad"]).next({"organism": "eco"}, {"broad": "S", "middle": "S"})
    assert other.best_so_far.treatment == "broad"


def independent(chances, **settings):
    stated = trynext.KnownMixture([1.0], {name: [[1 - chance, chance]] for name, chance in chances.items()})
    table = pl.DataFrame(dict.fromkeys(chances, ("R", "S")))
    return SearchPolicy(stated, delta=0, **settings).fit(trynext.read(table))


def test_without_a_preference_all_that_tie_are_named():
    advice = independent({"a": 0.5, "b": 0.5, "c": 0.5}).next(tried={"c": "S", "a": "S", "b": "S"})
    assert advice.ties == ["b", "c"]
    assert "b and c gave the same result." in str(advice)


@pytest.mark.parametrize("planner", ["exact", "lookahead", "greedy"])
@pytest.mark.parametrize("cap", [None, 1])
def test_a_preferred_treatment_is_taken_just_within_the_margin(planner, cap):
    """Trying b before a takes 0.9 − 0.86 more trials, and with one trial it covers that much less."""
    chances, settings = {"a": 0.9, "b": 0.86}, {"prefer": ["b"], "planner": planner, "max_trials": cap}
    within, beyond = (independent(chances, margin=margin, **settings).next() for margin in (0.041, 0.039))
    assert (within.treatment, beyond.treatment) == ("b", "a")
    assert within.expected_trials == pytest.approx(1 if cap else 1.14)
    assert "b is preferred" in str(within)


def test_the_margin_counts_the_later_trials_too():
    """b works for 4 points fewer than a, and only where a does. So starting with it wastes a trial for 14%."""
    outcomes = {"a": [[0, 1], [0, 1], [1, 0]], "b": [[0, 1], [1, 0], [1, 0]], "c": [[1, 0], [1, 0], [0, 1]]}
    stated = trynext.KnownMixture([0.86, 0.04, 0.1], outcomes)
    cohort = trynext.read(pl.DataFrame(dict.fromkeys("abc", ("R", "S"))))
    firsts = [SearchPolicy(stated, delta=0.01, prefer="b", margin=one).fit(cohort).next() for one in (0.05, 0.1)]
    assert [advice.treatment for advice in firsts] == ["a", "b"]
    assert firsts[1].expected_trials == pytest.approx(1 + 0.14 + 0.04)


@pytest.mark.parametrize("planner", ["auto", "ranked", "portfolio"])
def test_the_rules_preference_moves_the_first_choice(policy, planner):
    firsts = [policy.with_settings(planner=planner, margin=one).next({"organism": "eco"}) for one in (0.08, 0)]
    assert [advice.treatment for advice in firsts] == ["middle", "broad"]


def test_groups_work_wherever_their_members_do(policy, table):
    assert policy.next({"organism": "E. coli"}, exclude=["reserve"]).treatment == "narrow"
    spared = policy.with_settings(quotas={"reserve": 0.8})
    assert spared.to_dict()["quotas"] == [{"treatments": ["broad", "middle"], "share": 0.8}]
    assert trynext.evaluate(spared, isolates(1), jobs=1).quotas[0].use.low <= 0.8

    rods, advice = table.filter(pl.col("organism") != "Staphylococcus"), policy.next({"organism": "rods"})
    assert advice.support == len(rods)
    assert advice.outcomes["middle"]["S"] == pytest.approx(count(rods, pl.col("middle") == "S") / len(rods), abs=0.02)
    usable = count(rods, pl.col("narrow") == "S", pl.col("organism") != "Klebsiella") / len(rods)
    assert advice.outcomes["narrow"]["S"] == pytest.approx(usable, abs=0.02)
    assert not any("borrows" in warning for warning in advice.warnings)


def test_a_rare_or_unseen_category_borrows_from_its_group(policy):
    rods, unseen, rare = (policy.next({"organism": name}) for name in ("rods", "Shigella", "Proteus"))
    assert unseen.outcomes == rods.outcomes
    assert unseen.intervals.outcomes["broad"]["S"].low < 0.5 < 0.9 < rods.intervals.outcomes["broad"]["S"].low
    for advice in (unseen, rare):
        assert any("borrows from the 1,809 subjects with rods" in warning for warning in advice.warnings)
    # Nine failures in nine allow no more than 30%, whatever the relatives do.
    assert rare.outcomes["middle"]["S"] == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("organism", "why"),
    [("Candida", "do not act on yeasts"), ("Borrelia", "close relative"), ("Klebsiela", "Did you mean 'Klebsiella'")],
)
def test_no_advice_where_nothing_can_be_said(policy, organism, why):
    for ask in (policy.next, policy.tree):
        with pytest.raises(InputError, match=why):
            ask({"organism": organism})
    with pytest.warns(UserWarning, match="No training subject|no result|hold"):
        (row,) = policy.next_many(pl.DataFrame({"organism": [organism], "broad": ["R"]})).to_dicts()
    assert row["action"] is None
    assert why in row["warnings"]


def test_the_policy_that_is_scored_is_the_one_that_advises(policy):
    """Each held-out subject is walked through `next` by hand. The file spells its names otherwise."""
    held_out = isolates(2).sample(60, seed=0).with_columns(pl.col("organism").replace("Proteus", "Shigella"))
    stands_for = pl.col("marker")
    whole = held_out.with_columns(pl.col("narrow").fill_null(stands_for), pl.col("broad").fill_null(stands_for))
    trials = 0
    for row in whole.to_dicts():
        tried = {}
        while (advice := policy.next({"organism": row["organism"]}, tried)).action == "try":
            tried[advice.treatment] = row[advice.treatment]
        trials += len(tried)
    respelt = held_out.with_columns(pl.col("organism").replace("Escherichia coli", "eco")).rename({"narrow": "NRW"})
    found = trynext.evaluate(policy, trynext.read(respelt, covariates="organism"), jobs=1)
    assert found.method == "replay"
    assert found.trials.estimate == pytest.approx(trials / len(whole))


def test_spellings_in_one_file_are_merged(rules):
    table = pl.DataFrame({"organism": ["eco", "eco", "E. coli"], "narrow": ["S", "S", None], "NRW": ["R", None, "S"]})
    cohort = trynext.read(table, covariates="organism", rules=rules)
    assert (cohort.schema.categorical["organism"], len(cohort.schema.treatments)) == (("eco",), 1)
    assert sorted(cohort.outcomes[:, 0].tolist()) == [0, 1, 1]


def test_rules_travel_in_the_policy_file(table, tmp_path):
    (path := tmp_path / "gone.toml").write_text(RULES, encoding="utf-8")
    policy = SearchPolicy("smoothed", prefer=["reserve", "NRW"], margin=0.1)
    policy.fit(trynext.read(table, covariates="organism", rules=path)).save(tmp_path / "p.trynext")
    path.unlink()
    loaded = trynext.load(tmp_path / "p.trynext")
    assert (loaded.prefer, loaded.margin) == ([["broad", "middle"], "narrow"], 0.1)
    for organism in ("eco", "Klebsiella", "Shigella"):
        assert loaded.next({"organism": organism}) == policy.next({"organism": organism})
    assert trynext.evaluate(loaded, isolates(1), jobs=1).subjects == len(table)


def test_a_treatment_that_is_only_ever_implied_to_work_is_not_credited_beyond_that(tmp_path):
    (path := tmp_path / "r.toml").write_text(
        '[[rule]]\ntried = { a = "S" }\nimplies = { b = "S" }\nbecause = "b is a, and more"', encoding="utf-8"
    )
    table = pl.DataFrame({"a": ["S"] * 194 + ["R"] * 6, "b": ["S"] + [None] * 199, "c": ["S", "R"] * 100})
    advice = SearchPolicy().fit(trynext.read(table, rules=path)).next(tried={"a": "R"})
    assert advice.treatment == "c"


def test_untested_is_unknown(table):
    """Without rules, `broad` was never tested on staphylococci. It may cover none of them, or all."""
    advice = SearchPolicy().fit(trynext.read(table, covariates="organism")).next()
    low, untested = count(table, pl.col("broad") == "S") / len(table), 600 / len(table)
    assert advice.uncovered["broad"] == pytest.approx((low, low + untested), abs=0.02)
    interval = advice.intervals.outcomes["broad"]["S"]
    assert interval.low < low < low + untested < interval.high
    assert advice.outcomes["broad"]["S"] == pytest.approx(low, abs=0.02)
    assert "middle" not in advice.uncovered


def test_the_report_lists_the_rules_that_bore_on_it(cohort):
    page = trynext.make_report(cohort, SearchPolicy("smoothed")).html
    assert "It fails in patients" in page
    assert "They do not act on yeasts" not in page


def test_bans_and_preference_on_measurements(tmp_path):
    (path := tmp_path / "r.toml").write_text(
        'prefer = ["b"]\n[[rule]]\namong = ["big"]\nnever = ["c"]\nbecause = "It runs out of memory"', encoding="utf-8"
    )
    random = np.random.default_rng(0)
    scores = {name: mean + random.normal(size=200) for name, mean in (("a", 10.1), ("b", 10), ("c", 15))}
    table = pl.DataFrame({"size": ["big", "small"] * 100, **scores})
    policy = SearchPolicy(margin=0.4).fit(trynext.read(table, covariates="size", continuous=True, rules=path))
    assert [policy.next({"size": size}).treatment for size in ("big", "small")] == ["b", "c"]
    assert policy.next({"size": "big"}, {"c": 20}).best_so_far is None


@pytest.mark.parametrize(
    ("organism", "started", "change", "then"),
    [
        ("eco", ["broad"], "step down", "middle"),
        ("eco", ["middle"], "keep", "middle"),
        ("eco", ["narrow"], "switch", "middle"),
        ("Klebsiella", ["narrow"], "switch", "broad"),
        ("Klebsiella", ["broad", "middle"], "step down", "broad"),
    ],
)
def test_what_was_started_is_kept_switched_or_stepped_down_once_the_species_is_known(
    policy, organism, started, change, then
):
    advice = policy.with_settings(late=["organism"], margin=0.08).next({"organism": organism}, started=started)
    assert (advice.change, advice.treatments) == (change, [then])
    assert str(advice).startswith(change.capitalize())
    assert not any("first choice without" in warning for warning in advice.warnings)


def test_without_a_preference_what_was_started_is_kept_within_the_margin():
    policy = independent({"a": 0.9, "b": 0.86, "c": 0.8})
    assert [policy.next(started=[name]).treatment for name in "abc"] == ["a", "b", "a"]
    with pytest.raises(InputError, match="'a' has one"):
        policy.next(tried={"a": "R"}, started=["a"])


def test_a_started_treatment_has_used_its_quota_already():
    policy = independent({"a": 0.9, "b": 0.6}, quotas={"a": 0.4})
    assert (policy.next().treatment, policy.next(started=["a"]).change) == ("b", "keep")


def test_a_failure_in_hand_is_no_ban(policy):
    advice = policy.next({"organism": "Staphylococcus"}, {"marker": "R", "broad": "R", "middle": "R"})
    assert (advice.action, "broad" in advice.left_out, "narrow" in advice.left_out) == ("stop", False, True)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_later_file_may_spell_its_treatments_otherwise(policy, layout):
    plain = trynext.read(isolates(3).head(200), covariates="organism").to_frame(layout)
    if layout == "wide":
        respelt = plain.rename({"narrow": "NRW"})
    else:
        respelt = plain.with_columns(pl.col("treatment").replace("narrow", "NRW"))
    first, second = (trynext.evaluate(policy, table, jobs=1) for table in (plain, respelt))
    assert second.to_dict() == first.to_dict()


def test_a_group_of_rare_members_agrees_with_its_raw_counts(tmp_path):
    """Each of its 40 members has four subjects, whom a model shrinks toward the others' failures."""
    members = [f"kind {place}" for place in range(40)]
    (path := tmp_path / "r.toml").write_text(f"[groups]\nfamily = {json.dumps(members)}", encoding="utf-8")
    table = pl.DataFrame({"kind": members * 4 + ["other"] * 300, "a": [*"S" * 158, *"R" * 302], "b": [*"SR" * 230]})
    policy = SearchPolicy().fit(trynext.read(table, covariates="kind", rules=path))
    assert policy.next({"kind": "family"}).outcomes["a"]["S"] == pytest.approx(158 / 160, abs=0.01)


@pytest.mark.parametrize(("margin", "first"), [(0.5, "a"), (0.7, "b"), (3, "b")])
def test_a_wide_margin_takes_a_much_weaker_treatment(margin, first):
    assert independent({"a": 0.9, "b": 0.3}, prefer=["b"], margin=margin).next().treatment == first


def test_without_rules_an_unseen_value_is_answered_with_the_nearest_known_one(table):
    policy = SearchPolicy("table").fit(trynext.read(table, covariates="organism"))
    assert "Did you mean 'Escherichia coli'" in policy.next({"organism": "E. coli"}).warnings[0]
