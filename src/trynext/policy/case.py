"""One subject's covariates, results and exclusions, from names to integers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trynext.data.cells.text import as_text
from trynext.data.schema import Profile, Schema
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Name, Notice, Public
from trynext.numerics.arrays import Flags, Outcomes, is_tried


@dataclass(frozen=True, eq=False)
class Case:
    """`warnings` are those of reading the covariates. What is `started` has no result yet."""

    profile: Profile
    history: Outcomes
    excluded: Flags
    warnings: tuple[str, ...] = ()
    started: tuple[int, ...] = ()

    @property
    def tried(self) -> Flags:
        return is_tried(self.history)

    @property
    def has_started(self) -> bool:
        return bool(self.started or self.tried.any())

    @classmethod
    def named(
        cls,
        schema: Schema,
        given: Any,
        tried: Any,
        exclude: str | Iterable[str] | None,
        late: Iterable[int] = (),
        idle: Iterable[str] = (),
        started: str | Iterable[str] | None = None,
    ) -> "Case":
        """It is no cause for a warning that the `idle` covariates are not given, nor at first the `late` ones."""
        history = _history(schema, {} if tried is None else tried)
        on = tuple(sorted(set(map(schema.treatment_index, _listed(started)))))
        if done := [schema.treatments[place] for place in on if is_tried(history)[place]]:
            raise refusal("--started is for a treatment without a result, but {name!r} has one.", name=Name(done[0]))
        awaited = [schema.covariates[place] for place in late] if not (on or is_tried(history).any()) else []
        profile, warnings = schema.profile({} if given is None else given, [*awaited, *idle])
        excluded = np.zeros(len(schema.treatments), bool)
        for name in _listed(exclude):
            excluded[list(schema.treatments_in(name))] = True
            warnings.extend(group_hints(schema, name))
        return cls(profile, history, excluded, tuple(warnings), on)


def group_hints(schema: Schema, excluded: str) -> Iterator[Notice]:
    """Someone who excludes penicillin may mean all the penicillins."""
    if group := schema.bound and schema.bound.plural(excluded):
        yield Notice(
            "{name!r} is one treatment. To exclude its whole group, say {group!r}.",
            name=Name(as_text(excluded)),
            group=Public(group),
        )


def _listed(names: str | Iterable[str] | None) -> Iterable[str]:
    return () if names is None else names if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _history(schema: Schema, tried: Mapping[str, Any]) -> Outcomes:
    if not hasattr(tried, "items"):
        raise InputError(f"Give what was tried as a mapping from treatment to outcome, not as {tried!r}.")
    scale = schema.scale
    history = scale.no_results(len(schema.treatments))
    for name, outcome in tried.items():
        treatment, result = schema.treatment_index(name), scale.coded(outcome)
        if is_tried(np.array(result)):
            if is_tried(history)[treatment] and result != history[treatment]:
                old, new = (as_text(scale.decoded(one)) for one in (history[treatment], result))
                raise InputError(f"{name!r} has two outcomes, {old!r} and {new!r}.")
            history[treatment] = result
    return history
