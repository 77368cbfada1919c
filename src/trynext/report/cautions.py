"""The warnings on the whole page.

A warning that turned up for one subject would tell of that subject, however it was worded. So none is masked. Those on
the page's own figures are made again from what it shows, and any other has to pass `disclosure.for_page`.
"""

from collections.abc import Iterable
from dataclasses import replace

from trynext.data.cohort import Cohort
from trynext.evaluation.checks.stationarity import Stationarity
from trynext.evaluation.comparing.compare_result import Comparison
from trynext.evaluation.evaluate_result import coverage_warnings
from trynext.evaluation.use import quota_warnings
from trynext.evidence.evidence import Evidence
from trynext.evidence.wording import gap_warnings, uncovered_warnings
from trynext.report.disclosure import for_page, from_shown_figures
from trynext.report.gaps import common_gaps, unjudged
from trynext.report.privacy import FEWEST_FOR_A_RATE, Rate, is_small
from trynext.report.record import names_in_shown_changes


def page_warnings(
    comparison: Comparison,
    evidence: Evidence,
    steady: Stationarity,
    in_full: Iterable[str],
    names: set[str],
) -> list[str]:
    """`comparison` has been through `privacy.private`. `in_full` are the analyst's warnings."""
    own = comparison.policy
    remade = [
        *uncovered_warnings(unjudged(evidence)),
        *gap_warnings(common_gaps(evidence)),
        *(() if is_small(own.poorly_covered * comparison.subjects) else coverage_warnings(own.poorly_covered)),
        *(own.calibration.warnings if own.calibration else ()),
        *quota_warnings(own.quotas),
        *_on_stationarity(steady),
    ]
    judged = (for_page(warning, names) for warning in in_full)
    return list(dict.fromkeys([*map(from_shown_figures, remade), *filter(None, judged)]))


def _on_stationarity(found: Stationarity) -> list[str]:
    if found.repeats < FEWEST_FOR_A_RATE or is_small(found.conflicts):
        return replace(found, conflicts=0).warnings
    conflicts, repeats = Rate.of(found.conflicts / found.repeats, found.repeats)
    return replace(found, conflicts=conflicts, repeats=repeats).warnings


def public_names(cohort: Cohort, evidence: Evidence, *settings: str) -> set[str]:
    """The names that the page may show: no identifier, and no value that only a few subjects have."""
    schema, panels = cohort.schema, evidence.panels
    names = {*schema.treatments, *schema.covariates, *schema.scale.levels, *settings}
    for covariate, values in enumerate(schema.categorical.values()):
        members = panels.subjects[panels.of_covariate(covariate)]
        names.update(value for value, count in zip(values, members, strict=False) if not is_small(count))
    return names | names_in_shown_changes(cohort)
