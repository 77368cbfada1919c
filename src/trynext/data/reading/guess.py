"""The flags that a table seems to need. A guess is only ever offered, never used."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trynext.data.cells.column import Column
from trynext.data.cells.headings import is_test_label, is_unnamed, mostly_suggest, suggests
from trynext.data.cells.text import MISSING_WORDS, fold
from trynext.data.limits import MAX_TREATMENTS
from trynext.data.options import ReadOptions
from trynext.data.reading.drug_columns import Headings
from trynext.data.reading.guess_scale import numeric_family, scale_flags
from trynext.data.reading.layouts import upright
from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.data.reading.panel import looks_transposed, refuse_summary, strangers_among, tests_of_one_drug
from trynext.data.reading.roles import Roles
from trynext.data.reading.rows import table_of
from trynext.data.request import Request
from trynext.data.sources.table import Source, Table
from trynext.messages.display import counted
from trynext.messages.errors import InputError, listed
from trynext.numerics.arrays import Flags, distinct_rows

_STAGE = re.compile(r"[0-9]+|first|second|third|fourth|fifth", re.IGNORECASE)
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "fifth": 5}
_MOST_LISTED = 40
_MOST_CATEGORIES = 50


@dataclass
class Guess:
    """`read`'s arguments, and sentences on what they assume. `panel` names a wide table's treatments by place."""

    options: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    panel: dict[int, str] = field(default_factory=dict)


def guess_for(source: Source, given: dict[str, Any]) -> Guess | None:
    """None if no column looks like outcomes. `given` says how to open the table, and `source` may be loaded often."""
    request = Request(ReadOptions.of(**given))
    turned = upright(source, request)
    everything = Roles(None, None, None, None, None, None, (), (), {}, spare=tuple(range(len(turned.header))))
    table = table_of(turned, everything, request)
    columns = dict(_readable(table, request))
    refuse_summary(table, list(columns.values()), has_scale=False)
    guess, named = Guess(dict(given)), [each for each in columns.values() if _has_a_name(each.column, turned)]
    if "transposed" not in given and looks_transposed(table[0], turned.header[1:]):
        return guess_for(source, given | {"transposed": True})
    return guess if _stages(named, guess) or _long(named, guess) or _wide(table, columns, named, guess) else None


def _readable(table: Table, request: Request) -> Iterator[tuple[int, Outcomes]]:
    for place, column in table.columns.items():
        # A column that no command would use must not stop the guess.
        with suppress(InputError):
            each = Outcomes.of(table, column, request, named=False)
            kind_of([each])
            yield place, each


def _has_a_name(column: Column, source: Source) -> bool:
    return not is_unnamed(column.name) and len(source.places[fold(column.name)]) == 1


def _called(columns: Sequence[Outcomes], *kinds: str) -> list[Outcomes]:
    return [each for each in columns if suggests(each.column.name, *kinds)]


def _names(columns: Sequence[Outcomes]) -> list[str]:
    return [each.column.name for each in columns]


def _stages(columns: list[Outcomes], guess: Guess) -> bool:
    """Numbered pairs of columns, such as drug1, response1, drug2 and response2."""
    series: dict[str, dict[int, Outcomes]] = {}
    for each in columns:
        if len(marks := _STAGE.findall(each.column.name)) == 1 and len(marks[0]) < 9:
            number = _ORDINALS.get(fold(marks[0])) or int(marks[0])
            series.setdefault(fold(_STAGE.sub(" ", each.column.name)), {})[number] = each
    treatments: dict[frozenset[int], dict[int, Outcomes]] = {}
    outcomes = dict(treatments)
    for shape, stages in series.items():
        words = re.findall(r"[^\W_]+", shape)
        if kind_of(list(stages.values())) == "susceptibility" or suggests(shape, "outcome") or shape == "y":
            outcomes[frozenset(stages)] = stages
        elif len(stages) > 1 and (shape == "a" or any(suggests(word, "treatment") for word in words)):
            treatments.setdefault(frozenset(stages), stages)
    numbers = next((sorted(key) for key in treatments if key in outcomes), None)
    if not numbers:
        return False
    given, results = ([found[frozenset(numbers)][number] for number in numbers] for found in (treatments, outcomes))
    numbered = [each for stages in series.values() if len(stages) > 1 for each in stages.values()]
    others = _row_subject([each for each in columns if each not in numbered], guess)
    guess.options |= {"treatment": _names(given), "outcome": _names(results)}
    _covariates(_called(others, "organism", "baseline"), None, guess)
    return scale_flags(results, [], guess.options, guess.remarks)


def _long(columns: list[Outcomes], guess: Guess) -> bool:
    interpreted = [each for each in columns if kind_of([each]) == "susceptibility"]
    if sum(not (is_test_label(name) or suggests(name, "outcome")) for name in _names(interpreted)) > 1:
        return False
    measured = [each for each in _called(columns, "performance") if kind_of([each]) in ("numbers", "yes or no")]
    outcomes = [*interpreted, *_called(columns, "outcome"), *measured]
    outcome = next((each for each in outcomes if each.filled.any()), None)
    if outcome is None or suggests(outcome.column.name, "antibiotic"):
        return False
    tried = outcome.filled[outcome.column.codes]
    others = [each for each in columns if each is not outcome and _is_complete(each.column, tried)]
    others = [each for each in others if each.column.take(tried).counts.max() > 1 or _called([each], "treatment")]
    treatment = _treatment(others, bool(interpreted))
    others = [each for each in others if each is not treatment]
    if treatment is None or not others:
        return False
    key = _key(others, treatment, tried, are_isolates=bool(interpreted))
    guess.options |= {"subject": _names(key), "treatment": treatment.column.name, "outcome": outcome.column.name}
    rest = [each for each in columns if each not in (treatment, outcome)]
    # A laboratory's dates are not the order in which the drugs were given.
    steps = _called(others, "step") or ([] if interpreted else _called(others, "date"))
    if steps := [each for each in steps if each not in key]:
        guess.options["step"] = steps[0].column.name
    groups = [each for each in (*_called(rest, "person"), key[0]) if _kinds([each], tried) < _kinds(key, tried)]
    if groups := [each for each in groups if _kinds([*key, each], tried) == _kinds(key, tried)]:
        guess.options["group"] = groups[0].column.name
    likely = [each for each in _called(rest, "organism", "baseline") if each not in (*steps[:1], *groups[:1], key[0])]
    _covariates([each for each in likely if _is_steady(each, key, tried)], tried, guess)
    tried_names = treatment.column.values.filter(treatment.column.take(tried).counts > 0).to_list()
    if screens := [name for name in tried_names if suggests(name, "screen")]:
        guess.options["treatments"] = [name for name in tried_names if name not in screens]
        guess.remarks.append(f"It leaves out {listed(screens)} as screens.")
    _failures_elsewhere(outcome, rest, guess)
    return scale_flags([outcome], tried_names, guess.options, guess.remarks)


def _failures_elsewhere(outcome: Outcomes, others: list[Outcomes], guess: Guess) -> None:
    """A solver that crashes at once has a short time, and only its status shows that."""
    numbers = outcome.numbers[outcome.column.codes]
    if kind_of([outcome]) != "numbers" or (top := distinct_numbers([outcome])).size < 2:
        return
    for each in others:
        failed = each.failures[each.column.codes] & ~outcome.failures[outcome.column.codes]
        if count := int((failed & (numbers != top[-1])).sum()):
            guess.remarks.append(
                f"{each.column.name!r} marks {counted(count, 'failure')} that {outcome.column.name!r} does not show. "
                "Write the worst outcome into those rows first."
            )


def _treatment(columns: list[Outcomes], is_interpreted: bool) -> Outcomes | None:
    few = [each for each in columns if np.count_nonzero(each.column.counts) <= MAX_TREATMENTS]
    words = [each for each in few if kind_of([each]) == "words"]
    drugs = [each for each in words if mostly_suggest(each.column.values[1:].to_list(), "antibiotic")]
    explained = [*columns[:1], *_called(words, "identifier", "organism", "baseline", "date")]
    unexplained = [each for each in words if each not in explained]
    found = _called(words, "treatment") or _called(few, "treatment") or drugs
    return next(iter(found or (unexplained[-1:] if is_interpreted else [])), None)


def _is_complete(column: Column, rows: Flags) -> bool:
    return not column.among(MISSING_WORDS)[column.codes[rows]].any()


def _kinds(columns: Sequence[Outcomes], rows: Flags | None) -> int:
    """The number of different combinations that these rows hold."""
    return len(distinct_rows(*(each.column.codes[slice(None) if rows is None else rows, None] for each in columns))[0])


def _is_steady(each: Outcomes, key: list[Outcomes], rows: Flags) -> bool:
    """Whether a column's value seldom changes within a subject."""
    rows = rows & each.filled[each.column.codes]
    return bool(rows.any()) and _kinds([*key, each], rows) <= 1.05 * _kinds(key, rows)


