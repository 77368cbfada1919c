import pytest
from policies import GIVEN, MODELS, fitted, mixed_log

import trynext
from trynext.studies.worlds.traits import TraitWorld


def nodes(node, tried=None):
    yield tried or {}, node
    for level, below in node.get("after", {}).items():
        yield from nodes(below, {**(tried or {}), node["treatment"]: level})


@pytest.mark.parametrize("model", MODELS)
def test_every_node_is_what_next_says(model):
    policy = fitted(model).with_settings(delta=0.2)
    for tried, node in nodes(policy.tree(GIVEN, ["t3"]).to_dict()):
        advice = policy.next(GIVEN, tried, ["t3"])
        assert (node["action"], node.get("treatment")) == (advice.action, advice.treatment)
        assert node["chance_of_better"] == pytest.approx(advice.chance_of_better, abs=1e-11)
        more = {"treatment", "after"} if advice.action == "try" else set()
        assert node.keys() - {"warnings"} == {"action", "chance_of_better", *more}
        assert list(node.get("after", "012")) == [*"012"]


def test_max_depth_cuts_the_tree_and_marks_the_cuts():
    policy = fitted("latent").with_settings(delta=0)
    shown = list(nodes(policy.tree(GIVEN, max_depth=2).to_dict()))
    assert max(len(tried) for tried, _ in shown) == 2
    for tried, node in shown:
        assert node.get("truncated", False) == (len(tried) == 2 and node["action"] == "try")
    with pytest.raises(trynext.InputError, match="max_depth"):
        policy.tree(GIVEN, max_depth=-1)


def test_a_tree_too_large_to_print_names_a_depth_that_fits():
    world = TraitWorld(0, treatments=20, categorical=0)
    coins = trynext.KnownMixture([1], dict.fromkeys(world.schema.treatments, ((0.4, 0.4, 0.2),)))
    policy = trynext.SearchPolicy(model=coins, planner="greedy", delta=0).fit(world.panel(5, 0))
    with pytest.raises(trynext.InputError, match=r"`max_depth` of 10 or less"):
        policy.tree()
    assert policy.tree(max_depth=10).treatment == "t01"


def test_the_text():
    chances = {"t1": [[0.2, 0.2, 0.6]], "t2": [[0.5, 0.4, 0.1]], "t3": [[1, 0, 0]], "t4": [[1, 0, 0]]}
    policy = trynext.SearchPolicy(model=trynext.KnownMixture([1], chances), delta=0.15).fit(mixed_log())
    assert str(policy.tree(GIVEN)).splitlines()[:7] == [
        "try t1",
        "├─ 2 (60%): stop, stay with t1 (2)",
        "├─ 1 (20%): stop, stay with t1 (1); chance of better 10%",
        "└─ 0 (20%): try t2",
        "   ├─ 2 (10%): stop, stay with t2 (2)",
        "   ├─ 1 (40%): stop, stay with t2 (1)",
        "   └─ 0 (50%): stop, nothing has worked",
    ]
    assert "\n│  └─ 1 or 0 (90%): stop, stay with t1 (1)\n" in str(policy.with_settings(delta=0).tree(GIVEN))


def test_a_long_tree_names_the_order_of_escalation():
    policy, tried = fitted("latent").with_settings(delta=0), {}
    while treatment := policy.next(GIVEN, tried).treatment:
        tried[treatment] = 0
    assert f"While every outcome is 0: {', then '.join(tried)}, then stop." in str(policy.tree(GIVEN))
