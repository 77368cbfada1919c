"""The arrays of a cohort that has its `own` schema, expressed in a policy's."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.text import fold, number_in, number_text, positions, typed_number
from trynext.data.schema import MISSING, UNTRIED, Scale, Schema
from trynext.messages.errors import InputError, listed, nearest, refusal
from trynext.messages.notice import Count, Name, Names, Notice, Public, joined
from trynext.numerics.arrays import Flags, Floats, Histories


def refuse_misfit(own: Schema, schema: Schema) -> None:
    if (_sources(own, schema) < 0).all():
        raise InputError(
            f"The data's treatments ({listed(own.treatments)}) include none of the policy's "
            f"({listed(schema.treatments)})."
        )
    for name in schema.covariates:
        if fold(name) not in positions(own.covariates):
            raise refusal(
                "The policy uses the covariate {name!r}, which the data lack. Add it to --covariates.", name=name
            )


def aligned_outcomes(
    own: Schema, known: Histories, measurements: Floats | None, schema: Schema, warnings: list[str]
) -> tuple[Histories, NDArray[np.intp]]:
    """The outcomes in the schema's treatments and levels, and each treatment's column in the cohort or -1."""
    sources = _sources(own, schema)
    if extra := [name for place, name in enumerate(own.treatments) if place not in sources]:
        warnings.append(Notice("Left out treatments that the policy does not know: {names}.", names=Names(extra)))
    if own.scale.continuous or schema.scale.continuous:
        _refuse_other_scale(own.scale, schema.scale)
    if (moved := aligned_amounts(measurements, sources)) is not None:
        return schema.scale.bands(moved), sources
    outcomes = np.full((len(known), len(sources)), UNTRIED, np.int8)
    outcomes[:, sources >= 0] = known[:, sources[sources >= 0]]
    used = np.bincount(outcomes[outcomes != UNTRIED], minlength=len(own.scale.levels)) > 0
    return _level_map(own.scale, schema.scale, used)[outcomes], sources


def _sources(own: Schema, schema: Schema) -> NDArray[np.intp]:
    def keys(name: str) -> list[object]:
        meaning = schema.rules and schema.rules.treatment(name)
        return [fold(name), *([(meaning.name,)] if meaning and meaning.name and meaning.exact else [])]

    places = {key: place for place, name in enumerate(own.treatments) for key in keys(name)}
    return np.array([next((places[key] for key in keys(name) if key in places), -1) for name in schema.treatments])


def aligned_amounts(amounts: Floats | None, sources: NDArray[np.intp]) -> Floats | None:
    """Measurements or costs in the columns that `aligned_outcomes` found."""
    return None if amounts is None else np.column_stack([amounts, np.full(len(amounts), np.nan)])[:, sources]


def _refuse_other_scale(own: Scale, scale: Scale) -> None:
    if (own.continuous, own.lower_is_better) != (scale.continuous, scale.lower_is_better):
        direction = "and" if scale.lower_is_better else "and without"
        flags = (
            Notice("--continuous, {direction} --lower-is-better", direction=direction)
            if scale.continuous
            else Notice("the policy's --levels or --cuts")
        )
        raise refusal(
            "The data's outcomes are {data}, but the policy's are {policy}. Read the data with {flags}.",
            data=own.describe(),
            policy=scale.describe(),
            flags=flags,
        )


def aligned_covariates(
    own: Schema, own_codes: NDArray[np.int32], own_numbers: Floats, schema: Schema, warnings: list[str]
) -> tuple[NDArray[np.int32], Floats, Flags, NDArray[np.object_] | None]:
    """The schema's categories and numbers, and which are unknown: unseen, or of a covariate that the cohort lacks.

    Last come the unseen values of the covariates that the rules are about, if there are any.
    """
    places = positions(own.covariates)
    unknown = np.tile(np.array([fold(name) not in places for name in schema.covariates], bool), (len(own_codes), 1))
    categories = np.full((len(own_codes), len(schema.categorical)), MISSING, np.int32)
    unseen = None
    for place, name in enumerate(schema.categorical):
        if fold(name) in places:
            labels, codes = _as_categories(own, own_codes, own_numbers, places[fold(name)])
            categories[:, place] = _known_codes(schema, name, labels, codes, warnings)
            unknown[:, place] = (categories[:, place] == MISSING) & (codes != MISSING)
            if schema.is_ruled(name) and (rows := unknown[:, place]).any():
                unseen = np.full(categories.shape, "", object) if unseen is None else unseen
                unseen[rows, place] = np.array(labels, object)[codes[rows]]
    numbers = np.full((len(own_codes), len(schema.numeric)), np.nan)
    for place, name in enumerate(schema.numeric):
        if fold(name) in places:
            numbers[:, place] = _as_numbers(own, own_codes, own_numbers, places[fold(name)], name)
    return categories, numbers, unknown, unseen


def _known_codes(
    schema: Schema, name: str, labels: Sequence[str], codes: NDArray[np.integer], warnings: list[str]
) -> NDArray[np.int32]:
    """Codes into `labels` (or `MISSING`) as codes of the schema's covariate `name`. Unseen labels become missing."""
    found = [schema.category_index(name, label) for label in labels]
    counts = np.bincount(codes[codes != MISSING], minlength=len(labels))
    unseen = [place for place, code in enumerate(found) if code is None and counts[place]]
    if unseen:
        warnings.append(
            Notice(
                "No training subject has {name} {names}, so the policy falls back on {others} for {subjects}. {offer}",
                others=Public(
                    "related categories, if there are any," if schema.is_ruled(name) else "the pooled subjects"
                ),
                name=Name(name),
                names=Names([labels[place] for place in unseen], 5),
                subjects=Count(int(counts[unseen].sum()), "subject"),
                offer=nearest(labels[unseen[0]], schema.categorical[name]),
            )
        )
    return np.array([*(MISSING if code is None else code for code in found), MISSING], np.int32)[codes]


