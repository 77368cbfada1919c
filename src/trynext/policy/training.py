"""What a policy keeps of its training subjects: counts, ranges and any measurements, and no identifiers."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_AMOUNT
from trynext.data.schema import MISSING, UNTRIED, Profile, Schema
from trynext.evidence.evidence import Evidence
from trynext.evidence.examples import Sample
from trynext.evidence.panels import Panels
from trynext.evidence.population import Population
from trynext.evidence.recency import Fading
from trynext.evidence.strata import Strata
from trynext.evidence.wording import borrowing_warnings
from trynext.messages.errors import listed, refusal
from trynext.messages.notice import Name, Notice
from trynext.models.records import Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, distinct_rows, is_tried
from trynext.numerics.rates import FEW_SUBJECTS


@dataclass(frozen=True, eq=False)
class Training:
    """`ranges` (2, numeric) is NaN where no value was seen.

    A fit of format 1 has `lost_groups` if it was grouped, and no `population` if it had numeric covariates.
    Only one on measurements has a `sample`, and only one with a cost column has `mean_costs` (k,).
    `profiles` counts the subjects whom the model tells apart, where a `Shortlist` could plan for them.
    """

    evidence: Evidence
    ranges: Floats
    digests: np.ndarray
    population: Population | None
    lost_groups: bool = False
    sample: Sample | None = None
    mean_costs: Floats | None = None
    profiles: int = 1
    fading: Fading | None = None

    @classmethod
    def of(cls, cohort: Cohort, borrows: bool = False) -> Self:
        evidence = Evidence.of(cohort, borrows)
        ranges = np.array([np.fmin.reduce(cohort.numbers), np.fmax.reduce(cohort.numbers)])
        digests, sample = (
            _digests(cohort, evidence.records),
            None if cohort.measurements is None else Sample.of(cohort),
        )
        return cls(evidence, ranges, digests, Population.of(cohort), sample=sample, mean_costs=mean_costs(cohort))

    def standing_for(self, whole: Cohort, fading: Fading) -> Self:
        """These subjects are what is left of the `whole`, none of which is then fit to test on."""
        return replace(self, digests=_digests(whole, Records.of(whole, whole.categories)), fading=fading)

    @property
    def subjects(self) -> int:
        return int(self.evidence.records.counts.sum())

    @cached_property
    def values(self) -> Floats:
        """What the levels are worth, or the lowest and the highest measurement."""
        return self.sample.span if self.sample else np.array(self.evidence.schema.scale.values, np.float64)

    def saw(self, cohort: Cohort) -> bool:
        """Whether this aligned cohort holds just the training data, or just the training subjects."""
        same = (self.digests == _digests(cohort, Records.of(cohort, cohort.categories))).all(axis=1)
        return bool((same & self.digests.any(axis=1)).any())

    @property
    def warnings(self) -> list[str]:
        lost = Notice(
            "This policy's file counts the subjects of one group as independent, so its support is too high and its "
            "intervals are too narrow. Fit it again to count in groups."
        )
        return [lost] * self.lost_groups

    def novelty_warnings(self, profile: Profile) -> list[str]:
        schema, known = self.evidence.schema, self.evidence.known_part(profile)
        unseen = [
            Notice(
                "No training subject has {name} {value!r}, so the advice falls back on the pooled subjects.",
                name=Name(name),
                value=Name(values[code]),
            )
            for (name, values), code, kept in zip(
                schema.categorical.items(), profile.categories, known.categories, strict=True
            )
            if code != MISSING and kept == MISSING and not schema.is_ruled(name)
        ]
        blank = [
            Notice(
                "No value is given for {name!r}, and few training subjects or none lack one, so the advice falls back "
                "on the pooled subjects.",
                name=Name(schema.covariates[place]),
            )
            for place in np.flatnonzero(profile.lacking & ~profile.unknown & known.unknown)
        ]
        outside = [
            Notice(
                "{name} = {own:g} lies outside the training range, {low:g} to {high:g}.",
                name=Name(name),
                own=own,
                low=low,
                high=high,
            )
            for name, own, low, high in zip(schema.numeric, profile.numbers, *self.ranges, strict=True)
            if own < low or own > high
        ]
        return [*unseen, *borrowing_warnings(self.evidence, known), *blank, *outside]

    def to_arrays(self) -> dict[str, Arrays]:
        own = {"ranges": np.nan_to_num(self.ranges, nan=np.inf), "digests": self.digests}
        own["lost_groups"] = np.array([self.lost_groups], np.uint8)
        own["profiles"] = np.array([self.profiles], np.int64)
        if self.fading:
            own["fading"] = np.array(self.fading, np.float64)
        evidence = self.evidence
        training = {**evidence.records.to_arrays(), "segments": evidence.segments, **own}
        parts = {"training": training, "strata": evidence.strata.to_arrays(), "panels": evidence.panels.to_arrays()}
        if self.population and evidence.schema.numeric:
            parts["population"] = self.population.to_arrays()
        if self.sample:
            parts["sample"] = self.sample.to_arrays()
        if self.mean_costs is not None:
            training["mean_costs"] = self.mean_costs
        return parts

    @classmethod
    def from_arrays(cls, parts: Mapping[str, Arrays], schema: Schema, borrows: bool = False) -> Self:
        arrays, strata = parts["training"], Strata.from_arrays(parts["strata"], schema)
        records, count = stored_records(arrays, schema), len(strata.of_segment)
        segments = stored(arrays, "segments", np.int64, records.counts.shape, 0, count - 1)
        evidence = Evidence(
            schema, records, segments, strata, Panels.from_arrays(parts["panels"], schema, count), borrows
        )
        ranges = stored(arrays, "ranges", np.float64, (2, len(schema.numeric)))
        digests, lost = stored(arrays, "digests", np.uint8, (2, 32)), stored(arrays, "lost_groups", np.uint8, (1,))
        population = None if schema.numeric else Population.of_records(records)
        if "population" in parts:
            population = Population.from_arrays(parts["population"], schema)
        sample = Sample.from_arrays(parts["sample"], schema) if schema.scale.continuous else None
        costs = None
        if "costs" in parts:
            costs = stored(arrays, "mean_costs", np.float64, (len(schema.treatments),), 1e-300, MAX_AMOUNT)
        profiles = stored(arrays, "profiles", np.int64, (1,), 1, 2**40)
        fading = None
        if "fading" in arrays:
            half_life, *years = stored(arrays, "fading", np.float64, (3,), 0.01).tolist()
            fading = Fading(half_life, *(int(min(year, 9999)) for year in years))
        ranges = np.where(np.isinf(ranges), np.nan, ranges)
        return cls(evidence, ranges, digests, population, bool(lost[0]), sample, costs, int(profiles[0]), fading)


def mean_costs(cohort: Cohort) -> Floats | None:
    """What each treatment cost on average, if the cohort has costs. A very rare one without any gets the mean."""
    if cohort.costs is None:
        return None
    counts, sums = is_tried(cohort.costs).sum(axis=0), np.nansum(cohort.costs, axis=0)
    if (unpriced := (counts == 0) & ((cohort.outcomes != UNTRIED).sum(axis=0) >= FEW_SUBJECTS)).any() and counts.any():
        names = listed(np.array(cohort.schema.treatments)[unpriced].tolist())
        raise refusal(
            "--cost-column is blank for every trial of {names}, so nothing shows what that costs. Fill in some of "
            "its costs, or leave it out of --treatments.",
            names=names,
        )
    overall = sums.sum() / max(counts.sum(), 1) or 1
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), overall).clip(min=1e-6 * overall))


def stored_records(arrays: Arrays, schema: Schema) -> Records:
    return Records.from_arrays(arrays, schema, list(map(len, schema.categorical.values())))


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
