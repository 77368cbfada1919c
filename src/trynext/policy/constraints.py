"""The settings that name treatments and covariates, checked: quotas, preference, combinations and late covariates."""

from collections.abc import Callable, Iterable, Mapping, Set
from itertools import chain, combinations
from math import comb
from numbers import Real
from typing import Any, NamedTuple

from trynext.data.cells.text import as_text, fold, positions
from trynext.data.options import split_list
from trynext.data.schema import Schema
from trynext.messages.errors import InputError, listed, refusal, unknown
from trynext.messages.setting import Setting

Group = tuple[int, ...]

# A planner keeps each combination's chances in every class of the model, about 16 kB of them.
_MOST_COMBINATIONS = 12_000
_MOST_QUOTAS = 30


class Quota(NamedTuple):
    """At most this `share` of the subjects gets any of the `treatments`."""

    treatments: Group
    share: float

    def names(self, schema: Schema) -> list[str]:
        return [schema.treatments[place] for place in self.treatments]


def quotas_of(given: Any, schema: Schema) -> tuple[Quota, ...]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"quotas must map treatments to shares, such as {{'a': 0.1}}, not {given!r}.")
    shares: dict[Group, float] = {}
    for names, share in () if given is None else given.items():
        if not (group := _treatments(names, "--quota", schema, schema.treatments_in)):
            raise InputError(f"The quota on {names!r} covers none of the treatments: {listed(schema.treatments, 12)}.")
        named = listed([schema.treatments[place] for place in group])
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise refusal(
                "The quota on {named} must be a share from 0 to 1, such as 0.1 for 10%, not {share!r}.",
                app="The limit on {named} must be from 0% to 100%.",
                named=named,
                share=share,
            )
        if shares.setdefault(group, float(share)) != share:
            raise InputError(f"There are two quotas on {named}, {shares[group]:g} and {float(share):g}. Keep one.")
    if len(shares) > _MOST_QUOTAS:
        raise InputError(f"There can be at most {_MOST_QUOTAS} quotas, not {len(shares):,}.")
    return tuple(Quota(*item) for item in sorted(shares.items()))


def regimens_of(given: Any, schema: Schema) -> tuple[Group, ...]:
    regimens = {
        _treatments(names, "--regimen", schema, lambda name: [schema.treatment_index(name)])
        for names in _several(given, "regimens")
    }
    for regimen in regimens:
        if len(regimen) < 2:
            raise InputError(
                f"A regimen combines two or more treatments, but one has only {schema.treatments[regimen[0]]!r}. "
                "Single treatments may always be tried."
            )
    return tuple(sorted(regimens))


def preference_of(given: Any, schema: Schema) -> tuple[Group, ...] | None:
    """The tiers, most preferred first. A group's members tie, and a treatment stays where it is first named."""
    if given is None:
        return None
    if isinstance(given, Set | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"prefer must be a list, with the most preferred first, not {given!r}.")
    tiers: list[Group] = []
    for names in _names(given, "--prefer", schema.treatment_places):
        own = _treatments(
            names if isinstance(names, list | tuple) else [names], "--prefer", schema, schema.treatments_in
        )
        tiers.append(tuple(place for place in own if not any(place in tier for tier in tiers)))
    return tuple(filter(None, tiers))


def every_combination(treatments: int, together: int, regimens: Iterable[Group]) -> list[Group]:
    sizes = range(2, min(together, treatments) + 1)
    if (count := sum(comb(treatments, size) for size in sizes)) > _MOST_COMBINATIONS:
        amount = f"{count:,}" if count < 10**9 else "over a billion"
        raise refusal(
            "{together} makes {amount} combinations of {treatments} treatments, and the limit is "
            "{most:,}. Lower it, keep fewer treatments, or name the combinations as regimens.",
            app="That makes {amount} combinations of {treatments} treatments, and the limit is {most:,}. Allow fewer "
            "under --together, keep fewer treatments, or use --regimen.",
            together=Setting("--together", together),
            amount=amount,
            treatments=treatments,
            most=_MOST_COMBINATIONS,
        )
    return [*chain.from_iterable(combinations(range(treatments), size) for size in sizes), *regimens]


def late_of(given: Any, schema: Schema) -> tuple[int, ...]:
    places, late = positions(schema.covariates), set()
    for name in chain.from_iterable(_names(text, "--late", places) for text in _several(given, "late")):
        if fold(as_text(name)) not in places:
            raise refusal(
                "{fault} --late takes only --covariates.",
                fault=unknown("covariate", name, schema.covariates).notice,
            )
        late.add(places[fold(as_text(name))])
    return tuple(sorted(late))


def _several(given: Any, name: str) -> list[Any]:
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise InputError(f"{name} must be a list, not {given!r}.")
    return list(given)


def _names(given: Any, flag: str, known: Mapping[str, int]) -> list[Any]:
    """Text is a list between commas, unless it is one whole name."""
    if isinstance(given, str):
        return [given] if fold(given) in known else list(split_list(given, flag))
    return list(given) if isinstance(given, Iterable) else [given]


def _treatments(given: Any, flag: str, schema: Schema, places_of: Callable[[Any], Iterable[int]]) -> Group:
    if not (names := _names(given, flag, schema.treatment_places)):
        raise refusal("{flag} names no treatment.", flag=Setting(flag))
    return tuple(sorted(set(chain.from_iterable(map(places_of, names)))))
