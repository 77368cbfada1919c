"""What reading did to the data. Reports show this, so it never holds a subject's identifier."""

from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Change:
    """`count` things were dropped or recoded. `what` says which, as a plural phrase."""

    count: int
    what: str

    def __str__(self) -> str:
        return f"{self.what}: {self.count:,}"


@dataclass(frozen=True)
class Reading:
    """How a table was understood.

    `layout` is "long" or "wide". `form` describes the container, such as its encoding. `repeats` counts the subject
    and treatment pairs with several results, and `conflicts` those among them whose results differ.
    """

    layout: str
    rows: int
    form: tuple[str, ...] = ()
    repeats: int = 0
    conflicts: int = 0
    dropped: tuple[Change, ...] = ()
    recoded: tuple[Change, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}


@dataclass
class Notes:
    """Collects the changes and the warnings while a table is read."""

    form: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    recoded: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def drop(self, count: Any, what: str) -> None:
        self.dropped[what] = self.dropped.get(what, 0) + int(count)

    def recode(self, count: Any, what: str) -> None:
        self.recoded[what] = self.recoded.get(what, 0) + int(count)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def reading(self, layout: str, rows: int, repeats: int, conflicts: int) -> Reading:
        dropped, recoded = (
            tuple(Change(count, what) for what, count in changes.items() if count)
            for changes in (self.dropped, self.recoded)
        )
        return Reading(layout, rows, tuple(dict.fromkeys(self.form)), repeats, conflicts, dropped, recoded)
