"""A cohort that was read on its own, expressed in a policy's schema."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Scale, Schema
from trynext.data.text import fold, number_in, number_text, positions, typed_number
from trynext.display import counted
from trynext.errors import InputError, listed, nearest


def align(cohort: Cohort, schema: Schema) -> Cohort:
    if cohort.schema == schema and cohort.schema.covariates == schema.covariates:
        return cohort
    warnings = list(cohort.warnings)
    sources = _treatment_sources(cohort.schema, schema, warnings)
    outcomes = np.where(sources >= 0, cohort.outcomes[:, sources], UNTRIED).astype(np.int8)
    used = np.bincount(outcomes[outcomes != UNTRIED], minlength=len(cohort.schema.scale.levels)) > 0
    outcomes = _level_map(cohort.schema.scale, schema.scale, used)[outcomes]
    steps = None if cohort.steps is None else _renumbered(cohort.steps[:, sources], outcomes != UNTRIED)

    categories = np.empty((len(cohort), len(schema.categorical)), np.int32)
    for place, name in enumerate(schema.categorical):
        labels, codes = _as_categories(cohort, name)
        categories[:, place] = known_codes(schema, name, labels, codes, warnings)
    numbers = np.empty((len(cohort), len(schema.numeric)))
    for place, name in enumerate(schema.numeric):
        numbers[:, place] = _as_numbers(cohort, name)

    kept = (outcomes != UNTRIED).any(axis=1)
    if len(cohort) and not kept.any():
        raise InputError(f"The data hold no result for any of the policy's treatments: {listed(schema.treatments)}.")
    if not kept.all():
        warnings.append(
            f"Left out {counted(int((~kept).sum()), 'subject')} with no result for the policy's treatments."
        )
    arrays = {"outcomes": outcomes, "steps": steps, "categories": categories, "numbers": numbers}
    return replace(cohort, schema=schema, warnings=tuple(warnings), **arrays).take(kept)  # type: ignore[arg-type]


def known_codes(
    schema: Schema, name: str, labels: Sequence[str], codes: NDArray[np.integer], warnings: list[str]
) -> NDArray[np.int32]:
    """Codes into `labels` (or `MISSING`) as codes of the schema's covariate `name`. Unseen labels become missing."""
    found = [schema.category_index(name, label) for label in labels]
    counts = np.bincount(codes[codes != MISSING], minlength=len(labels))
    unseen = [place for place, code in enumerate(found) if code is None and counts[place]]
    if unseen:
        warnings.append(
            f"No training subject has {name} {listed([labels[place] for place in unseen], 5)}, so the policy falls "
            f"back on the pooled subjects for {counted(int(counts[unseen].sum()), 'subject')}. "
            f"{nearest(labels[unseen[0]], schema.categorical[name])}"
        )
    return np.array([*(MISSING if code is None else code for code in found), MISSING], np.int32)[codes]


def _treatment_sources(own: Schema, schema: Schema, warnings: list[str]) -> NDArray[np.intp]:
    """For each of the schema's treatments, its column in the cohort or -1."""
    places = positions(own.treatments)
    sources = [places.get(fold(name), -1) for name in schema.treatments]
    if max(sources) < 0:
        raise InputError(
            f"The data's treatments ({listed(own.treatments)}) include none of the policy's "
            f"({listed(schema.treatments)})."
        )
    if extra := [name for place, name in enumerate(own.treatments) if place not in sources]:
        warnings.append(f"Left out treatments that the policy does not know: {listed(extra)}.")
    if absent := [name for name, source in zip(schema.treatments, sources, strict=True) if source < 0]:
        warnings.append(f"The data hold no result for {listed(absent)}.")
    return np.array(sources)


def _level_map(own: Scale, scale: Scale, used: NDArray[np.bool_]) -> NDArray[np.int8]:
    """Each own level's place in `scale`, followed by `UNTRIED` so that the index -1 maps to itself."""
    clash = f"The data's levels are {own.describe()}, but the policy's are {scale.describe()}."
    advice = "Read the data with the policy's levels or cuts."
    # A label such as "<5" would pass for a reading of just under 5, so cut scales must match outright.
    if own.cuts and scale.cuts and own.cuts != scale.cuts:
        raise InputError(f"{clash} {advice}")
    places = []
    for level, is_used in zip(own.levels, used, strict=True):
        place = scale.level_of_word(fold(level))
        if place is None and (number := number_in(level, "point")) is not None:
            place = scale.level_of_number(number)
        if is_used and place in (None, UNTRIED):
            raise InputError(f"{clash} {level!r} is not among them. {advice}")
        places.append(UNTRIED if place is None else place)
    if any(low > high for low, high in pairwise(place for place in places if place != UNTRIED)):
        raise InputError(f"{clash} Their order differs. {advice}")
    return np.array([*places, UNTRIED], np.int8)


def _renumbered(steps: NDArray[np.int16], tried: NDArray[np.bool_]) -> NDArray[np.int16]:
    order = np.argsort(np.where(tried, steps, np.iinfo(np.int16).max), axis=1)
    return np.where(tried, np.argsort(order, axis=1), UNTRIED).astype(np.int16)


def _place_of(cohort: Cohort, name: str) -> int:
    place = positions(cohort.schema.covariates).get(fold(name))
    if place is None:
        raise InputError(
            f"The policy uses the covariate {name!r}, which the data lack. Read them with it in covariates."
        )
    return place


def _as_categories(cohort: Cohort, name: str) -> tuple[Sequence[str], NDArray[np.integer]]:
    place, known = _place_of(cohort, name), list(cohort.schema.categorical.values())
    if place < len(known):
        return known[place], cohort.categories[:, place]
    column = cohort.numbers[:, place - len(known)]
    values = np.unique(column[~np.isnan(column)])
    return list(map(number_text, values)), np.where(np.isnan(column), MISSING, np.searchsorted(values, column))


def _as_numbers(cohort: Cohort, name: str) -> NDArray[np.float64]:
    place, known = _place_of(cohort, name), list(cohort.schema.categorical.values())
    if place >= len(known):
        return cohort.numbers[:, place - len(known)]
    codes = cohort.categories[:, place]
    numbers = np.full(len(known[place]) + 1, np.nan)
    for code in np.unique(codes[codes != MISSING]):
        number = typed_number(known[place][code])
        if number is None:
            raise InputError(f"The policy's covariate {name!r} is numeric, but the data hold {known[place][code]!r}.")
        numbers[code] = number
    return numbers[codes]
