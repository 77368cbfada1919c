"""What a cohort shows about subjects like a given one."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Profile, Schema
from trynext.evidence.panels import Panels
from trynext.evidence.positivity import Violation, violations
from trynext.evidence.relatives import labels, relatives
from trynext.evidence.strata import Strata
from trynext.models.bins import UNKNOWN, Bins, category_cell
from trynext.models.model import Failing
from trynext.models.records import Codes, Records
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS
from trynext.runtime.memo import Memo

# Quarters can show that a drug is seldom given to the young or the old, and still hold enough subjects each.
_NUMBER_BINS = 4
# From this share on, even a few blanks are common.
_COMMON_SHARE = 0.05
# A stratum with a smaller share of the subjects who are pooled moves no chance by more than two points.
_SMALLEST_SHARE = 0.02
_MOST_KEPT = 256

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Evidence:
    """`records` have the categorical covariates as cells, and lie in the `segments` (r,) of the `strata`.

    Here a subject's *cell* holds its categories, the bins of its numbers and then its segment. Wherever subjects are
    counted, a group counts once. Where it `borrows`, relatives stand in for a category that is rare or unseen.
    """

    schema: Schema
    records: Records
    segments: Ints
    strata: Strata
    panels: Panels
    borrows: bool = False
    _kept: dict[str, Memo[Any]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, cohort: Cohort, borrows: bool = False) -> Self:
        bins, strata = Bins.of(cohort.numbers, _NUMBER_BINS), Strata.of(cohort)
        segments = strata.segments(cohort.categories, cohort.numbers)
        records = binned = Records.of(cohort, np.column_stack([cohort.categories, segments]))
        if cohort.schema.numeric:
            binned = Records.of(cohort, np.column_stack([bins.cells(cohort.categories, cohort.numbers), segments]))
        panels, own = Panels.of(binned, bins, cohort.schema, len(strata.of_segment)), records.cells[:, -1]
        return cls(
            cohort.schema, replace(records, cells=records.cells[:, :-1]), own.astype(np.int64), strata, panels, borrows
        )

    @cached_property
    def record_cells(self) -> Codes:
        numbers = np.full((len(self.segments), len(self.schema.numeric)), UNKNOWN)
        return np.column_stack([self.records.cells, numbers, self.segments]).astype(np.int32)

    @cached_property
    def results(self) -> Ints:
        return np.asarray(self.records.count_groups(self.records.outcomes != UNTRIED)[0])

    @cached_property
    def common_blanks(self) -> Flags:
        """The covariates for which a blank is a value of its own."""
        blanks = self.panels.subjects[self.panels.starts[1:-1] - 1]
        return np.asarray(blanks >= np.clip(_COMMON_SHARE * self.records.support, FEW_SUBJECTS, ENOUGH_SUBJECTS))

    def known_part(self, profile: Profile) -> Profile:
        """The profile without the values that no subject has, and without the blanks that few have."""

        def find() -> Profile:
            categories, numbers, blank = self._known(profile.categories, profile.numbers, profile.blank)
            values, sizes = list(labels(self.schema, profile)), self.panels.subjects
            groups = (relatives(self.schema, one, label, sizes[self.panels.of_covariate(one)]) for one, label in values)
            within = tuple(filter(None, groups)) if self.borrows else ()
            categories[[group.covariate for group in within]] = MISSING
            named = tuple((place, label) for place, label in values if categories[place] == MISSING)
            known = Profile(categories, numbers, blank, named, within)
            return self._keep("known", profile_key(known), lambda: known)

        return self._keep("known", profile_key(profile), find)

    def known_parts(self, cohort: Cohort) -> Cohort:
        """The cohort whose profiles are the `known_part` of this one's, which is in this schema. Nobody borrows."""
        recorded = cohort.unknown is None or ~cohort.unknown
        categories, numbers, blank = self._known(cohort.categories, cohort.numbers, recorded)
        unknown = np.hstack([categories == MISSING, np.isnan(numbers)]) & ~blank
        return replace(cohort, categories=categories, numbers=numbers, unknown=unknown)

    def _known(self, categories: Codes, numbers: Floats, blank: Flags | bool) -> tuple[Codes, Floats, Flags]:
        cells, count = self.panels.bins.cells(categories, numbers), categories.shape[-1]
        lacking = cells == MISSING
        seen = ~lacking & (self.panels.subjects[self.panels.rows(cells)] > 0)
        return (
            np.where(seen[..., :count], categories, MISSING).astype(np.int32),
            np.where(seen[..., count:], numbers, np.nan),
            lacking & blank & self.common_blanks,
        )

    def cell(self, profile: Profile) -> Codes:
        def find() -> Codes:
            known = self.known_part(profile)
            possible = np.flatnonzero(self.strata.possible(known))
            return np.append(self.panels.bins.cell(known), possible[0] if len(possible) == 1 else UNKNOWN)

        return self._keep("cell", profile_key(profile), find).astype(np.int32)

    def cells(self, cohort: Cohort) -> Codes:
        """`cell` for every subject of a cohort in this schema."""
        known = self.known_parts(cohort)
        segments = self.strata.segments(known.categories, known.numbers, known.unknown)
        return np.column_stack([self.panels.bins.cells_of(known), np.where(segments < 0, UNKNOWN, segments)])

    def kinds(self, cohort: Cohort) -> Ints:
        """A number for each subject. Those who share one have the same categories and the same possible segments.

        So their known parts have the same `left_out`, `failing`, `violations_for` and `alike`.
        """
        known, cells = self.known_parts(cohort), self.cells(cohort)
        segments, ranges = cells[:, -1], dict[bytes, int]()
        for row in np.flatnonzero(segments == UNKNOWN).tolist():
            segments[row] = -1 - ranges.setdefault(self.strata.possible(known.profile(row)).tobytes(), len(ranges))
        columns = [
            cells[:, : len(self.schema.categorical)],
            segments[:, None],
            *[cohort.categories] * bool(self.schema.rules),
        ]
        return distinct_rows(*columns, *([] if (unseen := cohort.unseen_codes) is None else [unseen]))[1]

    def left_out(self, cells: Codes) -> Flags:
        """The treatments (..., k) that lack evidence for the subjects in these cells."""
        return np.asarray(self.panels.off_for(cells) | (self.results == 0))

    def left_out_for(self, profile: Profile) -> Flags:
        """Those that lack evidence for such a subject, or for every category that stands in for it."""
        left_out, panels = self.left_out(self.cell(profile)), self.panels
        for group in self.known_part(profile).within:
            rows = panels.starts[group.covariate] + np.array(group.codes)
            left_out |= panels.off[rows].all(axis=0) | (panels.results[rows].sum(axis=0) == 0)
        return left_out

    def fewest_results(self, cells: Codes) -> Ints:
        """Each treatment's results among those who share whichever known value of these cells has the fewest."""
        fewest, rows = np.tile(self.results, (*cells.shape[:-1], 1)), self.panels.rows(cells)
        for covariate in range(cells.shape[-1]):
            own = np.minimum(fewest, self.panels.results[rows[..., covariate]])
            fewest = np.where(cells[..., covariate, None] == UNKNOWN, fewest, own)
        return fewest

    def own_results(self, profile: Profile) -> Ints:
        """`fewest_results` by the profile's categories and segment."""
        cell = self.cell(profile)
        cell[len(profile.categories) : -1] = UNKNOWN
        fewest = self.fewest_results(cell)
        for group in profile.within:
            # What relatives show is not the subject's own.
            codes = [code for code in ([group.own] if group.borrows else group.codes) if code != MISSING]
            fewest = np.minimum(
                fewest, self.panels.results[self.panels.of_covariate(group.covariate)][codes].sum(axis=0)
            )
        return fewest

    def results_by_level(self, treatment: int) -> Ints:
        """For each level (m, k) that this treatment gave, the results of every treatment among those subjects."""
        records = self.records.take(self.records.outcomes[:, treatment] != UNTRIED)
        levels = records.outcomes[:, treatment]
        return records.count_groups(records.outcomes != UNTRIED, levels, len(self.schema.scale.levels))

    def failing(self, profile: Profile) -> Failing | None:
        """What would be left out for some of the subjects over whom this one's unknown covariates are pooled."""
        if not self.panels.deciding:
            return None
        return self._keep("failing", self._kind(profile), lambda: self._failing(profile))

    def _failing(self, profile: Profile) -> Failing | None:
        cell, count = self.cell(profile), len(profile.categories)
        unknown = [place for place in self.panels.deciding if cell[place] == UNKNOWN]
        if not unknown:
            return None
        rows = self._pooled_rows(profile)
        cells, weights = np.where(cell == UNKNOWN, self.record_cells[rows], UNKNOWN), self.records.weights[rows]
        shares, by_category = (weights @ self.panels.off_for(own) / weights.sum() for own in (cells, cells[:, :count]))
        by_value = {place: self.panels.off[self.panels.of_covariate(place)] for place in unknown if place < count}
        return Failing(
            by_value, shares.clip(0, 1), ((shares - by_category) / np.maximum(1 - by_category, 1e-9)).clip(0, 1)
        )

    def untested(self, profile: Profile, history: Histories) -> Floats:
        """`failing`'s shares among those who had these results. If they are few, it is at least that of them all."""
        if (failing := self.failing(profile)) is None:
            return np.zeros(len(history))
        tried = history != UNTRIED
        rows = self._pooled_rows(profile) & (self.records.outcomes[:, tried] == history[tried]).all(axis=1)
        if not tried.any() or not rows.any():
            return failing.shares
        cells, own = np.where(self.cell(profile) == UNKNOWN, self.record_cells[rows], UNKNOWN), self.records.take(rows)
        shares = own.weights @ self.panels.off_for(cells) / own.weights.sum()
        return np.asarray(shares if own.support >= ENOUGH_SUBJECTS else np.maximum(shares, failing.shares))

    def barred(self, profile: Profile) -> Failing | None:
        """What the rules bar for some of the subjects over whom this one's unknown covariates are pooled."""
        return self._keep("barred", self._kind(profile), lambda: self._barred(profile)) if self.schema.rules else None

    def _barred(self, profile: Profile) -> Failing | None:
        bound, by_value = self.schema.bound, dict[int, Flags]()
        for place, (name, values) in enumerate(self.schema.categorical.items()):
            if bound and name in bound.covariates and profile.unknown[place]:
                categories = np.tile(profile.categories, (len(values) + 1, 1))
                categories[:-1, place] = np.arange(len(values))
                by_value[place] = bound.never(categories) >= 0
        if not by_value:
            return None
        pooled = self.pooled(profile)
        barred = np.logical_or.reduce([flags[pooled.cells[:, place]] for place, flags in by_value.items()])
        shares = (pooled.weights @ barred / pooled.weights.sum()).clip(0, 1)
        return Failing(by_value, shares, np.zeros_like(shares))

    def alike(self, profile: Profile) -> Records:
        """The subjects who share the profile's known categories."""
        return self.records.matching(category_cell(profile), profile.within)

    def treated_alike(self, profile: Profile) -> Records:
        """Those of them who were treated under a practice that such a subject may be."""
        strata = self.strata.of_segment
        same = np.isin(strata, strata[self.strata.possible(profile)])
        if same.all():
            return self.alike(profile)
        return self.records.take(self.records.matches(category_cell(profile), profile.within) & same[self.segments])

    def pooled(self, profile: Profile) -> Records:
        """The subjects who show what the profile's unknown covariates may be."""
        return self.records.take(self._pooled_rows(profile))

    def _pooled_rows(self, profile: Profile) -> Flags:
        inside = self.records.inside(profile.within)
        possible = self.strata.possible(profile)[self.segments] & inside
        alike = self.records.matches(category_cell(profile)) & possible
        return (
            alike
            if self.records.take(alike).support >= ENOUGH_SUBJECTS
            else possible
            if possible.any()
            else inside
            if inside.any()
            else ~inside
        )

    def stratum_shares(self, profile: Profile) -> dict[int, float]:
        """The strata in which such a subject may lie, each with its share of those who are pooled."""
        strata = self.strata.of_segment
        possible = set(strata[self.strata.possible(profile)].tolist())
        if len(possible) == 1:
            return dict.fromkeys(possible, 1.0)
        rows = self._pooled_rows(profile)
        weights = np.bincount(strata[self.segments[rows]], self.records.weights[rows])
        shares = (weights / weights.sum()).tolist()
        return {stratum: share for stratum, share in enumerate(shares) if share >= _SMALLEST_SHARE}

    @property
    def stratum_count(self) -> int:
        return int(self.strata.of_segment.max()) + 1

    @cached_property
    def _stratum_sizes(self) -> Floats:
        return np.asarray(np.bincount(self.strata.of_segment[self.segments], self.records.counts, self.stratum_count))

    def rows_of(self, stratum: int) -> Flags:
        return np.asarray(self.strata.of_segment[self.segments] == stratum)

    def records_of(self, stratum: int) -> Records:
        return self.records.take(self.rows_of(stratum))

    def no_assumption_bounds(self, stratum: int, treatment: int) -> tuple[float, float]:
        """The share of a stratum for whom it gives the top level, if it does so for none or all of the untried."""
        records, top = self.records_of(stratum), len(self.schema.scale.levels) - 1
        worked, untried = (
            float(np.average(records.outcomes[:, treatment] == level, weights=records.weights))
            for level in (top, UNTRIED)
        )
        return worked, min(worked + untried, 1)

    def violations(self, stratum: int) -> tuple[Violation, ...]:
        def find() -> tuple[Violation, ...]:
            on_panel = ~self.left_out(self.record_cells[self.rows_of(stratum)])
            return violations(self.records_of(stratum), on_panel, len(self.schema.scale.levels))

        return self._keep("violations", stratum, find)

    def violations_for(self, profile: Profile) -> tuple[Violation, ...]:
        """The positivity violations of every stratum in which such a subject may lie."""
        return self._keep("violations for", self._kind(profile), lambda: self._violations_for(profile))

    def _violations_for(self, profile: Profile) -> tuple[Violation, ...]:
        violations = []
        for stratum, share in self.stratum_shares(profile).items():
            size = self._stratum_sizes[stratum]
            own = [
                violation
                for violation in self.violations(stratum)
                if share == 1 or share * violation.subjects >= _SMALLEST_SHARE * size
            ]
            violations += [replace(violation, stratum=stratum, share=share) for violation in own]
        return tuple(violations)

    def _kind(self, profile: Profile) -> bytes:
        return self._keep(
            "kind",
            profile_key(profile),
            lambda: category_cell(profile).tobytes() + self.strata.possible(profile).tobytes() + names_key(profile),
        )

    def _keep(self, question: str, key: Hashable, make: Callable[[], Answer]) -> Answer:
        """Each question has a store of its own, so that many subjects' cheap answers push out no dear one."""
        if question not in self._kept:
            self._kept[question] = Memo(_MOST_KEPT)
        return cast(Answer, self._kept[question].get(key, make))


def profile_key(profile: Profile) -> bytes:
    return (
        profile.categories.tobytes()
        + profile.numbers.tobytes()
        + np.asarray(profile.blank).tobytes()
        + names_key(profile)
    )


def names_key(profile: Profile) -> bytes:
    return repr((profile.named, profile.within)).encode() if profile.named else b""
