"""What to tell a user whose outcomes are unknown or doubtful. No hint may lead to a biased result."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from trynext.data.cells import codes
from trynext.data.cells.headings import mostly_suggest, names_a_bad_thing
from trynext.data.cells.text import fold, number_text
from trynext.data.options import joined_list
from trynext.data.reading.numerals import likely_missing_codes
from trynext.data.reading.outcomes import EXPORT_INTERPRETATIONS, UNKNOWN, Outcomes, distinct_numbers
from trynext.data.reading.raw_numbers import raw_test
from trynext.data.request import Request
from trynext.data.scale import UNTRIED, Scale, band_of
from trynext.messages.errors import InputError, listed
from trynext.messages.notice import Name, Names, Notice, Public, joined
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags

_MOST_LISTED = 40
_MOST_CODES = 4
_ANY_CODE = Setting("--recode", (("CODE", "LEVEL"),))


class UnknownCodes(InputError):
    """Outcomes that only the user can explain: `codes` with their counts, and the `levels` that they may stand for."""

    def __init__(self, message: object, codes: Sequence[tuple[str, int]] = (), levels: Sequence[str] = ()) -> None:
        super().__init__(*message.args if isinstance(message, InputError) else [message])
        self.codes, self.levels = tuple(codes), tuple(levels)


def tally(found: Sequence[tuple[Outcomes, Flags]]) -> list[tuple[str, int]]:
    """The marked values of all the columns in one spelling each, with their counts, the commonest first."""
    counts: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for each, marked in found:
        column = each.column
        places = np.flatnonzero(marked & (column.counts > 0))
        texts = zip(column.keys.gather(places), column.values.gather(places), column.counts[places], strict=True)
        for key, text, count in texts:
            counts[spellings.setdefault(key, text)] += int(count)
    return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))


def with_counts(counts: Sequence[tuple[str, int]]) -> str:
    shown = ", ".join(f"{text[:60]!r} ({count:,})" for text, count in counts[:_MOST_LISTED])
    return shown + (f" and {len(counts) - _MOST_LISTED:,} more" if len(counts) > _MOST_LISTED else "")


def _as_worst(texts: Sequence[str], columns: Sequence[Outcomes], scale: Scale) -> str:
    """The flags that count these codes as the worst outcome, for either direction unless the user has chosen one."""

    def recoded(outcome: str) -> str:
        pairs = tuple((text, outcome) for text in texts[:_MOST_LISTED])
        return Notice(
            "{flags}",
            app="{codes} the meaning {outcome}",
            flags=Setting("--recode", pairs),
            codes=Names(texts),
            outcome=outcome,
        )

    request, numbers = columns[0].request, distinct_numbers(columns)
    if scale.continuous:
        if not len(numbers):
            return recoded("NUMBER")
        return recoded(number_text(numbers[-1 if scale.lower_is_better else 0]))
    if not (scale.cuts or len(numbers)) or scale.is_susceptibility or request.options.levels:
        return recoded(scale.levels[0])
    # It must stay the worst if the user goes on to change the cuts.
    largest = number_text(max((*scale.cuts, *numbers[-1:])))
    if scale.lower_is_better or request.options.lower_is_better:
        return recoded(largest)
    if request.schema:
        return recoded(scale.levels[0])
    return Notice(
        "--lower-is-better {as_largest} if small numbers are good, as run times are, or {as_lowest} if large ones are",
        app="{as_largest}, with --lower-is-better, if small numbers are good, as run times are, or {as_lowest} if "
        "large ones are",
        as_largest=recoded(largest),
        as_lowest=recoded(scale.levels[0]),
    )


def refuse_unknown(columns: Sequence[Outcomes], scale: Scale) -> None:
    """One message for all the codes that are no level."""
    found = [(each, each.levels(scale) == UNKNOWN) for each in columns]
    if not (found := [(each, unknown) for each, unknown in found if each.cells(unknown)]):
        return
    each, unknown = found[0]
    rows, counts = unknown[each.column.codes], tally(found)
    place = int(each.column.codes[rows.argmax()])
    text, listing = each.column.values[place], f"The unknown codes, with their counts: {with_counts(counts)}."
    if scale.continuous and each.is_reading[place] and raw_test(columns, _are_under_drugs(columns)) == "MICs":
        problem: str = EXPORT_INTERPRETATIONS
    elif scale.continuous:
        problem = _no_measurement(text, bool(each.is_reading[place]), [text for text, _ in counts], columns, scale)
        problem = joined([problem, listing], " ") if sum(count for _, count in counts) > 1 else problem
    elif each.is_reading[place] or (scale.is_susceptibility and each.is_number[place]):
        are_codes = each.is_number[place] and len(counts) <= _MOST_CODES
        other_way = Notice(
            " If they are codes and not measurements, give {each} for each.",
            app=" If they are codes and not measurements, give each its meaning.",
            each=_ANY_CODE,
        )
        problem = joined([EXPORT_INTERPRETATIONS, " ", listing, other_way if are_codes else ""])
    elif scale.cuts and band_of(fold(text)):
        problem = Notice("spans one of the cuts. Give the --cuts that made these levels.")
    else:
        cause = "is not a number." if scale.cuts else f"is not a known level. {_choices(text, scale, each.request)}"
        problem = joined([cause, listing, _what_to_do([text for text, _ in counts], columns, scale)], " ")
    raise UnknownCodes(each.table.fault(each.column, rows, problem), counts, _possible_levels(scale, each.request))


def _are_under_drugs(columns: Sequence[Outcomes]) -> bool:
    return any(mostly_suggest([each.column.name for each in columns], kind) for kind in ("antibiotic", "measurement"))


def _possible_levels(scale: Scale, request: Request) -> Sequence[str]:
    if scale.continuous:
        return ()
    return codes.SUSCEPTIBILITY if scale.is_susceptibility and not request.levels else scale.levels


def _no_measurement(text: str, is_reading: bool, texts: list[str], columns: Sequence[Outcomes], scale: Scale) -> str:
    if is_reading and (limit := re.sub(codes.SIGN, "", text)) != text:
        flag = Setting("--recode", ((text, limit),))
        return Notice(
            "is a limit, not a measurement. To count it as a number, give that with --recode, as in {flag}.",
            app="is a limit, not a measurement. To count it as a number, give it that number as its meaning.",
            flag=flag,
        )
    failures = [each for each in texts if codes.is_failure(fold(each))] or [text]
    direction = (
        "" if scale.lower_is_better else Notice(" (or the largest number and --lower-is-better, if small is good)")
    )
    return Notice(
        "is not a finite number, which --continuous needs. Correct it. If it marks a failure, such as a time-out, "
        "count it as the worst with {as_worst}{direction}. Use --untried only for a code that means that no trial was "
        "made.",
        app="is not a finite number, which --continuous needs. Correct it. If it marks a failure, such as a time-out, "
        "count it as the worst: give {as_worst}{direction}. Use --untried only for a code that means that no trial was "
        "made.",
        as_worst=_as_worst(failures, columns, scale),
        direction=direction,
    )


def _choices(text: str, scale: Scale, request: Request) -> str:
    """Only a slip of the keys gets a suggestion, since "not cured" is nearest to "cured" and "MS" to "S"."""
    levels = _possible_levels(scale, request)
    alike = [level for level in levels if level[:3].isalpha() and len(level) > 2 and abs(len(level) - len(text)) < 2]
    meant = "".join(f"Did you mean {level!r}? " for level in get_close_matches(text, alike, n=1))
    return f"{meant}Choose from {listed(levels, 12)}."


def _what_to_do(texts: list[str], columns: Sequence[Outcomes], scale: Scale) -> str:
    failures = [text for text in texts if codes.is_failure(fold(text))]
    if failures == texts:
        return Notice(
            "Such a failure is a result, and the worst, so give {flags}",
            app="Such a failure is a result, and the worst, so give {flags}.",
            flags=_as_worst(failures, columns, scale),
        )
    if scale.cuts or failures:
        flags = _as_worst(failures or texts, columns, scale)
        how: str = Notice("For a failure, such as a time-out, give {flags} (the worst level).", flags=flags)
    elif advice := scale.advice_on(fold(texts[0])):
        how = advice
    else:
        how = Notice(
            "Say what each means with {each}, or list all the levels with --levels.",
            app="Say what each means, or make it a new level.",
            each=_ANY_CODE,
        )
    return Notice(
        "{how} Use --untried only for a code that means that no trial or test was made: it leaves those cells out.",
        how=how,
    )


def unordered_words(columns: Sequence[Outcomes]) -> InputError:
    filled = [each for each in columns if each.filled.any()]
    if not filled:
        return InputError(f"{columns[0].table.source.name} holds no result: every outcome is empty or untried.")
    is_signed = any(each.cells(each.column.among({"+"})) for each in columns)
    counts = tally([(each, each.filled | (each.column.among({"-"}) & is_signed)) for each in columns])
    problem = Notice(
        "is an outcome whose rank is not known. The outcomes, with their counts: {counts}. Put them in order from "
        "worst to best with --levels, or say what each means with {each}.",
        app="is an outcome whose rank is not known. The outcomes, with their counts: {counts}. Use them as the levels "
        "and put them in order, or say what each means.",
        counts=with_counts(counts),
        each=_ANY_CODE,
    )
    return UnknownCodes(
        filled[0].table.fault(filled[0].column, filled[0].filled[filled[0].column.codes], problem), counts
    )


def warn_of_doubts(columns: Sequence[Outcomes], treatments: Sequence[str], scale: Scale, request: Request) -> None:
    """Name what speaks against the way in which the outcomes were read."""
    options, notes = request.options, request.notes
    if request.schema:
        return
    if failures := [code for code in options.untried if codes.is_failure(fold(code))]:
        notes.warn(
            "--untried leaves out {names}. If those are failures, the treatments now look better than they are: give "
            "instead {as_worst}",
            app="--untried leaves out {names}. If those are failures, the treatments now look better than they are: "
            "instead, give {as_worst}.",
            names=Names(failures),
            as_worst=_as_worst(failures, columns, scale),
        )
    if options.levels or scale.is_susceptibility:
        return
    if scale.continuous and (what := raw_test(columns, mostly_suggest(treatments, "antibiotic"))):
        notes.warn(
            "The numbers look like {what}, which cannot be compared between drugs. If they are, export the "
            "interpretations (S, I, R) instead.",
            what=Public(what),
        )
    numbers = distinct_numbers(columns)
    names = [each.column.name for each in columns if names_a_bad_thing(each.column.name)]
    # Laboratories and forms write 1 for susceptible, or 1 for resistant beside 0.
    are_codes = 0 < len(numbers) <= _MOST_CODES
    are_codes = are_codes and (mostly_suggest(treatments, "antibiotic") or (len(columns) > 1 and numbers[0] == 1))
    if names and not options.lower_is_better:
        best = Public("The highest number" if scale.continuous else repr(scale.levels[-1]))
        notes.warn(
            "{best} counts as the best outcome in {names}. If it is the worst, give --lower-is-better.",
            app="{best} counts as the best outcome in {names}. If it is the worst, choose --lower-is-better under "
            "“Better is”.",
            best=best,
            names=Names(names, 3),
        )
    elif are_codes and not (scale.takes_any_number or options.lower_is_better):
        notes.warn(
            "{level} counts as best, since it is the highest number. If it is a code for the worst, such as resistant, "
            "give {reverse}",
            app="{level} counts as best, since it is the highest number. If it is a code for the worst, such as "
            "resistant, choose “Reverse the order”.",
            level=Name(scale.levels[-1]),
            reverse=Setting("--levels", Public(joined_list(scale.levels[::-1]))),
        )
    for code in likely_missing_codes(numbers):
        notes.warn(
            "The number {code} counts as an outcome. If it marks a failure, such as a time-out, make it the worst with "
            "--recode. Only if no trial was made, give {untried}.",
            app="The number {code} counts as an outcome. If it marks a failure, such as a time-out, or a trial that "
            "was not made, correct those cells.",
            code=code,
            untried=Setting("--untried=", code),
        )
    if scale.cuts and len(numbers) > 1 and scale.level_of_number(numbers[0]) == scale.level_of_number(numbers[-1]):
        notes.warn(
            "No cut lies among the outcomes, which run from {low:g} to {high:g}. Check --cuts.",
            low=numbers[0],
            high=numbers[-1],
        )
    if scale.takes_any_number and scale.lower_is_better:
        untried = [(each, (each.levels(scale) == UNTRIED) & each.column.among({"-", "--", "?"})) for each in columns]
        if marks := [text for text, _ in tally(untried) if text not in options.untried]:
            how = _as_worst(marks, columns, scale)
            notes.warn(
                "{names} counts as untried. If it marks a time-out, give {how}",
                app="{names} counts as untried. If it marks a time-out, give {how}.",
                names=Names(marks),
                how=how,
            )
