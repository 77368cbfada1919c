"""What one reading is asked to do."""

from dataclasses import dataclass, field

from trynext.data.options import ReadOptions
from trynext.data.record import Notes
from trynext.data.scale import Scale
from trynext.data.schema import Schema
from trynext.data.text import fold

DEFAULT_COLUMNS = ("subject", "treatment", "outcome", "step")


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
            return self.scale.levels
        return Scale.of_cuts(self.options.cuts, False).levels if self.options.cuts else self.options.levels

    def expected_columns(self) -> frozenset[str]:
        """Folded names that mark a row as the header."""
        names: list[str | None] = [*DEFAULT_COLUMNS]
        for given in (self.options, self.remembered):
            names += [given.subject, given.treatment, given.outcome, given.step, given.group]
            names += [*given.treatments, *given.covariates, *given.first_per, *dict(given.where)]
        if self.schema:
            names += [*self.schema.treatments, *self.schema.covariates]
        return frozenset(fold(name) for name in names if name)
