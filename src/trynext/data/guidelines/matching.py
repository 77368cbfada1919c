"""Which row of a guideline each subject takes, and so what it is given while everything fails."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trynext.data.cells.text import fold
from trynext.data.cohort import Cohort
from trynext.data.guidelines.cells import Parts, codes_of, in_range, is_blank, parts_of
from trynext.data.guidelines.table import Guideline, Line, require_guideline
from trynext.data.schema import Schema
from trynext.messages.errors import InputError, nearest, refusal
from trynext.messages.notice import Count, Name, Names, Notice, Public
from trynext.numerics.arrays import Flags, Ints, distinct_rows, members

Course = tuple[Parts, ...]


@dataclass(frozen=True, eq=False)
class Matched:
    """A guideline on n subjects. `fits` (n, rows) marks the rows that match once all covariates are known.

    `opening` (n,) is the row that each takes at its first step, and `later` the one after that.
    """

    labels: tuple[str, ...]
    choices: tuple[Course, ...]
    fits: Flags
    opening: Ints
    later: Ints
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, guideline: Guideline, cohort: Cohort, late: Sequence[str] = ()) -> Self:
        schema, lines = cohort.schema, require_guideline(guideline).lines
        if schema.scale.continuous:
            raise refusal(
                "A guideline stops at the best level, so it does not go with --continuous. Cut the outcomes into "
                "levels with --cuts."
            )
        late = [name for name in schema.covariates if fold(name) in map(fold, late)]
        asked = [_conditions(line, schema) for line in lines]
        warnings = list[str](_unheeded(guideline, schema, asked))
        fits = np.ones((len(cohort), len(lines)), bool)
        for row, (line, conditions) in enumerate(zip(lines, asked, strict=True)):
            for covariate, cell in conditions.items():
                fits[:, row] &= _meets(cohort, covariate, cell, _where(guideline, line), warnings)
        early = fits & [conditions.keys().isdisjoint(late) for conditions in asked]
        choices = tuple(_choices(guideline, line, schema) for line in lines)
        opening, later = early.argmax(axis=1), fits.argmax(axis=1)
        if (uncovered := ~early.any(axis=1) | np.array([not own for own in choices])[opening]).any():
            raise _uncovered(guideline, cohort, uncovered, asked, late, warnings)
        taken = {*opening.tolist(), *later.tolist()}
        if hidden := [
            line.number for row, line in enumerate(lines) if row not in taken and _is_shadowed(row, fits, asked)
        ]:
            warnings.append(
                Notice(
                    "No subject reaches the guideline's row {rows}, since an earlier row matches first. Put the more "
                    "specific rows on top.",
                    rows=Public(", ".join(map(str, hidden))),
                )
            )
        labels = tuple(", ".join(f"{name} {cell}" for name, cell in own.items()) or "any other" for own in asked)
        return cls(labels, choices, fits, opening, later, tuple(warnings))

    def take(self, rows: Ints) -> Self:
        return replace(self, fits=self.fits[rows], opening=self.opening[rows], later=self.later[rows])

    def courses(self) -> Iterator[tuple[Ints, Course]]:
        """The subjects who take the same rows, with what they are given in turn."""
        for rows in members(distinct_rows(np.column_stack([self.opening, self.later]))[1]):
            yield rows, course_of([self.choices[self.opening[rows[0]]][0], *self.choices[self.later[rows[0]]]])


def course_of(choices: Iterable[Parts]) -> Course:
    """Each choice without what was tried before it, so that "a" and then "a + b" adds b."""
    course, tried = [], set[int]()
    for parts in choices:
        if new := tuple(part for part in parts if part not in tried):
            course.append(new)
            tried.update(new)
    return tuple(course)


def _is_shadowed(row: int, fits: Flags, asked: list[dict[str, str]]) -> bool:
    """By a more general row above it. It is no slip if more specific ones leave nobody for it."""
    own = fits[:, row]
    return bool(own.any()) and any(
        above.keys() <= asked[row].keys()
        and theirs[own].all()
        and (theirs.sum() > own.sum() or above.items() <= asked[row].items())
        for above, theirs in zip(asked[:row], fits.T, strict=False)
    )


def _where(guideline: Guideline, line: Line) -> Notice:
    return Notice(
        "{name}, row {row}", page="The guideline, row {row}", name=guideline.name, row=Public(str(line.number))
    )


def _conditions(line: Line, schema: Schema) -> dict[str, str]:
    cells = {fold(column): cell for column, cell in line.cells.items()}
    typed = {name: cells.get(fold(name), "") for name in schema.covariates}
    return {name: cell for name, cell in typed.items() if not is_blank(cell, name, schema)}


def _choices(guideline: Guideline, line: Line, schema: Schema) -> Course:
    try:
        return tuple(filter(None, (parts_of(cell, schema) for cell in line.choices)))
    except InputError as error:
        raise refusal("{where}: {fault}", where=_where(guideline, line), fault=error.notice) from None


def _meets(cohort: Cohort, covariate: str, cell: str, where: Notice, warnings: list[str]) -> Flags:
    schema = cohort.schema
    if covariate in schema.numeric:
        if (inside := in_range(cell, cohort.numbers[:, schema.numeric.index(covariate)])) is None:
            raise refusal(
                "{where}: {name!r} is numeric, but {cell!r} is no range. Write it as >=65, <18 or 18-64.",
                where=where,
                name=covariate,
                cell=cell,
            )
        return inside
    codes, unknown = codes_of(cell, covariate, schema)
    warnings += [
        Notice(
            "{where}: no subject has {name} {value!r}, so it matches nobody. {offer}{hint}",
            page="{where} names a value of {name} that no subject has, so that matches nobody.",
            where=where,
            name=Name(covariate),
            value=Name(value),
            offer=nearest(value, schema.categorical[covariate]),
            hint="" if schema.rules else Notice(" Groups and other spellings need --rules."),
        )
        for value in unknown
    ]
    return np.isin(cohort.categories[:, list(schema.categorical).index(covariate)], codes)


def _unheeded(guideline: Guideline, schema: Schema, asked: list[dict[str, str]]) -> Iterator[Notice]:
    """A column that is no covariate is ignored. Where only it tells two rows apart, that would score another table."""
    ignored = [name for name in guideline.conditions if fold(name) not in map(fold, schema.covariates)]
    for row, line in enumerate(guideline.lines):
        earlier = guideline.lines[asked.index(asked[row])]
        telling = [name for name in ignored if name in guideline.leading and line.cells[name] != earlier.cells[name]]
        if telling and line.choices and earlier.choices and line.choices != earlier.choices:
            raise refusal(
                "{where} differs from row {earlier} only in {names}, which the data were not read with. Add that to "
                "--covariates, or keep one of the rows.",
                where=_where(guideline, line),
                earlier=earlier.number,
                names=Names(telling),
            )
    if ignored:
        yield Notice(
            "Ignored the guideline's {names}, which is no covariate. If rows depend on it, add it to --covariates.",
            page="The guideline has a column that is no covariate here. Its rows were matched without it.",
            names=Names(ignored),
        )


def _uncovered(
    guideline: Guideline,
    cohort: Cohort,
    rows: Flags,
    asked: list[dict[str, str]],
    late: Sequence[str],
    found: list[str],
) -> InputError:
    tested = [name for name in cohort.schema.covariates if any(name in own for own in asked)]
    given = cohort.schema.given(cohort.profile(int(rows.argmax())))
    known = [f"{name} {given.get(name, 'blank')!r}" for name in tested if name not in late]
    known += [f"{name} not yet known" for name in tested if name in late]
    return refusal(
        "{name} has no row with a choice for {subjects}{example}. Add a last row with blanks for everyone else, or "
        "choose the subjects with --where.{found}",
        name=guideline.name,
        subjects=Count(int(rows.sum()), "subject"),
        example=f", such as one with {' and '.join(known)}" if known else "",
        found="".join(f" {warning}" for warning in found[:1]),
    )
