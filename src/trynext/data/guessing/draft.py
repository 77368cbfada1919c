"""One reading of a table while it is made: its flags, the reason for each part, and the forks on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from trynext.data.reading.outcomes import Outcomes


@dataclass(frozen=True)
class Reason:
    """Why `columns` have a part. That is an argument of `read`, "scale", or "left out"."""

    part: str
    columns: tuple[str, ...]
    why: str


@dataclass(frozen=True)
class Kind:
    """One of the kinds of call that each drug has: the `treatments` that choose it, and its drugs by place."""

    treatments: list[str]
    panel: dict[int, str]


@dataclass(frozen=True)
class Fork:
    question: str
    answers: tuple[str, ...]
    taken: int


@dataclass
class Draft:
    """`path` has the answer to take at each of the first forks. `panel` names a wide table's treatments by place."""

    options: dict[str, Any]
    path: Sequence[int] = ()
    forks: list[Fork] = field(default_factory=list)
    reasons: list[Reason] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    panel: dict[int, str] = field(default_factory=dict)
    kinds: list[Kind] = field(default_factory=list)

    def ask(self, question: str, answers: Sequence[str]) -> int:
        """The place of the answer to go on with, where the table does not say. The others get drafts of their own."""
        if len(answers) == 1:
            return 0
        taken = self.path[len(self.forks)] if len(self.forks) < len(self.path) else 0
        self.forks.append(Fork(question, tuple(answers), taken))
        return taken

    def explain(self, part: str, columns: Sequence[Outcomes], why: str) -> None:
        names = tuple(each.column.name for each in columns)
        for place, earlier in enumerate(self.reasons):
            if (earlier.part, earlier.why) == (part, why):
                self.reasons[place] = Reason(part, earlier.columns + names, why)
                return
        if names or part != "left out":
            self.reasons.append(Reason(part, names, why))

    def assign(self, part: str, columns: Sequence[Outcomes], why: str) -> None:
        names = [each.column.name for each in columns]
        self.options[part] = names[0] if len(names) == 1 else names or ""
        self.explain(part, columns, why)
