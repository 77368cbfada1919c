"""The data flags, checked and in one form whether they come from Python, the command line or a policy file."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

from trynext.data.cells.codes import INTERMEDIATE_CHOICES
from trynext.data.cells.text import (
    DATE_ORDERS,
    DECIMAL_MARKS,
    as_text,
    fold,
    number_in,
    number_text,
    tidy,
    typed_number,
)
from trynext.data.limits import MAX_LEVELS, MAX_TREATMENTS, require, stored_record
from trynext.messages.errors import refusal, unknown
from trynext.messages.notice import Notice
from trynext.messages.setting import Setting

Pairs = tuple[tuple[str, str], ...]

# The first policy files were written before these options existed.
_LATER = ("recode", "rename", "transposed", "continuous", "cost_column", "rules", "failed", "repeats", "date")


@dataclass(frozen=True)
class ReadOptions:
    """Every argument of `read`. None and () stand for "not given". Build one from users' values with `of`."""

    subject: str | tuple[str, ...] | None = None
    treatment: str | tuple[str, ...] | None = None
    outcome: str | tuple[str, ...] | None = None
    step: str | None = None
    treatments: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    cuts: tuple[float, ...] = ()
    lower_is_better: bool = False
    group: str | None = None
    intermediate: str = "own"
    untried: tuple[str, ...] = ()
    first_per: tuple[str, ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    sheet: str | None = None
    header_row: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    recode: Pairs = ()
    rename: Pairs = ()
    transposed: bool = False
    continuous: bool = False
    cost_column: str | tuple[str, ...] | None = None
    rules: tuple[str, ...] = ()
    failed: tuple[tuple[str, tuple[str, ...]], ...] = ()
    repeats: str | None = None
    date: str | None = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Check and normalise `read`'s arguments. None leaves one at its default."""
        for name in given.keys() - _CONVERTERS.keys():
            raise unknown("data option", name, _CONVERTERS)
        options = cls(
            **{name: _CONVERTERS[name](value, flag_of(name)) for name, value in given.items() if value is not None}
        )
        if options.levels and options.cuts:
            raise refusal("Give --levels or --cuts, not both: cut points make their own levels.")
        for name in ("levels", "cuts", "intermediate") if options.continuous else ():
            if getattr(options, name) != getattr(cls, name):
                raise refusal(
                    "Give --continuous or {flag}, not both: measurements have no levels.", flag=Setting(flag_of(name))
                )
        return options

    def to_dict(self) -> dict[str, Any]:
        """JSON-safe, and valid as `read`'s arguments."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}
        where = {column: list(wanted) for column, wanted in self.where}
        plain["failed"] = {column: list(statuses) for column, statuses in self.failed}
        return plain | {"where": where, "recode": dict(self.recode), "rename": dict(self.rename)}

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        if isinstance(stored, dict):
            stored = {name: usual for name, usual in cls().to_dict().items() if name in _LATER} | stored
        options = cls.of(**stored_record(stored, _CONVERTERS, "the data flags"))
        require(options.to_dict() == stored, "a data flag has the wrong type")
        return options


def flag_of(option: str) -> str:
    return "--" + option.replace("_", "-")


def split_list(text: str, flag: str) -> list[str]:
    """The items of a comma-separated list. An item that holds a comma goes in double quotes."""
    try:
        return [item for item in next(csv.reader([tidy(text)], skipinitialspace=True), []) if item.strip()]
    except csv.Error as error:
        raise refusal("{flag} is not a comma-separated list: {error}.", flag=Setting(flag), error=str(error)) from error


def columns_in(given: str | tuple[str, ...] | None, flag: str) -> list[str]:
    """The names in an option that may list several columns."""
    return list(given) if isinstance(given, tuple) else [name.strip() for name in split_list(given or "", flag)]


def joined_list(items: Iterable[str]) -> str:
    """The text that `split_list` takes apart again."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(items)
    return text.getvalue()


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _name(value: Any, flag: str) -> str:
    if _is_collection(value):
        raise refusal("{flag} takes one name, not {value!r}.", flag=Setting(flag), value=value)
    return tidy(as_text(value))


def _columns(value: Any, flag: str) -> str | tuple[str, ...]:
    """Text stays whole, since only the header shows whether its commas are part of one name."""
    if not _is_collection(value):
        return _name(value, flag)
    if isinstance(value, Set | Mapping):
        raise refusal(
            "{flag} takes a name or a list of names in order, not {value!r}.", flag=Setting(flag), value=value
        )
    names = tuple(_name(item, flag) for item in value)
    return names if len(names) > 1 else "".join(names)


def _pairs(value: Any, flag: str) -> Pairs:
    if not isinstance(value, Mapping):
        raise refusal(
            "{flag} takes a mapping from what the data hold to what it stands for, not {value!r}.",
            flag=Setting(flag),
            value=value,
        )
    pairs: dict[str, tuple[str, str]] = {}
    for old, new in ((_name(old, flag), _name(new, flag)) for old, new in value.items()):
        if fold(earlier := pairs.setdefault(fold(old), (old, new))[1]) != fold(new):
            raise refusal(
                "{flag} gives {old!r} twice, as {earlier!r} and as {new!r}. Keep one.",
                flag=Setting(flag),
                old=old,
                earlier=earlier,
                new=new,
            )
        if not old or not (new or flag == "--recode"):
            raise refusal(
                "{flag} takes FROM=TO with a name on both sides, but has {value!r}.",
                flag=Setting(flag),
                value=f"{old}={new}",
            )
    return tuple(pairs[key] for key in sorted(pairs))


def _items(value: Any, flag: str) -> list[Any]:
    if isinstance(value, str):
        return split_list(value, flag)
    if isinstance(value, Set):
        return sorted(value, key=as_text)
    return list(value) if _is_collection(value) else [value]


def _names(value: Any, flag: str) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for item in _items(value, flag):
        name = _name(item, flag)
        names.setdefault(fold(name), name)
    return tuple(names.values())


def _rule_sets(value: Any, flag: str) -> tuple[str, ...]:
    sets = list(value) if _is_collection(value) and not isinstance(value, Set | Mapping) else [value]
    # A set that comes as text goes by its name.
    sets = [one.name if hasattr(one, "text") else one for one in sets]
    if not all(isinstance(one, str | os.PathLike) for one in sets):
        raise refusal(
            "{flag} takes names of built-in sets or paths, in order, not {value!r}.", flag=Setting(flag), value=value
        )
    return tuple(map(os.fspath, sets))


def _treatments(value: Any, flag: str) -> tuple[str, ...]:
    names = _names(value, flag)
    if len(names) > MAX_TREATMENTS:
        raise refusal(
            "{flag} names {count:,} treatments, and the limit is {limit:,}.",
            flag=Setting(flag),
            count=len(names),
            limit=MAX_TREATMENTS,
        )
    return names


def _levels(value: Any, flag: str) -> tuple[str, ...]:
    if isinstance(value, Set):
        raise refusal("{flag} needs a list from worst to best; a set has no order.", flag=Setting(flag))
    levels = tuple(_name(item, flag) for item in _items(value, flag))
    if levels and not (2 <= len(levels) <= MAX_LEVELS and all(levels)):
        raise refusal(
            "{flag} needs 2 to {limit} names from worst to best, such as R,I,S; it has {levels}.",
            flag=Setting(flag),
            limit=MAX_LEVELS,
            levels=levels,
        )
    keys = [fold(level) if (number := number_in(level, "point")) is None else number_text(number) for level in levels]
    for place, key in enumerate(keys):
        if key in keys[:place]:
            raise refusal("{flag} has the level {level!r} twice.", flag=Setting(flag), level=levels[place])
    return levels


def _cuts(value: Any, flag: str) -> tuple[float, ...]:
    cuts = []
    for item in _items(value, flag):
        number = typed_number(item)
        if number is None:
            raise refusal("{flag} takes finite numbers, such as 1,10, but has {item!r}.", flag=Setting(flag), item=item)
        cuts.append(number)
    if len(cuts) >= MAX_LEVELS:
        raise refusal(
            "{flag} makes {count} levels, and the limit is {limit}.",
            flag=Setting(flag),
            count=len(cuts) + 1,
            limit=MAX_LEVELS,
        )
    if any(low >= high for low, high in pairwise(cuts)):
        raise refusal(
            "{flag} must rise, but is {cuts}. Write decimals with a point, and add --lower-is-better if small outcomes "
            "are the good ones.",
            flag=Setting(flag),
            cuts=",".join(map(number_text, cuts)),
        )
    return tuple(cuts)


def _switch(value: Any, flag: str) -> bool:
    if _is_collection(value) or value not in (True, False):
        raise refusal("{flag} is True or False, not {value!r}.", flag=Setting(flag), value=value)
    return bool(value)


def _one_of(choices: Iterable[str]) -> Any:
    def choose(value: Any, flag: str) -> str:
        choice = fold(_name(value, flag))
        if choice not in choices:
            raise unknown(Notice("{flag} choice", flag=Setting(flag)), value, choices)
        return choice

    return choose


def _where(value: Any, flag: str) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, Mapping):
        raise refusal(
            "{flag} takes a mapping from a column to a value or a list of values, not {value!r}.",
            flag=Setting(flag),
            value=value,
        )
    return tuple(
        (_name(column, flag), tuple(_name(item, flag) for item in (wanted if _is_collection(wanted) else [wanted])))
        for column, wanted in value.items()
    )


