"""Where the data say nothing, as the page may tell it: without rare categories, rare results or small counts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from trynext.evidence.evidence import Evidence
from trynext.evidence.wording import Gap, Uncovered, causes_left_out, conditions, gaps, trait, uncovered_in
from trynext.messages.errors import listed
from trynext.models.records import Codes
from trynext.report.privacy import FEWEST_FOR_A_RATE, is_small, widened

_MOST_NAMED = 40
UNNAMED = "certain other results held"


def common_gaps(evidence: Evidence) -> list[Gap]:
    return [gap for gap in gaps(evidence) if not is_small(gap.subjects)]


def left_out_notes(evidence: Evidence, cell: Codes, heeded: bool) -> Iterator[str]:
    """No result and a few stray ones read the same."""
    by_cause: dict[int | None, list[str]] = {}
    for treatment, cause in causes_left_out(evidence, cell).items():
        by_cause.setdefault(cause, []).append(evidence.schema.treatments[treatment])
    for cause, names in by_cause.items():
        who = "past subjects" + ("" if cause is None else f" with {trait(evidence, cause, cell[cause])}")
        effect = "Left out" if heeded else "Kept in on the model's word alone"
        yield f"{effect}, with too few results among {who}: {listed(names, _MOST_NAMED)}."


def unjudged_in(evidence: Evidence, stratum: int) -> list[Uncovered]:
    """The treatments whose place the data cannot judge."""
    records, schema = evidence.records_of(stratum), evidence.schema
    common: dict[str, list[str]] = {}
    for violation in evidence.violations(stratum):
        if not is_small(records.take(violation.holds(records.outcomes)).support):
            common.setdefault(schema.treatments[violation.treatment], []).append(conditions(schema, violation))
    found = []
    for one in uncovered_in(evidence, stratum):
        low, high = (None, None) if one.low is None or one.high is None else widened(one.low, one.high, records.support)
        where = tuple(common.get(one.treatment, [UNNAMED]))
        found.append(replace(one, where=where, low=low, high=high))
    return found


def unjudged(evidence: Evidence, strata: Iterable[int] | None = None) -> list[Uncovered]:
    """In these strata or in all, but for the smallest. Those that concern the most subjects come first."""
    strata = range(evidence.stratum_count) if strata is None else strata
    large = [stratum for stratum in strata if evidence.records_of(stratum).support >= FEWEST_FOR_A_RATE]
    found = [one for stratum in large for one in unjudged_in(evidence, stratum)]
    return sorted(found, key=lambda one: (one.among is not None, -one.subjects))
