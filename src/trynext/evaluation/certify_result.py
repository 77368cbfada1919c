"""What `certify` finds."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from trynext.messages.display import counted, percent, text_table
from trynext.messages.notice import Notice, Share
from trynext.numerics.arrays import Ints
from trynext.planning.simulation import Replay
from trynext.policy.certificate import Certificate
from trynext.policy.search_policy import SearchPolicy

_MOST_ROWS = 12


class Misses(NamedTuple):
    """`early_stops` counts the subjects who were stopped while something could be better. Only they can be missed."""

    subjects: int
    misses: int
    early_stops: int

    @classmethod
    def of(cls, played: Replay, rows: Ints) -> Self:
        missed = played.missed[rows]
        return cls(len(rows), int(missed.sum()), int((missed | (played.chance[rows] > 0)).sum()))

    def cells(self) -> list[str]:
        among = percent(self.misses / self.early_stops) if self.early_stops else ""
        misses = f"{self.misses:,} ({percent(self.misses / self.subjects)})"
        return [f"{self.subjects:,}", misses, f"{self.early_stops:,}", among]


@dataclass(frozen=True)
class Certification:
    """The certified `policy`, with its mean trials on the held-out subjects and those that δ = 0 would take.

    Under a quota, that is the `lowest_delta` at which it can be met.
    `by_category` has the misses for each value of each covariate that is shown.
    """

    policy: SearchPolicy
    certificate: Certificate
    trials: float
    trials_at_zero: float
    overall: Misses
    by_category: dict[str, dict[str, Misses]]
    max_delta: float
    warnings: list[str]
    lowest_delta: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.certificate.to_dict(),
            "trials": self.trials,
            "trials_at_zero": self.trials_at_zero,
            "max_delta": self.max_delta,
            "early_stops": self.overall.early_stops,
            "by_category": {
                name: {value: misses._asdict() for value, misses in values.items()}
                for name, values in self.by_category.items()
            },
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        found, early = self.certificate, self.overall.early_stops
        limit = Notice(", the most that --max-delta allows") if found.delta == self.max_delta else ""
        lines = [
            f"The largest δ that passed is {found.delta:g}{limit}, and the policy now uses it.",
            f"It missed for {found.misses:,} of {found.subjects:,} subjects ({percent(found.misses / found.subjects)}),"
            f" in {self.trials:.2f} trials each, against {self.trials_at_zero:.2f} at δ = {self.lowest_delta:g}.",
        ]
        if early:
            missed = percent(found.misses / early)
            lines.append(f"It stopped early for {counted(early, 'subject')}, and missed for {missed} of them.")
        lines.append(str(found))
        if found.delta > found.max_miss:
            lines.append(
                Notice(
                    "One subject may now be stopped with a chance of better of up to {delta}. If that is too much, "
                    "lower --max-delta.",
                    delta=Share(found.delta),
                )
            )
        return "\n\n".join(["\n".join(lines), *self._tables()])

    def _tables(self) -> list[str]:
        """Of many categories, those with the highest miss rates."""
        tables = []
        for name, values in self.by_category.items():
            worst = sorted(values, key=lambda value: -values[value].misses / values[value].subjects)
            rows = [[value, *values[value].cells()] for value in worst[:_MOST_ROWS]]
            more = f"\n... and {len(worst) - _MOST_ROWS:,} more" * (len(worst) > _MOST_ROWS)
            tables.append(text_table([name, "Subjects", "Missed", "Early stops", "Missed among them"], rows) + more)
        return tables
