"""The mechanism, on rules about a garden."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from trynext import InputError
from trynext.data.rules import ALLOWED, BoundRules, Enclosing, Rules, RulesText
from trynext.data.schema import Scale, Schema

GARDEN = """
broad = ["insects"]
prefer = ["soap", ["oil", "neem"]]

[names]
pyrethrin = ["PYR"]
aphid = ["greenfly"]

[groups]
sprays = ["soap", "oil", "neem", "pyrethrin", "sulfur"]
pests = ["insects", "slug"]
insects = ["suckers", "beetle"]
suckers = ["aphid", "whitefly", "scale"]

[[rule]]
among = "slug"
fails = "sprays"
except = "neem"
because = "Slugs"

[[rule]]
among = "insects"
unless_among = "scale"
tried = { soap = "good" }
implies = { oil = "good", neem = "good" }
because = "Soap"

[[rule]]
tried = { PYR = ["poor", "fair"] }
implies = { neem = "fair", oil = "best" }
never = "soap"
because = "Hardy"

[[rule]]
among = "suckers"
never = "trap"
prefer = ["neem"]
because = "Suckers"
"""
LATER = """
[[rule]]
among = "beetle"
tried = { trap = "good" }
implies = { neem = "good" }
because = "Traps"

[[rule]]
among = "slug"
allow = "oil"
because = "Ours"
"""
TREATMENTS = ("PYR", "neem", "oil", "soap", "trap")
PESTS = ("Aphid", "beetle", "greenfly", "mole", "scale", "slug")
SCHEMA = Schema(TREATMENTS, Scale.of_levels(["poor", "fair", "good"]), {"bed": ("a", "b"), "pest": PESTS}, ())


def bind(*texts, schema=SCHEMA, **options):
    return BoundRules(Rules.load([RulesText(f"set {n}", text) for n, text in enumerate(texts)]), schema, **options)


def reasons(bound, barred):
    return {TREATMENTS[place]: bound.rules.rules[rule].because for place, rule in enumerate(barred) if rule != ALLOWED}


def plainly_implied(pest, row):
    """What the two sets imply for one subject, strongest first."""
    pyrethrin, _, _, soap, trap = row
    hardy, soapy = pyrethrin in (0, 1), soap == 2 and pest in ("Aphid", "beetle", "greenfly")
    return [
        *[("Slugs", 0, 0), ("Slugs", 3, 0)] * (pest == "slug"),
        *[("Traps", 1, 2)] * (pest == "beetle" and trap == 2),
        *[("Hardy", 1, 1)] * hardy,
        *[("Soap", 1, 2), ("Soap", 2, 2)] * soapy,
        *[("Hardy", 2, 2)] * hardy,
    ]


def test_filling_agrees_with_plain_python():
    bound, rng = bind(GARDEN, LATER), np.random.default_rng(0)
    categories = np.column_stack([rng.integers(-1, 2, 3000), rng.integers(-1, len(PESTS), 3000)])
    outcomes = rng.choice(np.array([-1, -1, 0, 1, 2], np.int8), (3000, 5))
    expected, filled_by, contradicted = outcomes.tolist(), Counter(), Counter()
    for (_, code), recorded, row in zip(categories, outcomes.tolist(), expected, strict=True):
        for because, place, level in plainly_implied([*PESTS, None][code], recorded):
            if row[place] == -1:
                row[place] = level
                filled_by[because, TREATMENTS[place]] += 1
            elif recorded[place] not in (-1, level):
                contradicted[because, TREATMENTS[place]] += 1
    before = outcomes.copy()
    filled = bound.fill(categories, outcomes)
    assert filled.outcomes.tolist() == expected
    assert (outcomes == before).all()
    assert (filled.implied == (filled.outcomes != outcomes)).all()
    assert {(t.rule.because, name): n for t in filled.tallies for name, n in t.filled.items()} == filled_by
    assert {(t.rule.because, name): n for t in filled.tallies for name, n in t.contradicted.items()} == contradicted
    barred = bound.never(categories, outcomes)
    for row in range(40):
        assert bound.fill(categories[row], outcomes[row]).outcomes.tolist() == expected[row]
        assert bound.never(categories[row], outcomes[row]).tolist() == barred[row].tolist()


def test_certain_failure_wins_over_a_later_stand_in():
    later = '[[rule]]\ntried = { trap = "good" }\nimplies = { oil = "good" }\nbecause = "Traps"'
    assert bind(GARDEN, later).fill([0, 5], [-1, -1, -1, -1, 2]).outcomes.tolist() == [0, -1, 0, 0, 2]


def test_never_follows_the_subject_and_its_results_and_a_later_set_lifts_it():
    bound = bind(GARDEN)
    assert reasons(bound, bound.never([0, 5])) == {"PYR": "Slugs", "oil": "Slugs", "soap": "Slugs"}
    assert reasons(bound, bound.never([0, -1])) == {}
    assert reasons(bound, bound.never([0, 2], [1, -1, -1, 2, -1])) == {"soap": "Hardy", "trap": "Suckers"}
    lifted = bind(GARDEN, LATER)
    assert reasons(lifted, lifted.never([0, 5])) == {"PYR": "Slugs", "soap": "Slugs"}


@pytest.mark.parametrize(
    ("named", "barred", "oil"), [("whitefly", ["trap"], 2), ("suckers", ["trap"], -1), ("insects", [], -1)]
)
def test_a_name_that_the_data_lack_gets_the_rules_that_hold_for_all_of_it(named, barred, oil):
    bound = bind(GARDEN)
    assert list(reasons(bound, bound.never([-1, -1], named=[named]))) == barred
    assert bound.fill([-1, -1], [-1, -1, -1, 2, -1], named=[named]).outcomes[2] == oil


def test_a_list_of_ones_own_gets_what_its_members_share():
    bound = bind(GARDEN, '[groups]\nours = ["greenfly", "whitefly"]')
    assert reasons(bound, bound.never([-1, -1], named=["ours"])) == {"trap": "Suckers"}


def test_the_nearest_order_comes_first_and_the_others_rank_the_rest():
    preference = bind(GARDEN).preference([[0, 1], [0, 0]])
    assert preference.ranks.tolist() == [[2, 1, 1, 0, 2], [3, 0, 2, 1, 3]]
    assert preference.ranked[0].tolist() == [False, True, True, True, False]
    assert bind(GARDEN, 'prefer = ["trap"]').preference([0, 0]).ranks.tolist() == [4, 1, 3, 2, 0]


def test_typed_names_find_places_and_codes():
    bound = bind(GARDEN)
    assert [bound.treatments(name) for name in ("Pyrethrin", "sprays", "sulfur")] == [(0,), (0, 1, 2, 3), ()]
    assert bound.treatment("pyrethrin") == 0
    for typed, message in (("sprays", "name one of"), ("sulfur", "not among"), ("spray", "Did you mean 'sprays'")):
        with pytest.raises(InputError, match=message):
            bound.treatment(typed)
    found = [bound.categories("pest", name) for name in ("aphid", "suckers", "mole", "whitefly", "")]
    assert found == [(0, 2), (0, 2, 4), (3,), (), ()]
    assert bound.enclosing("pest", "whitefly") == (Enclosing("suckers", (0, 2, 4)),)
    assert bound.enclosing("pest", "mole") == ()


def test_the_summary_counts_what_was_recognised():
    bound = bind(GARDEN, '[[rule]]\nnever = "sope"\nbecause = "Slip"')
    (pests,) = bound.recognised_categories(np.array([[0, 0], [0, 2], [0, 3], [0, 5], [0, -1]])).values()
    assert (pests.share, pests.unrecognised, pests.same) == (0.75, {"mole": 1}, {"aphid": ("Aphid", "greenfly")})
    assert bound.recognised_treatments().share == 1
    assert (bound.covariates, bound.unmatched) == (("pest",), ("sope",))


def test_only_one_column_of_a_sort_is_used():
    schema = replace(SCHEMA, categorical={"next door": ("slug",), "pest": PESTS})
    bound = bind(GARDEN, schema=schema)
    assert (bound.covariates, bound.passed_over) == (("pest",), ("next door",))
    assert reasons(bound, bound.never([0, 1])) == {}
    assert len(reasons(bound, bind(GARDEN, schema=schema, covariates=["next door"]).never([0, 1]))) == 3


def test_a_level_that_the_scale_lacks_is_reported_and_not_applied():
    bound = bind(GARDEN, schema=replace(SCHEMA, scale=Scale.of_levels(["poor", "fine"])))
    assert [(rule.because, words) for rule, words in bound.unapplied] == [("Soap", ("good",)), ("Hardy", ("fair",))]
    assert bound.fill([0, 0], [0, -1, -1, 1, -1]).outcomes.tolist() == [0, -1, 1, 1, -1]


def test_measurements_are_not_filled_but_treatments_are_still_barred():
    bound = bind(GARDEN, schema=replace(SCHEMA, scale=Scale.of_measurements(False)))
    assert not bound.fill([0, 5], [-1] * 5).implied.any()
    assert len(reasons(bound, bound.never([0, 5]))) == 3


def test_an_intermediate_that_counts_as_susceptible_sets_off_no_rule():
    text = '[[rule]]\ntried = { soap = ["I", "R"] }\nimplies = { oil = "R" }\nbecause = "So"'
    bound = bind(text, schema=replace(SCHEMA, scale=replace(Scale.of_levels(["R", "S"]), intermediate="susceptible")))
    outcomes = [[-1, -1, -1, 1, -1], [-1, -1, -1, 0, -1]]
    assert bound.fill([[0, 0], [0, 0]], outcomes).outcomes[:, 2].tolist() == [-1, 0]


def test_no_rules_no_covariates_and_no_subjects():
    bound = BoundRules(Rules(), replace(SCHEMA, categorical={}))
    assert bound.never([]).tolist() == [ALLOWED] * 5
    assert bound.preference([]).ranks.tolist() == [0] * 5
    assert bind(GARDEN).fill(np.empty((0, 2), int), np.empty((0, 5))).outcomes.shape == (0, 5)
