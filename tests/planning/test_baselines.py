import polars as pl

import trynext
from trynext import SearchPolicy

# On ward x, b works for 2 of 3, c for 1 of 2 and a for 1 of 4. Doctors there start with a, and follow it with b.
LOG = trynext.read(
    pl.DataFrame(
        [
            (subject, ward, step, treatment, outcome)
            for subject, (ward, trials) in enumerate(
                [("x", "aS"), ("x", "aR bS"), ("x", "aR bS"), ("x", "aR cR bR"), ("x", "cS"), *[("y", "cS")] * 9]
            )
            for step, (treatment, outcome) in enumerate(trials.split())
        ],
        schema=["subject", "ward", "step", "treatment", "outcome"],
        orient="row",
    ),
    covariates=["ward"],
)


def order_while_all_fail(ward, **settings):
    policy, tried = SearchPolicy("table", delta=1, allow_unobserved=True, **settings).fit(LOG), {}
    while treatment := policy.next({"ward": ward}, tried).treatment:
        tried[treatment] = "R"
    return "".join(tried)


def test_ranked_goes_down_the_success_rates_of_such_subjects_whatever_delta_is():
    assert order_while_all_fail("x", planner="ranked") == "bca"
    assert order_while_all_fail("y", planner="ranked")[0] == "c"


def test_logged_follows_the_most_frequent_next_choice():
    assert order_while_all_fail("x", planner="logged") == "abc"


def test_a_cap_or_the_top_level_ends_the_list():
    assert order_while_all_fail("x", planner="ranked", max_trials=2) == "bc"
    assert SearchPolicy("table", "ranked").fit(LOG).next({"ward": "x"}, {"b": "S"}).action == "stop"