def _level_map(own: Scale, scale: Scale, used: NDArray[np.bool_]) -> NDArray[np.int8]:
    """Each own level's place in `scale`, followed by `UNTRIED` so that the index -1 maps to itself."""
    clash = f"The data's levels are {own.describe()}, but the policy's are {scale.describe()}."
    advice = Notice(" Read the data with the policy's --levels or --cuts.")
    # A label such as "<5" would pass for a reading of just under 5, so cut scales must match outright.
    if own.cuts and scale.cuts and own.cuts != scale.cuts:
        raise InputError(joined([clash, advice]))
    places = []
    for level, is_used in zip(own.levels, used, strict=True):
        place = scale.level_of_word(fold(level))
        if place is None and (number := number_in(level, "point")) is not None:
            place = scale.level_of_number(number)
        if is_used and place in (None, UNTRIED):
            raise InputError(joined([f"{clash} {level!r} is not among them.", advice]))
        places.append(UNTRIED if place is None else place)
    if any(low > high for low, high in pairwise(place for place in places if place != UNTRIED)):
        raise InputError(joined([f"{clash} Their order differs.", advice]))
    return np.array([*places, UNTRIED], np.int8)


def renumbered(steps: NDArray[np.int16], tried: NDArray[np.bool_]) -> NDArray[np.int16]:
    order = np.argsort(np.where(tried, steps, np.iinfo(np.int16).max), axis=1)
    return np.where(tried, np.argsort(order, axis=1), UNTRIED).astype(np.int16)


def _as_categories(
    own: Schema, own_codes: NDArray[np.int32], own_numbers: Floats, place: int
) -> tuple[Sequence[str], NDArray[np.integer]]:
    known = list(own.categorical.values())
    if place < len(known):
        return known[place], own_codes[:, place]
    column = own_numbers[:, place - len(known)]
    values = np.unique(column[~np.isnan(column)])
    return list(map(number_text, values)), np.where(np.isnan(column), MISSING, np.searchsorted(values, column))


def _as_numbers(
    own: Schema, own_codes: NDArray[np.int32], own_numbers: Floats, place: int, name: str
) -> NDArray[np.float64]:
    known = list(own.categorical.values())
    if place >= len(known):
        return own_numbers[:, place - len(known)]
    codes = own_codes[:, place]
    numbers = np.full(len(known[place]) + 1, np.nan)
    for code in np.unique(codes[codes != MISSING]):
        number = typed_number(known[place][code])
        if number is None:
            raise InputError(f"The policy's covariate {name!r} is numeric, but the data hold {known[place][code]!r}.")
        numbers[code] = number
    return numbers[codes]