def _key(columns: list[Outcomes], treatment: Outcomes, tried: Flags, are_isolates: bool) -> list[Outcomes]:
    """The identifier under which the fewest results are repeats, with what else tells isolates apart."""
    identifiers = _called(columns, "identifier") or columns[:1]
    key = [max(identifiers, key=lambda each: (_kinds([each, treatment], tried), _kinds([each], tried)))]
    for each in _called(columns, "organism")[:1] if are_isolates else ():
        key += [each] if _kinds([*key, each], tried) > _kinds(key, tried) else []
    for each in _called(columns, "date", "identifier", "baseline") if are_isolates else ():
        # A column must resolve repeats, and not merely split the results of one isolate.
        resolved = _kinds([*key, each, treatment], tried) - _kinds([*key, treatment], tried)
        if 0 < _kinds([*key, each], tried) - _kinds(key, tried) <= resolved:
            key.append(each)
    return key


def _wide(table: Table, columns: dict[int, Outcomes], named: list[Outcomes], guess: Guess) -> bool:
    others = _row_subject(named, guess)
    unused = _called(others, "screen", "form status")
    taken = {place for place, each in columns.items() if each in unused or (each in named and each not in others)}
    open_columns = {place: each for place, each in columns.items() if place not in taken}
    request = next(iter(columns.values())).request
    found = Headings(table.source, set(table.columns) - set(open_columns), request).unasked(open_columns)
    names = {columns[place]: name for place, name in found.items() if not is_unnamed(name)}
    likely = [
        each
        for each in names
        if each.filled.any() and not suggests(names[each], "identifier", "organism", "baseline", "date", "step")
    ]
    features: list[Outcomes] = []
    if any(kind_of([each]) == "susceptibility" for each in likely) or kind_of(likely) == "yes or no":
        strangers = strangers_among(likely, None)
        treatments = [each for each in likely if each not in strangers]
    else:
        treatments, features = numeric_family(likely)
    if len(treatments) < 2:
        return False
    chosen = [names[each] for each in treatments]
    rest = [each for each in others if each not in (*treatments, *unused)]
    guess.options["treatments"] = chosen
    guess.panel = {place: names[each] for place, each in columns.items() if each in treatments}
    _covariates([each for each in rest if each in features or _called([each], "organism", "baseline")], None, guess)
    if len(chosen) > _MOST_LISTED and not unused and len(rest) == len(guess.options.get("covariates", ())):
        guess.options["treatments"] = ["*"]
    if merges := tests_of_one_drug(chosen):
        guess.options["rename"] = merges
    if unused:
        guess.remarks.append(f"It leaves out {listed(_names(unused))} as screens or form statuses.")
    return scale_flags(treatments, chosen, guess.options, guess.remarks)


