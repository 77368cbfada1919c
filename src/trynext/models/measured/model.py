"""The model of measurements as a policy holds it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_AMOUNT
from trynext.data.schema import Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.features import Features
from trynext.models.measured.belief import MeasuredBelief
from trynext.models.measured.classes import Classes
from trynext.models.measured.expert import Expert, Subject
from trynext.models.measured.neighbours import Neighbours
from trynext.models.model import FittedModel
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats
from trynext.runtime.memo import Memo

_FORECAST_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class MeasuredModel(FittedModel):
    """`span` has the training subjects' lowest and highest oriented outcome, and `others` the features of some."""

    name = "measured"

    features: Features
    experts: tuple[Expert, ...]
    others: Floats
    treatments: int
    span: Floats
    _forecasts: Memo[Floats] = field(default_factory=lambda: Memo(_FORECAST_BYTES, by_bytes=True), repr=False)

    @classmethod
    def fitted(cls, cohort: Cohort, seed: int) -> Self:
        # Advice from a saved policy needs neither SciPy's optimisers nor its statistics.
        from trynext.models.measured.fit import fit

        table = cohort.oriented
        if not cohort.results:
            raise InputError("The cohort has no results to learn from.")
        features = Features.of(cohort)
        experts, others = fit(cohort, features, seed)
        return cls(features, experts, others, table.shape[1], np.array([np.nanmin(table), np.nanmax(table)]))

    def belief(self, profile: Profile) -> MeasuredBelief:
        """The outcomes of a subject with these covariates. An unknown one is averaged over like training subjects."""
        subject = Subject(*self.features.row(profile), self.others)
        return MeasuredBelief(self.experts, subject, self.treatments, float(self.span[0]), self._forecasts)

    def key(self, profile: Profile) -> bytes:
        """Equal for profiles that have the same belief."""
        return self.features.key(profile)

    def to_arrays(self) -> Arrays:
        arrays = {**self.features.to_arrays(), "others": self.others, "span": self.span}
        for number, expert in enumerate(self.experts):
            arrays |= {f"expert{number}_{name}": array for name, array in expert.to_arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        features, treatments = Features.from_arrays(arrays, schema), len(schema.treatments)
        others = stored(arrays, "others", np.float64, (None, len(features)), -100, 100)
        experts: list[Expert] = []
        while f"{(prefix := f'expert{len(experts)}_')}shares" in arrays:
            own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            if "rows" in own:
                experts.append(Neighbours.from_arrays(own, treatments, len(features), len(others)))
            else:
                experts.append(Classes.from_arrays(own, treatments, len(features)))
        if not len(others) or abs(sum(expert.shares.sum() for expert in experts) - 1) > 1e-6:
            raise InputError("a part of its model of measurements is missing")
        span = stored(arrays, "span", np.float64, (2,), -MAX_AMOUNT, MAX_AMOUNT)
        return cls(features, tuple(experts), others, treatments, span)
