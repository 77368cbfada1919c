"""Other layouts in terms of the two plain ones: transposed tables, keys of several columns, and stages in columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from trynext.data.cells.codes import UNTRIED_WORDS
from trynext.data.cells.column import Column
from trynext.data.cells.headings import suggests
from trynext.data.cells.text import fold
from trynext.data.reading.roles import Roles
from trynext.data.request import Request
from trynext.data.sources.table import Source, Table
from trynext.messages.notice import Public
from trynext.numerics.arrays import distinct_rows

# Columns that are made here have places that no header has.
_SUBJECT, _TREATMENT, _OUTCOME, _STEP, _COST = -1, -2, -3, -4, -5
_BETWEEN_PARTS = " | "


def upright(source: Source, request: Request) -> Source:
    """The source with its rows as columns, if it is transposed. The names in its header are then the subjects."""
    expected = request.expected_columns().intersection(map(fold, source.header[1:]))
    was_turned = request.remembered.transposed and not expected - {fold(str(request.remembered.subject))}
    if not (request.options.transposed or was_turned):
        return source
    subject = request.options.subject or request.remembered.subject
    subject = subject if isinstance(subject, str) else None
    corner = source.find(subject) or 0
    labels, *columns = source.load(range(corner, len(source.header)))
    while columns and suggests(columns[0].name, "treatment", "drug's detail"):
        request.notes.drop(1, Public("columns that describe the treatments"))
        corner, columns = corner + 1, columns[1:]
    header = [labels.text(row) for row in range(len(labels.codes))]
    is_a_row = fold(subject or "subject") in map(fold, header)
    header.insert(0, "" if is_a_row else subject or "subject")
    texts, codes = _end_to_end(columns, len(labels.codes))
    request.notes.form.append("transposed")

    def load(places: Sequence[int]) -> list[Column]:
        names = pl.Series([column.name for column in columns], dtype=pl.String)
        return [Column.of_texts(header[at], texts.gather(codes[:, at - 1]) if at else names) for at in places]

    return replace(source, header=header, load=load, first_row=corner + 2, turned=True)


def _end_to_end(columns: Sequence[Column], length: int) -> tuple[pl.Series, np.ndarray]:
    """All the columns' values, and a row of places among them for each column."""
    starts = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = np.array([column.codes for column in columns], np.int64).reshape(len(columns), length) + starts[:-1, None]
    return pl.concat([pl.Series([], dtype=pl.String), *(column.values for column in columns)], rechunk=True), codes


def plain_layout(table: Table, roles: Roles, request: Request) -> tuple[Table, Roles]:
    """The table with one column for the subject, and with one for the treatments and one for the outcomes if long."""
    if roles.key:
        table = replace(table, columns={**table.columns, _SUBJECT: _joined_key(table, roles)})
        roles = replace(roles, subject=_SUBJECT)
    return _stacked(table, roles, request) if roles.stages else (table, roles)


def _joined_key(table: Table, roles: Roles) -> Column:
    parts = []
    for place in roles.key:
        column = table[place]
        # Identifiers keep their letter case, but "E. coli" and "e. coli" are one organism.
        if place in roles.covariates or (place != roles.group and not column.matching("[0-9]").any()):
            names, codes = column.labelled(np.ones(len(column.values), bool))
            column = Column.of_codes(column.name, pl.Series(names, dtype=pl.String), codes)
        parts.append(column)
    first, subject, _ = distinct_rows(*(part.codes[:, None] for part in parts))
    # A bar within a part is doubled, so that different keys never get the same text.
    texts = [part.values.str.replace_all("|", "||", literal=True).gather(part.codes[first]) for part in parts]
    joined = pl.select(pl.concat_str(texts, separator=_BETWEEN_PARTS)).to_series()
    return Column.of_codes(", ".join(part.name for part in parts), joined, subject)


def _stacked(table: Table, roles: Roles, request: Request) -> tuple[Table, Roles]:
    """A row for each stage that was reached, and for each first one."""
    absent = {place: table[place].among(UNTRIED_WORDS)[table[place].codes] for stage in roles.stages for place in stage}
    reached = np.array([~(absent[treatment] & absent[outcome]) for treatment, outcome in roles.stages])
    reached[0] = True
    row, stage = np.nonzero(reached.T)
    columns = {place: column.take(row) for place, column in table.columns.items()}
    stacks = dict(zip((_TREATMENT, _OUTCOME), zip(*roles.stages, strict=True), strict=True))
    for made, places in (stacks | ({_COST: roles.costs} if roles.costs else {})).items():
        parts = [table[place] for place in places]
        texts, codes = _end_to_end(parts, len(table))
        name = " or ".join(part.name for part in parts)
        columns[made] = Column.of_codes(
            name, texts, codes[stage, row], "number" if all(p.typed for p in parts) else "text"
        )
    columns[_STEP] = _numbered("stage", stage)
    if roles.subject is None:
        # Numbers by content, so that the order of the rows changes nothing. Cases keep theirs.
        kind = distinct_rows(*(column.codes[:, None] for column in table.columns.values()))[1]
        number = np.arange(len(table)) if request.cases else np.argsort(np.argsort(kind, kind="stable"))
        columns[_SUBJECT] = _numbered("subject", number[row])
    request.notes.form.append(f"{len(roles.stages)} stages in columns")
    return replace(table, columns=columns, rows=table.rows[row]), replace(
        roles,
        subject=_SUBJECT if roles.subject is None else roles.subject,
        treatment=_TREATMENT,
        outcome=_OUTCOME,
        costs=(_COST,) if roles.costs else (),
        step=None if request.options.step == "" else _STEP,
    )


def _numbered(name: str, codes: np.ndarray) -> Column:
    return Column.of_codes(name, pl.Series(np.arange(1, codes.max() + 2)).cast(pl.String), codes, "number")
