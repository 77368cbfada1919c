"""What one reading is asked to do, and the notes that it takes on the way."""

from dataclasses import dataclass, field
from typing import Any

from trynext.data.cells.text import fold
from trynext.data.cohort import Change, Reading
from trynext.data.options import Pairs, ReadOptions, columns_in
from trynext.data.scale import Scale
from trynext.data.schema import Schema
from trynext.messages.notice import Notice

DEFAULT_COLUMNS = ("subject", "treatment", "outcome", "step")


@dataclass
class Notes:
    """Collects the changes and the warnings while a table is read. `renamed` has where each `--rename` applied."""

    form: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    recoded: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    renamed: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    sheets: list[str] = field(default_factory=list)

    def drop(self, count: Any, what: str) -> None:
        self.dropped[what] = self.dropped.get(what, 0) + int(count)

    def recode(self, count: Any, what: str) -> None:
        self.recoded[what] = self.recoded.get(what, 0) + int(count)

    def warn(self, kind: str, /, **figures: Any) -> None:
        """Takes the arguments of a `Notice`."""
        if (warning := Notice(kind, **figures)) not in self.warnings:
            self.warnings.append(warning)

    def reading(self, layout: str, rows: int, repeats: int, conflicts: int) -> Reading:
        dropped, recoded = (
            tuple(Change(count, what) for what, count in changes.items() if count)
            for changes in (self.dropped, self.recoded)
        )
        return Reading(layout, rows, tuple(dict.fromkeys(self.form)), repeats, conflicts, dropped, recoded)


@dataclass(frozen=True)
class Request:
    """`options` were given for this table and must hold. A policy's `remembered` ones apply only where they fit.

    `schema` and `scale` are the policy's, if there is one. With `cases`, subjects without a result are kept.
    """

    options: ReadOptions
    remembered: ReadOptions = field(default_factory=ReadOptions)
    schema: Schema | None = None
    scale: Scale | None = None
    cases: bool = False
    notes: Notes = field(default_factory=Notes)

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels, if they are known before the table is read."""
        if self.scale:
            return () if self.continuous else self.scale.levels
        return Scale.of_cuts(self.options.cuts, False).levels if self.options.cuts else self.options.levels

    @property
    def continuous(self) -> bool:
        return self.scale.continuous if self.scale else self.options.continuous

    @property
    def cuts(self) -> tuple[float, ...]:
        return self.scale.cuts if self.scale and not self.continuous else self.options.cuts

    @property
    def may_be_interpreted(self) -> bool:
        """Whether S, I and R could be the levels."""
        return not self.continuous and (not self.levels or Scale.of_levels(self.levels).is_susceptibility)

    @property
    def rename(self) -> Pairs:
        return self.options.rename or self.remembered.rename

    @property
    def averages_repeats(self) -> bool:
        return (self.options.repeats or self.remembered.repeats) == "mean"

    def expected_columns(self) -> frozenset[str]:
        """Folded names that mark a row as the header."""
        names: list[str | None] = [*DEFAULT_COLUMNS]
        for given in (self.options, self.remembered):
            for columns in (given.subject, given.treatment, given.outcome, given.cost_column):
                names += [columns if isinstance(columns, str) else None, *columns_in(columns, "A column's name")]
            names += [given.step, given.group, given.date]
            names += [*given.treatments, *given.covariates, *given.first_per, *dict(given.where)]
        if self.schema:
            names += [*self.schema.treatments, *self.schema.covariates]
        return frozenset(fold(name) for name in names if name)
