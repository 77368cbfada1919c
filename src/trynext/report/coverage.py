"""How often each treatment, and each pair, works as a first choice: the antibiograms of a stewardship team.

Counts among those who were tested would mislead, since a second drug is mostly tried where the first failed. So each
rate is over all subjects of its kind, with the untried outcomes filled in as an evaluation does. A treatment that is
left out for a subject counts as not working for it, but the interval reaches up to its working for all of them.
 With every outcome known, the rates are plain counts.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import ESTIMATED, REPLAY
from trynext.evaluation.scoring.filling import table_count
from trynext.evaluation.scoring.intervals import Measure
from trynext.evaluation.scoring.tables import Tables
from trynext.evidence.evidence import Evidence
from trynext.evidence.missingness import Missingness
from trynext.models.latent.model import LatentModel
from trynext.numerics.arrays import Flags, Ints, distinct_rows
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.advisor import Advisor
from trynext.report.counting import (
    EVERYONE,
    LEFT_OUT,
    Category,
    Cell,
    commonest_categories,
    counted_kinds,
    interval_text,
    lowest_working,
)
from trynext.report.privacy import (
    FEWEST_FOR_A_RATE,
    FEWEST_SHOWN,
    NOT_SHOWN,
    Rate,
    band,
    in_fives,
    is_small,
    open_rate,
    rounded_share,
    widened,
)

_MOST_TREATMENTS, _MOST_CATEGORIES = 10, 20
# Treatments that the settings name come first, but leave room for the others.
_MOST_NAMED = 5
# Where positivity violations leave a wider range than this, the figure within it would be the model's guess.
_NOTABLE_RANGE = 0.1
# So it would within an interval this wide.
_USELESS_WIDTH = 0.8
_NOTABLE_SHARE = 0.1


class Kind(NamedTuple):
    """All subjects, or one category. `singles` has a cell for each of the `Coverage.treatments`.

    `pairs[a][b]`, for b ≤ a, is for two of this kind's own `treatments`, and `pairs[a][a]` for one alone.
    """

    label: str
    subjects: int
    singles: list[Cell]
    treatments: list[str]
    pairs: list[list[Cell]]
    is_rounded: bool


@dataclass(frozen=True)
class Coverage:
    """A treatment covers a subject if it gives one of the levels in `working`. The first kind is all subjects."""

    treatments: list[str]
    working: tuple[str, ...]
    kinds: list[Kind]

    @property
    def cells(self) -> list[Cell]:
        return [cell for kind in self.kinds for row in (kind.singles, *kind.pairs) for cell in row]


class _Outcomes(NamedTuple):
    """By treatment and then subject. `works` has the further axes of `Tables`, and the others none."""

    works: Flags
    support: Ints
    tested: Flags
    left_out: Flags


def coverage(cohort: Cohort, evidence: Evidence, advisor: Advisor) -> Coverage:
    """`evidence` is the cohort's."""
    schema, settings = cohort.schema, advisor.settings
    lowest = lowest_working(schema, settings.rule.epsilon)
    outcomes, counted = _outcomes(cohort, evidence, advisor, lowest), _counted(cohort)
    groups = [*(quota.treatments for quota in settings.quotas), *settings.regimens]
    named = list(dict.fromkeys(place for group in groups for place in group))[:_MOST_NAMED]
    categories = commonest_categories(evidence, _MOST_CATEGORIES)
    members = {EVERYONE: counted} | {
        category.label: counted & (cohort.categories[:, category.covariate] == category.code) for category in categories
    }
    columns: list[int] = []
    kinds, method, rounded = [], REPLAY if cohort.complete else ESTIMATED, _to_round(members, categories, cohort.groups)
    for label, inside in members.items():
        rates = _Rates(outcomes, np.flatnonzero(inside), cohort.groups, method, label in rounded)
        own = rates.commonest(named)
        columns = columns or own
        singles, names = [rates.cell(place, place) for place in columns], [schema.treatments[place] for place in own]
        pairs = [[rates.cell(one, other) for other in own if other <= one] for one in own]
        kinds.append(Kind(label, in_fives(rates.size), singles, names, pairs, rates.is_rounded))
    return Coverage([schema.treatments[place] for place in columns], schema.scale.levels[lowest:], kinds)


def _to_round(members: dict[str, Flags], categories: list[Category], groups: Ints) -> set[str]:
    """The rows to round, so that no subtraction of rows leaves the exact results of a few subjects.

    That could be all subjects less one covariate's rows, or one row less another. The largest loses least by it.
    """
    covariates = {category.covariate for category in categories}
    sums = [[one.label for one in categories if one.covariate == covariate] for covariate in covariates]
    differences = [(EVERYONE, labels) for labels in sums] + [(one, [other]) for one, other in combinations(members, 2)]
    rounded = set()
    for whole, parts in differences:
        apart = members[whole] ^ np.any([members[label] for label in parts], axis=0)
        if 0 < len(np.unique(groups[apart])) < ENOUGH_SUBJECTS:
            # The row of all subjects is no choice, since another covariate's rows add up to it.
            rounded.add(max((one for one in (whole, *parts) if one != EVERYONE), key=lambda one: members[one].sum()))
    return rounded


