"""The folded chart gives the tree's own advice, in each of its forms."""

import re
from xml.etree import ElementTree

import polars as pl
import pytest
from pages import AWKWARD_TREATMENTS, awkward_report, hospital_report, stewardship_report

import trynext
from trynext.policy.advice import Best
from trynext.policy.tree import Range, Tree
from trynext.report.flowchart import dot, svg
from trynext.report.outline import outline


def follow(step, node, mass=1.0):
    """Check every path of the tree against the chart. Gives the chance of leaving the chart."""
    assert step.treatment == node.treatment
    cut = 0.0
    for level, below in node.after.items():
        (way,) = (way for way in (*step.exits, *step.steps) if level in way.outcomes)
        if way in step.steps:
            cut += follow(way, below, mass * node.outcomes[level])
        elif below.action == "try":
            assert (way.kind, way.text) == ("cut", f"Try {below.treatment} …")
            cut += mass * node.outcomes[level]
        else:
            treatment, best = below.best_so_far
            stay = {"S": f"stay with {treatment}", "I": f"stay with {treatment} (I)", "R": "nothing has worked"}
            assert way.text.endswith((stay[best], "stay with the best so far"))
            assert best != "R" or "nothing has worked" in way.text
    assert sum(way.chance for way in (*step.exits, *step.steps)) == pytest.approx(1)
    return cut


@pytest.mark.parametrize("delta", [0, 0.05, 0.5])
def test_every_path_through_the_chart_is_the_trees(delta):
    tree = hospital_report().policy.with_settings(delta=delta).tree()
    chart = outline(tree)
    assert follow(chart.first, tree) == pytest.approx(chart.cut or 0)


def test_names_stay_text_in_svg_and_graphviz():
    tree = awkward_report().policy.with_settings(delta=0).tree()
    texts = ElementTree.fromstring(svg(tree)).itertext()
    assert {f"Try {name}" for name in AWKWARD_TREATMENTS} <= {text.removesuffix(" *") for text in texts}
    assert r"""label="Try a \"b\" 'c' &amp;amp; <!--""" in dot(tree)
    assert r'label="Try $x$ \\frac{' in dot(tree)


def results_named(name, results):
    """The results of a trial that a branch's name stands for."""
    named = {"any S": "S", "no S": "IR", "at best I": "I"}
    if name in named:
        return [result for result in results if min(result.split(" + "), key="SIR".index) in named[name]]
    return re.split(", | or ", name)


@pytest.mark.slow
def test_a_chart_with_pairs_a_cap_and_a_late_covariate_gives_each_values_own_plan():
    tree = stewardship_report().policy.tree({"ward": "general"})
    chart, seen = outline(tree), set()
    ways = [*chart.first.exits, *chart.first.steps]
    assert sum(way.chance for way in ways) == pytest.approx(1)
    for way in ways:
        results, _, values = way.outcomes.partition(", and ")
        for value in re.split(", | or ", values) if values else tree.once_known:
            for result in results_named(results, tree.outcomes):
                node = tree.once_known[value].after[result]
                assert node.treatment == getattr(way, "treatment", None)
                assert (value, result) not in seen
                seen.add((value, result))
    assert len(seen) == 3 * 9
    for drawn in (" ".join(ElementTree.fromstring(svg(tree)).itertext()), dot(tree)):
        assert "Try cefepime + gentamicin" in drawn
        assert "Stop at the cap" in drawn


def test_a_combination_on_measurements_branches_on_its_best_result():
    ranges = {"<12": Range(None, 12, 8), ">=12": Range(12, None, 15)}
    after = {
        "<12": Tree("try", "c", 0.5, Best("a", 8), {}, treatments=["c"]),
        ">=12": Tree("stop", None, 0.0, Best("a", 15), {}),
    }
    tree = Tree("try", "a + b", 1.0, None, dict.fromkeys(ranges, 0.5), after, treatments=["a", "b"], ranges=ranges)
    assert [way.outcomes for way in outline(tree).first.exits] == [">=12", "<12"]


def test_a_stop_that_paths_share_says_that_nothing_has_worked_after_only_the_worst_results():
    rows = [("S", "R")] * 60 + [(a, b) for a in "IR" for b in "SIR"] * 5
    cohort = trynext.read(pl.DataFrame(rows, schema=list("ab"), orient="row"))
    (second,) = outline(trynext.SearchPolicy("table").fit(cohort).tree()).first.steps
    assert (second.outcomes, second.exits[-1].outcomes) == ("I or R", "I or R")
    assert second.exits[-1].text.startswith("Stop. If every result is R, nothing has worked. Otherwise stay with")
