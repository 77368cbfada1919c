"""For each treatment that failed, how often each other one worked. These are plain counts, with no model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trynext.evidence.evidence import Evidence
from trynext.evidence.follow_ups import FollowUps, follow_ups, hardly_tried
from trynext.numerics.arrays import Flags, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.report.counting import (
    EVERYONE,
    LEFT_OUT,
    Cell,
    commonest_categories,
    counted_kinds,
    interval_text,
    lowest_working,
)
from trynext.report.privacy import FEWEST_FOR_A_RATE, Rate, band, is_small

_MOST_TREATMENTS = 12
_MOST_TABLES = 20
_MOST_CELLS = 1_000
# If a treatment was hardly ever tried for this share of a row, its rate there is not the row's.
_NOTABLE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Escalation:
    """A treatment works if it gives one of the levels in `working`. Those `left_out` lack evidence here."""

    treatments: tuple[str, ...]
    working: tuple[str, ...]
    counts: FollowUps
    left_out: Flags

    def cell(self, failed: int, other: int) -> Cell:
        tested, unseen = int(self.counts.tested[failed, other]), self.counts.unseen[failed, other]
        if self.left_out[other]:
            return LEFT_OUT
        if tested < FEWEST_FOR_A_RATE:
            return Cell("", "", f"{band(tested)} tried", True, None)
        rate = Rate.of(self.counts.worked[failed, other] / tested, tested)
        selected = not is_small(unseen) and bool(unseen >= _NOTABLE_SHARE * self.counts.failed[failed])
        found = rate.estimate
        return Cell(rate.text(), interval_text(found), rate.counts, tested < ENOUGH_SUBJECTS, found.estimate, selected)


def escalations(evidence: Evidence, epsilon: float = 0.0) -> Iterator[tuple[str, Escalation]]:
    """A labelled table for all subjects, and one for each of the commonest categories while there is room."""
    schema, records, panels = evidence.schema, evidence.records, evidence.panels
    places, unseen, lowest = _commonest_treatments(evidence), hardly_tried(evidence), lowest_working(schema, epsilon)
    names, working = tuple(schema.treatments[place] for place in places), schema.scale.levels[lowest:]
    common = counted_kinds(records.kind_sizes, records.counts)

    def table(rows: Flags, off_panel: Flags | bool) -> Escalation:
        counts = follow_ups(records.take(rows & common), unseen[rows & common], places, lowest)
        return Escalation(names, working, counts, (off_panel | (evidence.results == 0))[places])

    yield EVERYONE, table(np.ones(len(unseen), bool), False)
    for category in commonest_categories(evidence, min(_MOST_CELLS // len(places) ** 2, _MOST_TABLES)):
        off_panel = panels.off[panels.of_covariate(category.covariate)][category.code]
        yield category.label, table(records.cells[:, category.covariate] == category.code, off_panel)


def _commonest_treatments(evidence: Evidence) -> Ints:
    """In a full panel all have as many results, and then those that most often gave the best level come first."""
    successes = evidence.records.at_least(len(evidence.schema.scale.levels) - 1)
    return np.sort(np.lexsort((-successes, -evidence.results))[:_MOST_TREATMENTS])
