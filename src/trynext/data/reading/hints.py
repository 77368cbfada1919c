"""What to tell a user whose outcomes are unknown or doubtful. No hint may lead to a biased result."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from trynext.data.cells import codes
from trynext.data.cells.headings import mostly_suggest, names_a_bad_thing
from trynext.data.cells.text import fold, number_text
from trynext.data.options import joined_list, typed_flag
from trynext.data.reading.numerals import likely_missing_codes
from trynext.data.reading.outcomes import EXPORT_INTERPRETATIONS, UNKNOWN, Outcomes, distinct_numbers
from trynext.data.request import Request
from trynext.data.scale import UNTRIED, Scale, band_of
from trynext.messages.errors import InputError, listed
from trynext.messages.naming import bare
from trynext.numerics.arrays import Flags

_MOST_LISTED = 40
_MOST_CODES = 4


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
        return " ".join(typed_flag("--recode", f"{text}={outcome}") for text in texts[:_MOST_LISTED])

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
    return (
        f"--lower-is-better {recoded(largest)} if small numbers are good, as run times are, or "
        f"{recoded(scale.levels[0])} if large ones are"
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
    if scale.continuous:
        problem = _no_measurement(text, bool(each.is_reading[place]), [text for text, _ in counts], columns, scale)
        problem += f" {listing}" if sum(count for _, count in counts) > 1 else ""
    elif each.is_reading[place] or (scale.is_susceptibility and each.is_number[place]):
        are_codes = each.is_number[place] and len(counts) <= _MOST_CODES
        other_way = " If they are codes and not measurements, give --recode CODE=LEVEL for each." if are_codes else ""
        problem = f"{EXPORT_INTERPRETATIONS} {listing}{other_way}"
    elif scale.cuts and band_of(fold(text)):
        problem = "spans one of the cuts. Give the --cuts that made these levels."
    else:
        cause = "is not a number." if scale.cuts else f"is not a known level. {_choices(text, scale, each.request)}"
        problem = f"{cause} {listing} {_what_to_do([text for text, _ in counts], columns, scale)}"
    raise UnknownCodes(each.table.fault(each.column, rows, problem), counts, _possible_levels(scale, each.request))


def _possible_levels(scale: Scale, request: Request) -> Sequence[str]:
    if scale.continuous:
        return ()
    return codes.SUSCEPTIBILITY if scale.is_susceptibility and not request.levels else scale.levels


def _no_measurement(text: str, is_reading: bool, texts: list[str], columns: Sequence[Outcomes], scale: Scale) -> str:
    if is_reading and (limit := re.sub(codes.SIGN, "", text)) != text:
        flag = typed_flag("--recode", f"{text}={limit}")
        return f"is a limit, not a measurement. To count it as a number, give that with --recode, as in {flag}."
    failures = [each for each in texts if codes.is_failure(fold(each))] or [text]
    direction = "" if scale.lower_is_better else " (or the largest number and --lower-is-better, if small is good)"
    return (
        "is not a finite number, which --continuous needs. Correct it. If it marks a failure, such as a time-out, "
        f"count it as the worst with {_as_worst(failures, columns, scale)}{direction}. Use --untried only for a code "
        "that means that no trial was made."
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
        return f"Such a failure is a result, and the worst, so give {_as_worst(failures, columns, scale)}"
    if scale.cuts or failures:
        flags = _as_worst(failures or texts, columns, scale)
        how = f"For a failure, such as a time-out, give {flags} (the worst level)."
    elif advice := scale.advice_on(fold(texts[0])):
        how = advice.strip()
    else:
        how = "Say what each means with --recode CODE=LEVEL, or list all the levels with --levels."
    return f"{how} Use --untried only for a code that means that no trial or test was made: it leaves those cells out."


def unordered_words(columns: Sequence[Outcomes]) -> InputError:
    filled = [each for each in columns if each.filled.any()]
    if not filled:
        return InputError(f"{columns[0].table.source.name} holds no result: every outcome is empty or untried.")
    is_signed = any(each.cells(each.column.among({"+"})) for each in columns)
    counts = tally([(each, each.filled | (each.column.among({"-"}) & is_signed)) for each in columns])
    problem = (
        f"is an outcome whose rank is not known. The outcomes, with their counts: {with_counts(counts)}. Put them in "
        "order from worst to best with --levels, or say what each means with --recode CODE=LEVEL."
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
            f"--untried leaves out {listed(failures)}. If those are failures, the treatments now look better than they "
            f"are: give instead {_as_worst(failures, columns, scale)}"
        )
    if options.levels or scale.is_susceptibility:
        return
    numbers = distinct_numbers(columns)
    names = [each.column.name for each in columns if names_a_bad_thing(each.column.name)]
    # Laboratories and forms write 1 for susceptible, or 1 for resistant beside 0.
    are_codes = 0 < len(numbers) <= _MOST_CODES
    are_codes = are_codes and (mostly_suggest(treatments, "antibiotic") or (len(columns) > 1 and numbers[0] == 1))
    if names and not options.lower_is_better:
        best = "The highest number" if scale.continuous else repr(scale.levels[-1])
        notes.warn(
            f"{best} counts as the best outcome in {listed(names, 3)}. If it is the worst, give --lower-is-better."
        )
    elif are_codes and not (scale.takes_any_number or options.lower_is_better):
        notes.warn(
            f"{bare(scale.levels[-1])} counts as best, since it is the highest number. If it is a code for the worst, "
            f"such as resistant, give {typed_flag('--levels', joined_list(scale.levels[::-1]))}"
        )
    for code in likely_missing_codes(numbers):
        notes.warn(
            f"The number {code} counts as an outcome. If it marks a failure, such as a time-out, make it the worst "
            f"with --recode. Only if no trial was made, give --untried={code}."
        )
    if scale.cuts and len(numbers) > 1 and scale.level_of_number(numbers[0]) == scale.level_of_number(numbers[-1]):
        notes.warn(f"No cut lies among the outcomes, which run from {numbers[0]:g} to {numbers[-1]:g}. Check --cuts.")
    if scale.takes_any_number and scale.lower_is_better:
        untried = [(each, (each.levels(scale) == UNTRIED) & each.column.among({"-", "--", "?"})) for each in columns]
        if marks := [text for text, _ in tally(untried) if text not in options.untried]:
            how = _as_worst(marks, columns, scale)
            notes.warn(f"{listed(marks)} counts as untried. If it marks a time-out, give {how}")
