"""What users import: the top-level names, and the deeper paths that a release has shown."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import trynext

# Each name here is promised for ever, so adding one takes a change to this list too.
PUBLIC = {
    *("read", "read_guideline", "Cohort", "SearchPolicy", "load", "KnownMixture", "InputError"),
    *("check", "evaluate", "compare", "certify", "sensitivity", "make_report"),
    *("Advice", "Tree", "Certificate", "Check", "Evaluation", "Comparison", "Sensitivity", "Report", "Estimate"),
    *("plot_trade_off", "plot_best_by_trial", "plot_calibration", "plot_escalation"),
    *("ClinicWorld", "HospitalWorld", "PaperWorld", "TraitWorld", "prescribe"),
}
# Every deeper import that a release's docs showed, with the top-level name that it has now, if any.
RELEASED = {
    "trynext.evaluation.confounding.sensitivity": "sensitivity",
    "trynext.models.mixture.Mixture": None,
    "trynext.models.model.FittedModel": None,
    "trynext.planning.plan.Plan": None,
    "trynext.planning.plan.STOP": None,
    "trynext.plotting.image_bytes": None,
    "trynext.plotting.new_figure": None,
    "trynext.plotting.series_style": None,
    "trynext.models.stepwise.StepwiseBelief": None,
    "trynext.planning.plan.CountingPlan": None,
    "trynext.report.figures.plot_best_by_trial": "plot_best_by_trial",
    "trynext.report.figures.plot_calibration": "plot_calibration",
    "trynext.report.figures.plot_escalation": "plot_escalation",
    "trynext.report.figures.plot_trade_off": "plot_trade_off",
    "trynext.report.page.report": "make_report",
    "trynext.studies.hospital.HospitalWorld": "HospitalWorld",
    "trynext.studies.paper_world.PaperWorld": "PaperWorld",
    "trynext.studies.prescriber.prescribe": "prescribe",
}
HEAVY = {"numpy", "scipy", "polars", "numba", "sklearn", "matplotlib", "jinja2", "joblib"}


def test_the_top_level_has_the_public_names_and_no_others():
    assert set(trynext.__all__) == set(dir(trynext)) == PUBLIC
    assert {getattr(trynext, name).__name__ for name in PUBLIC} == PUBLIC
    with pytest.raises(AttributeError, match="no attribute 'Advisor'"):
        trynext.Advisor  # noqa: B018


def test_type_checkers_see_the_same_names():
    tree = ast.parse(Path(trynext.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    seen = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert seen == {name: getattr(trynext, name).__module__ for name in PUBLIC}


@pytest.mark.parametrize(("path", "name"), RELEASED.items())
def test_a_released_path_still_imports(path, name):
    module, _, attribute = path.rpartition(".")
    found = getattr(import_module(module), attribute)
    assert name is None or found is getattr(trynext, name)


def test_the_released_examples_of_an_own_model_and_planner_run_unchanged(capsys):
    page = Path(__file__).with_name("released_examples.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert capsys.readouterr().out.startswith("Try meropenem.")
    # That page promised that these need no more code.
    policy = names["policy"]
    assert policy.tree().treatment == "tobramycin"
    trials = trynext.evaluate(policy, trynext.HospitalWorld().panel(300, seed=1)).trials
    assert 1 < policy.next().expected_trials < trials.high


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", ["import trynext; dir(trynext); trynext.InputError", "from trynext.cli.app import main; main(['--help'])"]
)
def test_starting_loads_no_heavy_library(code):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    loaded = set(printed.splitlines()[-1].split())
    assert "trynext" in loaded
    assert not loaded & HEAVY
