"""The outcome scale: the one that the flags give, or the one that the cells leave no doubt about."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trynext.data.cells import codes
from trynext.data.cells.headings import mostly_suggest
from trynext.data.cells.text import fold, number_in, number_text
from trynext.data.options import ReadOptions
from trynext.data.reading.hints import unordered_words
from trynext.data.reading.outcomes import EXPORT_INTERPRETATIONS, Outcomes, distinct_numbers, kind_of
from trynext.data.reading.raw_numbers import refuse_raw_tests
from trynext.data.request import Request
from trynext.data.scale import Scale, cuts_between
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Names, Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Floats

_FEW_NUMBERS = 10
_HIGHEST_SCORE = 20


def given_scale(request: Request) -> Scale | None:
    options = request.options
    if request.scale:
        return request.scale
    if options.continuous:
        return _finished(Scale.of_measurements(options.lower_is_better), options)
    if options.cuts:
        return _finished(Scale.of_cuts(options.cuts, options.lower_is_better), options)
    if not options.levels:
        return None
    levels = options.levels
    if options.intermediate != "own" and Scale.of_levels(levels).is_susceptibility:
        kept = {codes.standard_word(fold(level)): level for level in levels}
        levels = tuple(level for word, level in kept.items() if word != "I") if {"R", "S"} <= set(kept) else ("R", "S")
    scale = Scale.of_levels(levels)
    falls = [-value for value in scale.values] == [number_in(level, "point") for level in levels]
    falls |= scale.lower_is_better or [codes.standard_word(fold(name)) for name in levels] == ["yes", "no"]
    if options.lower_is_better and not falls:
        raise refusal(
            "--levels runs from worst to best, so it makes {level!r} the best, against --lower-is-better. Put the "
            "levels in that order, and leave out --lower-is-better.",
            app="The order of the levels makes {level!r} the best, against --lower-is-better. Reverse the order, or "
            "change “Better is”.",
            level=levels[-1],
        )
    return _finished(scale, options)


def _finished(scale: Scale, options: ReadOptions) -> Scale:
    if options.intermediate != "own" and not scale.is_susceptibility:
        raise refusal(
            "--intermediate is for S, I and R, but the levels are {names}. Leave it out.", names=Names(scale.levels)
        )
    for code in options.untried:
        if fold(code) in map(fold, scale.levels):
            raise refusal(
                "{code!r} cannot be both a level and --untried. Give the other levels with --levels.", code=code
            )
    scale = replace(scale, intermediate=options.intermediate, untried=options.untried)
    for old, new in options.recode:
        if fold(old) in map(fold, options.untried):
            raise refusal("{old!r} cannot be both in --recode and --untried. Keep one.", old=old)
        # A level that these data lack, such as I, does no harm.
        if scale.continuous or not (codes.standard_word(fold(new)) or number_in(new, "point") is not None):
            try:
                scale.level_index(new)
            except InputError as error:
                raise refusal(
                    "--recode gives {old!r} a meaning that is no outcome. {error}", old=old, error=error.notice
                ) from None
    return replace(scale, recode=options.recode)


def inferred_scale(columns: Sequence[Outcomes], treatments: Sequence[str], request: Request) -> Scale:
    options, kind = request.options, kind_of(columns)
    if kind in ("numbers", "words"):
        refuse_cut_labels(columns)
    if kind == "susceptibility":
        if options.lower_is_better:
            raise refusal("--lower-is-better is for numbers. For S, I and R, leave it out or give --levels.")
        has_own_level = options.intermediate == "own" and any(each.meaning(("I",)).any() for each in columns)
        levels: Sequence[str] = codes.SUSCEPTIBILITY if has_own_level else ("R", "S")
    elif kind in ("yes or no", "numbers"):
        levels = codes.YES_NO if kind == "yes or no" else _number_levels(columns, treatments)
        levels = levels[::-1] if options.lower_is_better else levels
    else:
        raise unordered_words(columns)
    return _finished(Scale.of_levels(levels), options)


def refuse_cut_labels(columns: Sequence[Outcomes]) -> None:
    """The labels of cut levels show their cuts, but not which end is good."""
    labelled = [each for each in columns if each.filled.any()]
    if not labelled or any(each.cells(each.filled & each.is_number) for each in labelled):
        return
    if cuts := cuts_between(key for each in labelled for place, key in each.words.items() if each.filled[place]):
        first = labelled[0]
        problem = Notice(
            "is a level made by cut points, and does not say which end is good. Give {cuts}, with --lower-is-better if "
            "small outcomes are the good ones.",
            cuts=Setting("--cuts=", ",".join(map(number_text, cuts))),
        )
        first.table.refuse(first.column, first.filled, problem)


def _number_levels(columns: Sequence[Outcomes], treatments: Sequence[str]) -> list[str]:
    for each in columns:
        each.refuse_measurements()
    refuse_raw_tests(columns, mostly_suggest(treatments, "antibiotic"))
    numbers = distinct_numbers(columns)
    problem = doubt_about(numbers)
    for each in columns if problem else ():
        each.table.refuse(each.column, each.filled & each.is_number, problem)
    return list(map(number_text, numbers))


def doubt_about(numbers: Floats) -> str:
    """Why these numbers cannot be taken as the levels, or ""."""
    if len(numbers) < 2:
        return Notice(
            "is the only outcome in the data. List the levels from worst to best with --levels.",
            app="is the only outcome in the data. A policy needs at least two.",
        )
    is_score = bool(np.isin(numbers, np.arange(_HIGHEST_SCORE + 1)).all())
    if len(numbers) > _FEW_NUMBERS and not is_score:
        return Notice(
            "is one of {count:,} different numbers, from {low:g} to {high:g}. Give --continuous to use them as "
            "measurements, and --lower-is-better if small is good. Or make levels of them, with --cuts or --levels.",
            app="is one of {count:,} different numbers, from {low:g} to {high:g}. Under “The results are”, choose "
            "--continuous or --cuts.",
            count=len(numbers),
            low=numbers[0],
            high=numbers[-1],
        )
    # Laboratories round the dilutions 0.125 and 0.0625 to 0.12 and 0.06.
    may_be_dilutions = len(numbers) > 2 and numbers[0] > 0 and list(numbers) != [1, 2, 4]
    if may_be_dilutions and (np.abs(np.log2(numbers) - np.log2(numbers).round()) < 0.1).all():
        return Notice(
            "{like_mics} If these numbers are scores, list them with --levels.",
            like_mics=EXPORT_INTERPRETATIONS,
        )
    return ""
