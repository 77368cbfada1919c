"""A policy against a guideline, on the same subjects."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trynext.data.guidelines.matching import Matched
from trynext.data.schema import Schema
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.intervals import Measure
from trynext.evaluation.scoring.scores import Scores
from trynext.messages.display import Rows
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.settings import JOINT, Settings

_MOST_ROWS = 5


class Paired(NamedTuple):
    """A figure under the `policy` and under the `guideline`, and the first minus the second, subject by subject."""

    policy: Estimate
    guideline: Estimate
    difference: Estimate

    @classmethod
    def shares(cls, ours: Measure, theirs: Measure) -> Self:
        return cls(ours.share(), theirs.share(), (ours - theirs).estimate(-1.0, 1.0))

    @classmethod
    def trials(cls, ours: Scores, theirs: Scores, most: int) -> Self:
        own, other = ours.measure(ours.trials), theirs.measure(theirs.trials)
        return cls(own.estimate(1.0, most), other.estimate(1.0, most), (own - other).estimate(1.0 - most, most - 1.0))

    def to_dict(self) -> dict[str, object]:
        return {name: estimate.to_dict() for name, estimate in self._asdict().items()}


class RowContrast(NamedTuple):
    """Among the `subjects`, in so many `groups`, who end on one row of the guideline."""

    label: str
    choices: tuple[str, ...]
    subjects: int
    groups: int
    first_choice: Paired
    trials: Paired

    def to_dict(self) -> dict[str, object]:
        figures = {"first_choice": self.first_choice.to_dict(), "trials": self.trials.to_dict()}
        return {**self._asdict(), "choices": list(self.choices), **figures}


@dataclass(frozen=True)
class Contrast:
    """`use` has each group with a quota. `rows` are the guideline's common ones where the two differ most."""

    first_choice: Paired
    efficacy: Paired
    trials: Paired
    use: dict[str, Paired]
    rows: tuple[RowContrast, ...]

    @classmethod
    def of(cls, ours: Scores, theirs: Scores, matched: Matched, settings: Settings, schema: Schema) -> Self:
        most, rows = len(schema.treatments), []
        for row, label in enumerate(matched.labels):
            subjects = np.flatnonzero(matched.later == row)
            if (groups := len(np.unique(ours.groups[subjects]))) >= ENOUGH_SUBJECTS:
                own, other = ours.take(subjects), theirs.take(subjects)
                names = tuple(JOINT.join(schema.treatments[part] for part in parts) for parts in matched.choices[row])
                figures = Paired.shares(own.covered, other.covered), Paired.trials(own, other, most)
                rows.append(RowContrast(label, names, len(subjects), groups, *figures))
        return cls(
            Paired.shares(ours.covered, theirs.covered),
            Paired.shares(ours.measure(~ours.missed), theirs.measure(~theirs.missed)),
            Paired.trials(ours, theirs, most),
            {
                " or ".join(quota.names(schema)): Paired.shares(
                    ours.use(quota.treatments), theirs.use(quota.treatments)
                )
                for quota in settings.quotas
            },
            tuple(sorted(filter(_weight, rows), key=_weight, reverse=True)[:_MOST_ROWS]),
        )

    @property
    def shares(self) -> dict[str, Paired]:
        spared = {f"Get {name}": use for name, use in self.use.items()}
        return {"First choice works": self.first_choice, "Best outcome found": self.efficacy, **spared}

    def to_dict(self) -> dict[str, object]:
        return {
            **{name: value.to_dict() for name, value in vars(self).items() if isinstance(value, Paired)},
            "use": {name: use.to_dict() for name, use in self.use.items()},
            "rows": [row.to_dict() for row in self.rows],
        }

    def figures(self) -> Rows:
        """The policy, the guideline and the difference."""
        shares = [
            [name, one.policy.text(".1%"), one.guideline.text(".1%"), one.difference.points()]
            for name, one in self.shares.items()
        ]
        trials = self.trials
        return [*shares, ["Trials", trials.policy.text(), trials.guideline.text(), trials.difference.text("+z.2f")]]

    def tables(self) -> list[tuple[list[str], Rows]]:
        rows = [
            [row.label, f"{row.subjects:,}", row.first_choice.difference.points(), row.trials.difference.text("+z.2f")]
            for row in self.rows
        ]
        return [
            (["Against the guideline", "Your settings", "Guideline", "Difference"], self.figures()),
            (["Its rows that differ most", "Subjects", "First choice works", "Trials"], rows),
        ][: 1 + bool(rows)]


def _weight(row: RowContrast) -> float:
    """About how many first choices and trials would change."""
    return row.subjects * (abs(row.first_choice.difference.estimate) + abs(row.trials.difference.estimate))
