"""The warnings on the whole page.

A warning that turned up for one subject would tell of that subject, however it was worded. So none is masked. Those
with figures are made again from what the page may show, and any other is quoted only if it is plainly harmless.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from trynext.data.cohort import Cohort
from trynext.evaluation.checks.stationarity import Stationarity
from trynext.evaluation.comparing.compare_result import Comparison
from trynext.evaluation.evaluate_result import coverage_warnings
from trynext.evaluation.use import quota_warnings
from trynext.evidence.evidence import Evidence
from trynext.evidence.wording import gap_warnings, uncovered_warnings
from trynext.policy.settings import Settings
from trynext.report.gaps import common_gaps, unjudged
from trynext.report.privacy import FEWEST_FOR_A_RATE, Rate, in_fives, is_small
from trynext.report.record import shown_changes

_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)""")
_COUNT = re.compile(r"(?<![\w.])(\d[\d,]*) (?:of the )?(?:subject|group|row|pair|result|categories)")
_SOME_SUBJECTS = re.compile(r"\d[\d,]*(?= of the subjects)")
_NOT_OF_PEOPLE = re.compile(r"and [\d,]+ more|[δεα] = [\d.]+|^\S+ counts as best|(?:--levels |levels=)\S+")
_NUMBER = re.compile(r"(?<![\w-])-?\d")
# The page has its own words for these. Those on overlap name rare categories, or say that nobody had something.
_RETOLD = ("Poor overlap", "These cannot meet the quotas")


def page_warnings(
    comparison: Comparison, settings: Settings, evidence: Evidence, steady: Stationarity, quoted: Iterable[str]
) -> list[str]:
    """`comparison` has been through `privacy.private`, and `quoted` through `harmless`."""
    own = comparison.policy
    warnings = [
        *settings.warnings,
        *uncovered_warnings(unjudged(evidence)),
        *gap_warnings(common_gaps(evidence)),
        *(() if is_small(own.poorly_covered * comparison.subjects) else coverage_warnings(own.poorly_covered)),
        *(own.calibration.warnings if own.calibration else ()),
        *quota_warnings(own.quotas),
        *_on_stationarity(steady),
        *quoted,
    ]
    return list(dict.fromkeys(warning.replace("training subject", "past subject") for warning in warnings))


def _on_stationarity(found: Stationarity) -> list[str]:
    if found.repeats < FEWEST_FOR_A_RATE or is_small(found.conflicts):
        return replace(found, conflicts=0).warnings
    conflicts, repeats = Rate.of(found.conflicts / found.repeats, found.repeats)
    return replace(found, conflicts=conflicts, repeats=repeats).warnings


def harmless(warnings: Iterable[str], names: set[str], subjects: int) -> Iterator[str]:
    """Those that quote only these names, and have no number but counts of five or more."""
    allowed = set(map(repr, names))

    def some(found: re.Match[str]) -> str:
        count = int(found[0].replace(",", ""))
        return "all or nearly all" if is_small(subjects - count) else f"about {in_fives(count):,}"

    for warning in warnings:
        told = _NOT_OF_PEOPLE.sub("", warning)
        bare = _QUOTED.sub("", told)
        counts = [int(count.replace(",", "")) for count in _COUNT.findall(bare)]
        if warning.startswith(_RETOLD) or not allowed.issuperset(_QUOTED.findall(told)):
            continue
        if not any(map(is_small, counts)) and not _NUMBER.search(_COUNT.sub("", bare)):
            yield _SOME_SUBJECTS.sub(some, warning)


def public_names(cohort: Cohort, evidence: Evidence, *settings: str) -> set[str]:
    """The names that the page may show: no identifier, and no value that only a few subjects have."""
    schema, panels = cohort.schema, evidence.panels
    names = {*schema.treatments, *schema.covariates, *schema.scale.levels, *settings}
    for covariate, values in enumerate(schema.categorical.values()):
        members = panels.subjects[panels.of_covariate(covariate)]
        names.update(value for value, count in zip(values, members, strict=False) if not is_small(count))
    for changes in shown_changes(cohort).values():
        names.update(name[1:-1] for change in changes for name in _QUOTED.findall(change))
    return names
