"""What a policy keeps of its training subjects: counts and ranges, and no identifiers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trynext.arrays import Flags, Floats, Ints, distinct_rows
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Profile, Schema
from trynext.display import counted, percent
from trynext.errors import listed
from trynext.models.model import Arrays, stored
from trynext.models.records import Records

# Antibiogram practice reports no rate from fewer subjects than this.
ENOUGH_SUBJECTS = 30


@dataclass(frozen=True, eq=False)
class Training:
    """`records` have the categorical covariates as cells. `ranges` (2, numeric) is NaN where no value was seen."""

    schema: Schema
    records: Records
    ranges: Floats
    digests: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        records = Records.of(cohort, cohort.categories)
        ranges = np.array([np.fmin.reduce(cohort.numbers), np.fmax.reduce(cohort.numbers)])
        return cls(cohort.schema, records, ranges, _digests(cohort, records))

    @property
    def subjects(self) -> int:
        return int(self.records.counts.sum())

    def saw(self, cohort: Cohort) -> bool:
        """Whether this aligned cohort holds just the training data, or just the training subjects."""
        same = (self.digests == _digests(cohort, Records.of(cohort, cohort.categories))).all(axis=1)
        return bool((same & self.digests.any(axis=1)).any())

    @cached_property
    def _subjects_by_value(self) -> list[Ints]:
        sizes = map(len, self.schema.categorical.values())
        return [
            np.bincount(codes + 1, self.records.counts, size + 1)[1:].astype(np.int64)
            for codes, size in zip(self.records.cells.T, sizes, strict=True)
        ]

    @cached_property
    def _observed_by_value(self) -> list[Flags]:
        tables = []
        for codes, subjects in zip(self.records.cells.T, self._subjects_by_value, strict=True):
            tables.append(np.zeros((len(subjects) + 1, len(self.schema.treatments)), bool))
            for treatment, outcomes in enumerate(self.records.outcomes.T):
                tables[-1][codes[outcomes != UNTRIED], treatment] = True
        return tables

    def known_part(self, profile: Profile) -> Profile:
        """The profile without the values that the schema names but no training subject has."""
        seen = [code != MISSING and counts[code] > 0 for code, counts in self._with_counts(profile)]
        categories = np.where(seen, profile.categories, MISSING).astype(np.int32)
        return Profile(categories, np.where(np.isnan(self.ranges[0]), np.nan, profile.numbers))

    def fewest_results(self, profile: Profile) -> Ints:
        """For each treatment, its results among the subjects who share whichever known value has the fewest."""
        fewest = self.records.results
        for codes, code in zip(self.records.cells.T, profile.categories, strict=True):
            if code != MISSING:
                fewest = np.minimum(fewest, self.records.take(codes == code).results)
        return fewest

    def unobserved(self, profile: Profile) -> dict[str, Flags]:
        """The treatments without any result, for each description of training subjects like this one."""
        never = self.records.results == 0
        gaps = {"training subjects": never}
        for (name, values), (code, counts), observed in zip(
            self.schema.categorical.items(), self._with_counts(profile), self._observed_by_value, strict=True
        ):
            if code != MISSING and counts[code] >= ENOUGH_SUBJECTS:
                gaps[f"{counts[code]:,} training subjects with {name} {values[code]!r}"] = ~observed[code] & ~never
        return {who: treatments for who, treatments in gaps.items() if treatments.any()}

    def values_with_gaps(self) -> int:
        """The number of categorical values for which `unobserved` names a treatment."""
        return sum(
            int(((counts >= ENOUGH_SUBJECTS) & ~observed[:-1].all(axis=1)).sum())
            for counts, observed in zip(self._subjects_by_value, self._observed_by_value, strict=True)
        )

    def unobserved_warnings(self, profile: Profile, concerned: Flags, left_out: bool) -> list[str]:
        effect = (
            "the advice and the chance of better leave that out. To keep it in, fit with --allow-unobserved"
            if left_out
            else "the model's figures for that rest on other subjects or on its prior alone"
        )
        return [
            f"None of the {who} has a result for {listed(np.array(self.schema.treatments)[gap].tolist())}, so {effect}."
            for who, treatments in self.unobserved(profile).items()
            if (gap := treatments & concerned).any()
        ]

    def pooling_warnings(self, profile: Profile, treatment: int) -> list[str]:
        """Where a covariate is not known, the rule of evidence cannot keep vancomycin from E. coli."""
        warnings = []
        for name, (code, counts), observed in zip(
            self.schema.categorical, self._with_counts(profile), self._observed_by_value, strict=True
        ):
            if code != MISSING and counts[code] >= ENOUGH_SUBJECTS:
                continue
            lacking = (counts >= ENOUGH_SUBJECTS) & ~observed[:-1, treatment]
            if lacking.any() and not (code != MISSING and observed[code, treatment]):
                warnings.append(
                    f"{self.schema.treatments[treatment]!r} has no result for {counted(int(lacking.sum()), 'value')} "
                    f"of {name} ({percent(counts[lacking].sum() / self.subjects)} of the training subjects), so its "
                    "chances may not hold for this subject."
                )
        return warnings

    def novelty_warnings(self, profile: Profile) -> list[str]:
        unseen = [
            f"No training subject has {name} {values[code]!r}, so the advice falls back on the pooled subjects."
            for (name, values), (code, counts) in zip(
                self.schema.categorical.items(), self._with_counts(profile), strict=True
            )
            if code != MISSING and not counts[code]
        ]
        return unseen + [
            f"{name} = {number:g} lies outside the training range, {low:g} to {high:g}."
            for name, number, low, high in zip(self.schema.numeric, profile.numbers, *self.ranges, strict=True)
            if number < low or number > high
        ]

    def _with_counts(self, profile: Profile) -> list[tuple[int, Ints]]:
        return list(zip(profile.categories.tolist(), self._subjects_by_value, strict=True))

    def to_arrays(self) -> Arrays:
        ranges = np.nan_to_num(self.ranges, nan=np.inf)
        return {**self.records.to_arrays(), "ranges": ranges, "digests": self.digests}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        records = Records.from_arrays(arrays, schema, list(map(len, schema.categorical.values())))
        ranges = stored(arrays, "ranges", np.float64, (2, len(schema.numeric)))
        digests = stored(arrays, "digests", np.uint8, (2, 32))
        return cls(schema, records, np.where(np.isinf(ranges), np.nan, ranges), digests)


def _digests(cohort: Cohort, records: Records) -> np.ndarray:
    """One hash of all results and covariates, and one of all identifiers and covariates. Neither names a subject.

    The second is left at 0 without covariates, since two cohorts may well both number their subjects from 1.
    """
    numbers = np.sort(np.nan_to_num(cohort.numbers, nan=np.inf), axis=0).tobytes()
    # Without the steps, so that a log and its wide twin agree.
    first, group, _ = distinct_rows(records.cells, records.outcomes)
    counts = np.bincount(group, records.counts)
    content = records.cells[first].tobytes() + records.outcomes[first].tobytes() + counts.tobytes()
    digests = [hashlib.sha256(content + numbers).digest(), bytes(32)]
    if cohort.subjects is not None and cohort.schema.covariates:
        identifiers = "\n".join(cohort.subjects.tolist()).encode(errors="replace")
        digests[1] = hashlib.sha256(identifiers + cohort.categories.tobytes() + numbers).digest()
    return np.frombuffer(b"".join(digests), np.uint8).reshape(2, 32)
