"""One subject's covariates, results and exclusions, from names to integers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trynext.arrays import Flags, Histories
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.errors import InputError


@dataclass(frozen=True, eq=False)
class Case:
    """`warnings` are those of reading the covariates."""

    profile: Profile
    history: Histories
    excluded: Flags
    warnings: tuple[str, ...] = ()

    @property
    def has_started(self) -> bool:
        return bool((self.history != UNTRIED).any())

    @classmethod
    def named(
        cls, schema: Schema, given: Any, tried: Any, exclude: str | Iterable[str] | None, late: Iterable[int] = ()
    ) -> "Case":
        """Before the first trial, it is no cause for a warning that the `late` covariates are not given."""
        history = _history(schema, {} if tried is None else tried)
        awaited = [schema.covariates[place] for place in late] if (history == UNTRIED).all() else []
        profile, warnings = schema.profile({} if given is None else given, awaited)
        excluded = np.zeros(len(schema.treatments), bool)
        if exclude is not None:
            names = exclude if isinstance(exclude, Iterable) and not isinstance(exclude, str) else [exclude]
            excluded[[schema.treatment_index(name) for name in names]] = True
        return cls(profile, history, excluded, tuple(warnings))


def _history(schema: Schema, tried: Mapping[str, Any]) -> Histories:
    if not hasattr(tried, "items"):
        raise InputError(f"Give what was tried as a mapping from treatment to outcome, not as {tried!r}.")
    history = np.full(len(schema.treatments), UNTRIED, np.int8)
    for name, outcome in tried.items():
        treatment, level = schema.treatment_index(name), schema.scale.level_index(outcome)
        if UNTRIED not in (level, history[treatment]) and level != history[treatment]:
            levels = schema.scale.levels
            raise InputError(f"{name!r} has two outcomes, {levels[history[treatment]]!r} and {levels[level]!r}.")
        history[treatment] = max(level, history[treatment])
    return history
