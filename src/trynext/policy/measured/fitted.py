"""The way from a fit on measurements to a subject's search."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import numpy as np

from trynext.data.schema import MISSING, Profile
from trynext.models.belief import Belief
from trynext.models.bins import UNKNOWN
from trynext.models.examples import Examples
from trynext.models.measured.belief import MeasuredBelief
from trynext.models.records import Codes, Practice
from trynext.planning.measured.forecast import PRICE, Forecaster
from trynext.planning.measured.search import MeasuredSearch
from trynext.policy.fitted import Fitted
from trynext.policy.measured.practice import MeasuredPractice
from trynext.policy.sample import Sample
from trynext.policy.settings import Settings

_MOST_CELLS_KEPT = 64


@dataclass(frozen=True, eq=False)
class MeasuredFitted(Fitted):
    """Its beliefs are `Forecaster`s, which only a `MeasuredSearch` looks into."""

    search_class = MeasuredSearch
    _examples: dict[bytes, Examples] = field(default_factory=dict, repr=False)

    def forecaster(self, settings: Settings, profile: Profile) -> Forecaster:
        return cast(Forecaster, self.estimate(settings, profile))

    def cautious(self, settings: Settings, profile: Profile) -> Belief:
        return self.estimate(settings, profile)

    def _estimate(self, settings: Settings, profile: Profile) -> Any:
        failing = self.failing(settings, profile)
        return Forecaster(
            cast(MeasuredBelief, self.model.belief(self.evidence.known_part(profile))),
            self.schema.scale,
            self._sample.span,
            self.trial_costs(profile),
            self.blind_spots(profile) if self.heeds_evidence(settings) else (),
            np.zeros(len(settings.costs)) if failing is None else failing.shares,
        )

    def _expected_costs(self, settings: Settings, profile: Profile) -> Any:
        anything = np.ones(len(settings.costs), bool)
        start = np.full((1, len(anything)), np.nan)
        return self.forecaster(settings, profile).forecast(start, anything, settings.rule.epsilon)[0][0, :, PRICE]

    def _practice(self, settings: Settings, profile: Profile) -> Practice:
        plain = super()._practice(settings, profile)
        find_examples = partial(self._examples_in, plain.cell)
        return MeasuredPractice(plain.everyone, plain.cell, self.schema.scale, find_examples, failing=plain.failing)

    @property
    def _sample(self) -> Sample:
        assert self.training.sample is not None
        return self.training.sample

    def _examples_in(self, cell: Codes) -> Examples:
        if (key := cell.tobytes()) not in self._examples:
            rows, pooled = self._sample.matches(cell), np.full_like(cell, UNKNOWN)
            if not rows.any():
                return self._examples_in(pooled)
            numbers = np.full(len(self.schema.numeric), np.nan)
            blank = np.append(cell == MISSING, np.zeros(len(numbers), bool))
            profile = Profile(np.where(cell == UNKNOWN, MISSING, cell).astype(np.int32), numbers, blank)
            found = self._sample.examples(rows, cast(MeasuredBelief, self.model.belief(profile)))
            if not rows.all():
                subjects = min(rows.sum(), self.evidence.records.matching(cell).weights.sum())
                found = found.toward(self._examples_in(pooled), subjects)
            if len(self._examples) >= _MOST_CELLS_KEPT:
                del self._examples[next(reversed(self._examples))]
            self._examples[key] = found
        return self._examples[key]