def _statuses(value: Any, flag: str) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, Mapping) or not all(_names(statuses, flag) for statuses in value.values()):
        raise refusal(
            "{flag} takes a column with the statuses that mean a failure, not {value!r}.",
            flag=Setting(flag),
            value=value,
        )
    return tuple((_name(column, flag), _names(statuses, flag)) for column, statuses in value.items())


def _row_number(value: Any, flag: str) -> int:
    text = _name(value, flag)
    if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) > 0):
        raise refusal("{flag} is a row number from 1, not {value!r}.", flag=Setting(flag), value=value)
    return int(text)


_CONVERTERS = {
    **dict.fromkeys(("subject", "treatment", "outcome", "cost_column"), _columns),
    **dict.fromkeys(("recode", "rename"), _pairs),
    **dict.fromkeys(("transposed", "continuous"), _switch),
    **dict.fromkeys(("step", "date", "group", "sheet", "encoding"), _name),
    **dict.fromkeys(("covariates", "categorical", "untried", "first_per"), _names),
    "treatments": _treatments,
    "rules": _rule_sets,
    "levels": _levels,
    "cuts": _cuts,
    "lower_is_better": _switch,
    "intermediate": _one_of(INTERMEDIATE_CHOICES),
    "where": _where,
    "failed": _statuses,
    "repeats": _one_of(("mean",)),
    "header_row": _row_number,
    "decimal": _one_of(DECIMAL_MARKS),
    "dates": _one_of(DATE_ORDERS),
}
