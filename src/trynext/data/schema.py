"""The names behind a cohort's integers, and the way from a typed name to its integer."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeGuard

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.text import MISSING_WORDS, as_text, fold, meaning_of, positions, splits, typed_number
from trynext.data.limits import (
    MAX_CATEGORIES,
    MAX_TREATMENTS,
    require,
    stored_list,
    stored_names,
    stored_pairs,
    stored_record,
)
from trynext.data.scale import MISSING, UNTRIED, Scale
from trynext.messages.errors import InputError, nearest, unknown
from trynext.messages.notice import Name, Names, Notice, Public

if TYPE_CHECKING:
    from trynext.data.rules import BoundRules, Rules

__all__ = ["MISSING", "UNTRIED", "Profile", "Scale", "Schema", "Within"]

_POOLED = Public("the advice falls back on the pooled subjects")


class Within(NamedTuple):
    """A `covariate` is one of the `codes` of a `group`. `own` is the subject's own code, if it has one.

    Unless the user named that very group, its members only stand in for the subject, who `borrows` from them.
    """

    covariate: int
    codes: tuple[int, ...]
    group: str
    own: int
    borrows: bool


@dataclass(frozen=True)
class Profile:
    """One subject's covariates: category codes (`MISSING` without a value) and numbers (NaN without one).

    `blank` marks the covariates, the categorical ones first, that were recorded as empty. That can be a value of its
    own, whereas a covariate that is not given, or has a value never seen, says nothing about the subject.

    Under rules, a value without a code may still say something. `named` has such values, with their covariates' places,
    and `within` the groups of categories that stand in for them.
    """

    categories: NDArray[np.int32]
    numbers: NDArray[np.float64]
    blank: NDArray[np.bool_] | bool = False
    named: tuple[tuple[int, str], ...] = ()
    within: tuple[Within, ...] = ()

    @property
    def lacking(self) -> NDArray[np.bool_]:
        return np.concatenate([self.categories == MISSING, np.isnan(self.numbers)])

    @property
    def unknown(self) -> NDArray[np.bool_]:
        """The covariates over which the advice is pooled."""
        return self.lacking & np.logical_not(self.blank)

    @property
    def untold(self) -> NDArray[np.bool_]:
        """Those of them that do not even have a name."""
        untold = self.unknown
        untold[[place for place, _ in self.named]] = False
        return untold


@dataclass(frozen=True)
class Schema:
    """Treatments in name order, the outcome scale, and the covariates with their categories.

    `renamed` has the names that the data gave some treatments and categories, which may still be typed. So may every
    spelling that the `rules` know.
    """

    treatments: tuple[str, ...]
    scale: Scale
    categorical: Mapping[str, tuple[str, ...]]
    numeric: tuple[str, ...]
    renamed: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    rules: "Rules | None" = None

    @cached_property
    def bound(self) -> "BoundRules | None":
        if self.rules is None:
            return None
        from trynext.data.rules import BoundRules

        return BoundRules(self.rules, self)

    def is_ruled(self, covariate: str) -> bool:
        return self.bound is not None and covariate in self.bound.covariates

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self.categorical, *self.numeric)

    def treatment_index(self, name: object) -> int:
        if (place := self.treatment_places.get(fold(as_text(name)))) is not None:
            return place
        if self.bound is None:
            raise unknown("treatment", name, self.treatments)
        return self.bound.treatment(name)

    def treatments_in(self, name: object) -> tuple[int, ...]:
        """The place of a treatment, or those of a group's members. There are none if only the rules know it."""
        return self.bound.treatments(name) if self.bound else (self.treatment_index(name),)

    def category_index(self, covariate: str, value: object) -> int | None:
        """The code of a covariate's value, `MISSING` for a word that means missing, or None for an unseen value."""
        code = meaning_of(value, self._category_places[covariate])
        if code is None and _is_missing(value):
            return MISSING
        return self.bound.spelt_otherwise(covariate, value) if code is None and self.bound else code

    def profile(self, given: Mapping[str, Any], awaited: Container[str] = ()) -> tuple[Profile, list[str]]:
        """Typed covariates as codes and numbers, with a warning for each that is unseen, or not given or `awaited`."""
        values = self._by_covariate(given)
        blank = {name: name in values and _is_missing(values[name]) for name in self.covariates}
        warnings, named = list[str](), list[tuple[int, str]]()
        categories = np.full(len(self.categorical), MISSING, np.int32)
        for place, (name, known) in enumerate(self.categorical.items()):
            value = values.get(name)
            code = self.category_index(name, value)
            if code is None and self.is_ruled(name):
                named.append((place, as_text(value)))
            elif code is None:
                warnings.append(
                    Notice(
                        "No training subject has {name} {value!r}, so {pooled}. {offer}",
                        name=Name(name),
                        value=Name(as_text(value)),
                        pooled=_POOLED,
                        offer=nearest(value, known),
                    )
                )
            elif name not in values:
                if name not in awaited:
                    warnings.append(
                        Notice(
                            "No value is given for {name!r}, so {pooled}. {offer}",
                            name=Name(name),
                            pooled=_POOLED,
                            offer=nearest("", known),
                        )
                    )
            else:
                categories[place] = code
                blank[name] = code == MISSING
        numbers = np.array([_number(name, values.get(name)) for name in self.numeric], np.float64)
        if absent := [name for name in self.numeric if name not in values and name not in awaited]:
            warnings.append(
                Notice("No value is given for {names}, so {pooled}.", names=Names(absent, len(absent)), pooled=_POOLED)
            )
        return Profile(categories, numbers, np.array(list(blank.values()), bool), tuple(named)), warnings

    def given(self, profile: Profile) -> dict[str, str | float]:
        """A profile by name, without what is missing."""
        coded = zip(self.categorical.items(), profile.categories, strict=True)
        measured = zip(self.numeric, profile.numbers, strict=True)
        return {
            **{name: known[code] for (name, known), code in coded if code != MISSING},
            **{name: float(number) for name, number in measured if not np.isnan(number)},
        }

    def _by_covariate(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if not hasattr(given, "items"):
            raise InputError(f"Give the covariates as a mapping from column to value, not as {given!r}.")
        names = self._covariate_names
        values: dict[str, Any] = {}
        for typed, value in given.items():
            name = names.get(typed) or names.get(fold(as_text(typed)))
            if name is None:
                raise unknown("covariate", typed, self.covariates)
            if name in values and fold(as_text(values[name])) != fold(as_text(value)):
                raise InputError(f"{name!r} is given twice, as {values[name]!r} and as {value!r}.")
            values[name] = value
        return values

    @cached_property
    def _covariate_names(self) -> dict[str, str]:
        """Each by its own name, and by its folded one."""
        return {key: name for name in self.covariates for key in (fold(name), name)}

    @cached_property
    def treatment_places(self) -> dict[str, int]:
        """Each treatment's place, by every folded name that it has."""
        return self._places(self.treatments)

    @cached_property
    def _category_places(self) -> dict[str, dict[str, int]]:
        return {name: self._places(known) for name, known in self.categorical.items()}

    def _places(self, names: tuple[str, ...]) -> dict[str, int]:
        places = positions(names)
        ways = (way for pair in self.renamed for way in splits("=".join(pair)))
        return {fold(old): places[fold(new)] for old, new in ways if fold(new) in places} | places

    def to_dict(self) -> dict[str, Any]:
        return {
            "treatments": list(self.treatments),
            "scale": self.scale.to_dict(),
            # A list, because the order of the covariates matters and that of JSON keys does not.
            "categorical": [{"name": name, "categories": list(known)} for name, known in self.categorical.items()],
            "numeric": list(self.numeric),
            **({"renamed": dict(self.renamed)} if self.renamed else {}),
            **({"rules": self.rules.to_dict()} if self.rules else {}),
        }

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        stored_record(
            stored, ("treatments", "scale", "categorical", "numeric"), "the schema", optional=["renamed", "rules"]
        )
        treatments = stored_names(stored["treatments"], "the treatments")
        require(1 <= len(treatments) <= MAX_TREATMENTS, f"it needs 1 to {MAX_TREATMENTS:,} treatments")
        numeric = stored_names(stored["numeric"], "the numeric covariates")
        entries = stored_list(stored["categorical"], "the categorical covariates")
        names = [stored_record(entry, ("name", "categories"), "a covariate")["name"] for entry in entries]
        stored_names([*names, *numeric], "the covariates' names")
        categorical = {entry["name"]: stored_names(entry["categories"], "the categories") for entry in entries}
        require(all(len(known) <= MAX_CATEGORIES for known in categorical.values()), "it has too many categories")
        renamed = stored_pairs(stored.get("renamed", {}), "the former names")
        schema = cls(treatments, Scale.from_dict(stored["scale"]), categorical, numeric, renamed)
        if "rules" not in stored:
            return schema
        from trynext.data.rules import Rules

        return replace(schema, rules=Rules.from_dict(stored["rules"]))


def _is_missing(value: object) -> bool:
    return not _is_finite(value) and fold(as_text(value)) in MISSING_WORDS


def _is_finite(value: object) -> TypeGuard[float]:
    """A subject may have hundreds of numbers, and reading each as text would take longer than the advice."""
    return isinstance(value, float) and math.isfinite(value)


def _number(name: str, value: object) -> float:
    if _is_finite(value):
        return value
    if _is_missing(value):
        return np.nan
    number = typed_number(value)
    if number is None:
        raise InputError(f"The covariate {name!r} is numeric, but {as_text(value)!r} is not a number.")
    return number
