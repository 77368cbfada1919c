"""Learn from past cases what to try next and when to stop."""

from importlib import import_module

from trynext.runtime import forks

# Importing typing would add to the time at start-up in which Ctrl-C prints a traceback.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from trynext.data.cohort import Cohort as Cohort
    from trynext.data.guidelines.table import read_guideline as read_guideline
    from trynext.data.read import read as read
    from trynext.evaluation.certify import certify as certify
    from trynext.evaluation.checks.check import check as check
    from trynext.evaluation.checks.check_result import Check as Check
    from trynext.evaluation.comparing.compare import compare as compare
    from trynext.evaluation.comparing.compare_result import Comparison as Comparison
    from trynext.evaluation.estimate import Estimate as Estimate
    from trynext.evaluation.evaluate import evaluate as evaluate
    from trynext.evaluation.evaluate_result import Evaluation as Evaluation
    from trynext.evaluation.sensitivity import Sensitivity as Sensitivity
    from trynext.evaluation.sensitivity import sensitivity as sensitivity
    from trynext.messages.errors import InputError as InputError
    from trynext.models.known import KnownMixture as KnownMixture
    from trynext.policy.advice import Advice as Advice
    from trynext.policy.certificate import Certificate as Certificate
    from trynext.policy.search_policy import SearchPolicy as SearchPolicy
    from trynext.policy.search_policy import load as load
    from trynext.policy.tree import Tree as Tree
    from trynext.report.figures import plot_best_by_trial as plot_best_by_trial
    from trynext.report.figures import plot_calibration as plot_calibration
    from trynext.report.figures import plot_escalation as plot_escalation
    from trynext.report.figures import plot_trade_off as plot_trade_off
    from trynext.report.page import Report as Report
    from trynext.report.page import make_report as make_report
    from trynext.studies.worlds.clinic import ClinicWorld as ClinicWorld
    from trynext.studies.worlds.hospital import HospitalWorld as HospitalWorld
    from trynext.studies.worlds.paper import PaperWorld as PaperWorld
    from trynext.studies.worlds.prescriber import prescribe as prescribe
    from trynext.studies.worlds.traits import TraitWorld as TraitWorld

__version__ = "0.1.0"

forks.watch_for_forks()

# Resolved on first use, so that the command starts without NumPy, Polars or Numba.
_HOMES = {
    "Advice": "policy.advice",
    "Certificate": "policy.certificate",
    "Check": "evaluation.checks.check_result",
    "ClinicWorld": "studies.worlds.clinic",
    "Cohort": "data.cohort",
    "Comparison": "evaluation.comparing.compare_result",
    "Estimate": "evaluation.estimate",
    "Evaluation": "evaluation.evaluate_result",
    "HospitalWorld": "studies.worlds.hospital",
    "InputError": "messages.errors",
    "KnownMixture": "models.known",
    "PaperWorld": "studies.worlds.paper",
    "Report": "report.page",
    "SearchPolicy": "policy.search_policy",
    "Sensitivity": "evaluation.sensitivity",
    "TraitWorld": "studies.worlds.traits",
    "Tree": "policy.tree",
    "certify": "evaluation.certify",
    "check": "evaluation.checks.check",
    "compare": "evaluation.comparing.compare",
    "evaluate": "evaluation.evaluate",
    "load": "policy.search_policy",
    "make_report": "report.page",
    "plot_best_by_trial": "report.figures",
    "plot_calibration": "report.figures",
    "plot_escalation": "report.figures",
    "plot_trade_off": "report.figures",
    "prescribe": "studies.worlds.prescriber",
    "read": "data.read",
    "read_guideline": "data.guidelines.table",
    "sensitivity": "evaluation.sensitivity",
}
__all__ = sorted(_HOMES)

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'trynext' has no attribute {name!r}")
        return getattr(import_module(f"trynext.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
