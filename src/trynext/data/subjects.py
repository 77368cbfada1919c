"""Who each row is about, and which subjects belong together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Flags, Ints
from trynext.data.column import Codes, Column, compacted
from trynext.data.record import Notes
from trynext.data.roles import Roles
from trynext.data.table import Table
from trynext.data.text import MISSING_WORDS

_ROUNDED = r"^[0-9](?:[.,][0-9]+[Ee]|E)\+[1-9][0-9]$"
_LAST = np.iinfo(np.int64).max


def subject_codes(table: Table, roles: Roles, needed: Flags) -> tuple[Codes, Flags]:
    """Each row's subject, and which rows have one. The `needed` rows must."""
    if roles.subject is None:
        return np.arange(len(table), dtype=np.int32), np.ones(len(table), bool)
    column = table[roles.subject]
    nameless = column.among(MISSING_WORDS)[column.codes]
    if (nameless & needed).any():
        other_way = "choose other rows with --where" if roles.layout == "long" else 'give --subject ""'
        raise table.fault(column, nameless & needed, f"does not identify a subject. Fill it in, or {other_way}.")
    _refuse_rounded(table, column)
    return column.codes, ~nameless


def _refuse_rounded(table: Table, column: Column) -> None:
    problem = "is an identifier that was rounded as a number, which merges subjects. Keep the column as text."
    table.refuse(column, column.matching(_ROUNDED), problem)


def identifiers(column: Column, rows: Ints, notes: Notes) -> NDArray[Any]:
    """The identifiers in these rows, as text."""
    places = compacted(column.codes[rows])[0]
    if (column.keys != column.values).any() and column.keys.gather(places).n_unique() < len(places):
        notes.warn(f"Some identifiers in {column.name!r} differ only in letter case or a final .0. They stay apart.")
    return column.values.gather(column.codes[rows]).to_numpy()


def earliest(owner: Codes, time: Codes, value: NDArray[Any], known: Flags | None = None) -> Ints:
    """For each owner, its `known` rows' value at the earliest time (the least, if several), or -1 if it has none."""
    span = int(value.max(initial=0)) + 1
    packed = time.astype(np.int64) * span + value
    if known is not None:
        packed[~known] = _LAST
    least = np.full(int(owner.max()) + 1, _LAST)
    np.minimum.at(least, owner, packed)
    return np.where(least == _LAST, -1, least % span)


def groups_of(table: Table, column: Column, subject: Codes, notes: Notes) -> tuple[Ints, NDArray[Any]]:
    """Each subject's group as a code, or -1 where it has none, and as text."""
    _refuse_rounded(table, column)
    known = ~column.among(MISSING_WORDS)[column.codes]
    group = earliest(subject, np.zeros(len(table), np.int32), column.codes, known)
    strays = known & (column.codes != group[subject])
    if strays.any():
        other = column.values[int(group[subject[strays.argmax()]])]
        raise table.fault(column, strays, f"is a second group for a subject in {other!r}. Check --group and --subject.")
    if (group < 0).any():
        notes.warn(f"Subjects without a value in {column.name!r} ({(group < 0).sum():,}) each count as a group.")
    return group, column.values.gather(np.maximum(group, 0)).to_numpy()