def _row_subject(columns: list[Outcomes], guess: Guess) -> list[Outcomes]:
    """Guess the subject and the group where each row is a subject. Returns the other columns."""
    first = [each for each in columns[:1] if kind_of([each]) == "words" and not _called([each], "organism", "baseline")]
    unique = [
        each
        for each in (*_called(columns, "identifier"), *first)
        if each.column.counts.max() == 1 and _is_complete(each.column, np.ones(len(each.table), bool))
    ]
    guess.options["subject"] = unique[0].column.name if unique else ""
    groups = _called(columns, "person") or ([] if unique else _called(columns, "identifier"))
    if groups := [each for each in groups if each.column.counts[1:].max(initial=0) > 1 and _kinds([each], None) > 1]:
        guess.options["group"] = groups[0].column.name
    return [each for each in columns if each not in (*unique[:1], *groups[:1])]


def _covariates(likely: list[Outcomes], rows: Flags | None, guess: Guess) -> None:
    """Those of the columns that vary, have few enough categories, and do not repeat an earlier one."""
    kept: list[Outcomes] = []
    for each in sorted(likely, key=lambda each: not _called([each], "organism")):
        count, name = _kinds([each], rows), each.column.name
        is_free_text = kind_of([each]) == "words" and count > max(_MOST_CATEGORIES, len(each.table) / 20)
        if not each.filled.any() or suggests(name, "identifier", "date", "outcome", "screen"):
            continue
        # Organisms are many, and worth naming even where there is just one.
        if (count < 2 or is_free_text) and not (suggests(name, "organism") and not _called(kept, "organism")):
            continue
        twins = (other for other in kept if _called([other], "organism", "baseline") and _kinds([other], rows) == count)
        if not any(_kinds([other, each], rows) == count < len(each.table) for other in twins):
            kept.append(each)
    if kept:
        guess.options["covariates"] = _names([each for each in likely if each in kept])
        guess.remarks.append("Keep only covariates that are known before the first trial, or just after it.")