def _outcomes(cohort: Cohort, evidence: Evidence, advisor: Advisor, lowest: int) -> _Outcomes:
    left_out, tables, model = evidence.left_out(evidence.cells(cohort)), Tables.known(cohort), advisor.fitted.model
    if not cohort.complete:
        # No policy is judged here, so its own fit may fill the gaps.
        reused = model if isinstance(model, LatentModel) and advisor.fitted.training.saw(cohort) else None
        tables = Tables.filled(cohort, table_count(len(cohort)), Missingness.of(cohort), left_out, reused)
    works = np.ascontiguousarray(np.moveaxis(tables.outcomes >= lowest, -1, 0))
    return _Outcomes(works, tables.support.T.astype(np.int64), (cohort.outcomes != UNTRIED).T, left_out.T)


def _counted(cohort: Cohort) -> Flags:
    kind = distinct_rows(cohort.categories)[1]
    sizes = np.bincount(kind[distinct_rows(np.column_stack([kind, cohort.groups]))[0]])
    return counted_kinds(sizes[kind], np.ones(len(cohort), np.int64))


class _Rates:
    """Those of one kind of subject. A group counts once, with its share of successes."""

    def __init__(self, outcomes: _Outcomes, rows: Ints, groups: Ints, method: str, is_rounded: bool) -> None:
        rows = rows[np.argsort(groups[rows], kind="stable")]
        _, self._starts, self._sizes = np.unique(groups[rows], return_index=True, return_counts=True)
        self._works, self._support, tested, left_out = (array[:, rows] for array in outcomes)
        self._tested = np.logical_or.reduceat(tested & ~left_out, self._starts, axis=1).sum(axis=1)
        self._untested = left_out
        self._left_out, self._method, self.size = left_out.mean(axis=1), method, len(self._starts)
        self.is_rounded = is_rounded or self.size < ENOUGH_SUBJECTS

    def commonest(self, named: list[int]) -> list[int]:
        """In a full panel all have as many results, and then those that most often work come first."""
        is_other = ~np.isin(np.arange(len(self._tested)), named)
        order = np.lexsort((-self._works[:, :, 0].sum(axis=(1, 2)), -self._tested, is_other))
        return sorted(order[self._left_out[order] < 1][:_MOST_TREATMENTS].tolist())

    def cell(self, *parts: int) -> Cell:
        places = list(parts)
        if (self._left_out[places] == 1).all():
            return LEFT_OUT
        if (tested := int(self._tested[places].min())) < FEWEST_FOR_A_RATE:
            return Cell("", "", f"{band(tested)} tried", True, None)
        found, unidentified = self._share(places)
        few, lacking = tested < ENOUGH_SUBJECTS, bool(self._left_out[places].max() >= _NOTABLE_SHARE)
        text, shown = self._rounded(found) if few or self.is_rounded else self._open(places, found)
        if unidentified >= _NOTABLE_RANGE or shown.high - shown.low >= _USELESS_WIDTH:
            return Cell(NOT_SHOWN, interval_text(shown), "", few, None, lacking)
        return Cell(text, interval_text(shown), "", few, shown.estimate, lacking)

    def _share(self, places: list[int]) -> tuple[Estimate, float]:
        """With the width of the range that the data leave open."""
        works, doubt = np.asarray(self._works[places].any(axis=0)), 1 / (1 + self._support[places].min(axis=0))
        measure = Measure.of(self._by_group(works), self._by_group(doubt), np.arange(self.size))
        found = measure.share()
        # Those who were never tested may all have been covered.
        untested = float((np.asarray(self._untested[places].any(axis=0))[:, None] & ~works[:, 0]).mean())
        return found._replace(high=min(found.high + untested, 1)), sum(measure.unidentified) + untested

    def _rounded(self, found: Estimate) -> tuple[str, Estimate]:
        return Rate.of(found.estimate, self.size).text(), rounded_share(found, self.size, 1, self._method)

    def _open(self, places: list[int], found: Estimate) -> tuple[str, Estimate]:
        """Where one part fails or works for only a few, a pair's own rate would tell their results for the other."""
        parts = [self._share([place])[0] for place in places] if len(set(places)) > 1 else []
        if not any(is_small(min(part.estimate, 1 - part.estimate) * self.size) for part in parts):
            return open_rate(found, self.size, self._method)
        if is_small((better := max(parts)).estimate * self.size):
            return self._rounded(found)
        text, shown = open_rate(better, self.size, self._method)
        most = min(shown.high + FEWEST_SHOWN / self.size, 1)
        if self._method == ESTIMATED:
            most = max(most, widened(found.low, found.high, self.size)[1])
        return text if text.startswith(">") else f"≥{text}", shown._replace(high=most)

    def _by_group(self, figures: np.ndarray) -> np.ndarray:
        if self.size == len(figures):
            return figures
        return (np.add.reduceat(figures, self._starts, dtype=np.float64).T / self._sizes).T
