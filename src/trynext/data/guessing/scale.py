"""Of what kind the outcomes are, and which end is good."""

import math
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from trynext.data.cells.headings import names_a_bad_thing, suggests
from trynext.data.cells.text import fold, number_text, unaccented
from trynext.data.guessing.draft import Draft
from trynext.data.guessing.evidence import are_drugs, names_of
from trynext.data.reading.hints import tally
from trynext.data.reading.levels import doubt_about
from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.data.reading.raw_numbers import refuse_raw_tests
from trynext.numerics.arrays import Floats

MOST_CODES = 4

# Each runs from worst to best. The spellings of one grade stand between bars.
_SCALES = [
    {word: rank for rank, grade in enumerate(scale.split(", ")) for word in grade.split("|")}
    for scale in (
        "pd|progressive disease|clinical progressive disease|progression|progress|progresion|progressione, "
        "sd|stable disease|stable|no change|nc|stabil|stabile erkrankung|maladie stable|enfermedad estable, "
        "mr|minimal response|minor response, "
        "pr|partial response|partial remission|partielle remission|teilremission|reponse partielle|respuesta parcial, "
        "vgpr|very good partial response, cri|cru, "
        "cr|complete response|complete remission|komplette remission|vollremission|reponse complete"
        "|respuesta completa, scr|stringent complete response",
        "failure|failed|fail|treatment failure|versagen|echec|fracaso, partial, "
        "improved|improvement|gebessert|amelioration|mejoria, success|erfolg|succes|exito, "
        "cure|cured|clinical cure|geheilt|guerison|curacion",
        "no response|non-response|nonresponse|non-responder, partial response|moderate response, "
        "response|responder|good response, complete response, remission",
        "very much worse, much worse, worse|worsened, minimally worse, unchanged|same|no change, minimally improved, "
        "better|improved, much improved|much better, very much improved",
        "very poor, bad, poor, fair|moderate, good, very good, excellent",
        "no relief, slight relief|some relief, moderate relief, good relief, complete relief",
    )
]


def known_scale(columns: Sequence[Outcomes]) -> list[list[str]]:
    """The grades that the cells hold, worst first and each in all its spellings, if most are of one usual scale."""
    if kind_of(columns) != "words" or any(each.filled.sum() > 30 for each in columns):
        return []
    counts = dict(tally([(each, each.filled) for each in columns]))
    for scale in _SCALES:
        ranks = {text: scale[key] for text in counts if (key := unaccented(fold(text))) in scale}
        if len(set(ranks.values())) > 1 and sum(counts[text] for text in ranks) >= 0.8 * sum(counts.values()):
            return [[text for text in ranks if ranks[text] == rank] for rank in sorted(set(ranks.values()))]
    return []


def _cells(columns: Sequence[Outcomes]) -> Floats:
    return np.concatenate([each.row_numbers[(each.filled & each.is_number)[each.column.codes]] for each in columns])


def time_limit(columns: Sequence[Outcomes]) -> float | None:
    """The largest number, if so many cells hold just that one that it seems to be a time limit."""
    cells = _cells(columns)
    top = cells.max(initial=0)
    # Percentages and scores have a top too, but the other results then come close to it.
    is_pile = top > 20 and top != 100 and (cells == top).sum() > max(1, len(cells) / 50)
    below = cells[cells < top]
    is_limit = is_pile and top % 10 == 0 and (cells == top).sum() > 2 * (below >= 0.95 * top).sum()
    return float(top) if is_limit and 2 * (below < top / 2).sum() > len(below) else None


def add_scale(columns: Sequence[Outcomes], treatments: Sequence[str], draft: Draft, to_average: bool = False) -> bool:
    """Add what orders the outcomes. False if they cannot be used. Scores are measurements if they are `to_average`."""
    kind, options = kind_of(columns), draft.options
    if grades := known_scale(columns):
        options["levels"] = [first for first, *_ in grades]
        options["recode"] = {other: first for first, *others in grades for other in others}
        draft.explain("scale", [], f"a usual scale, on which {grades[-1][0]!r} is best")
    elif kind == "yes or no":
        options["lower_is_better"] = _is_low_good(columns, ("yes is good", "no is good"), draft)
    elif kind == "numbers":
        numbers, failures = distinct_numbers(columns), tally([(each, each.failures) for each in columns])
        of_drugs = are_drugs(treatments)
        refuse_raw_tests(columns, of_drugs)
        for each in columns if of_drugs or "failed" not in options else ():
            each.refuse_measurements()
        if of_drugs and 1 < len(numbers) <= MOST_CODES and not doubt_about(numbers):
            levels = list(map(number_text, numbers))
            answers = [f"the code {level} is best" for level in (levels[0], levels[-1])]
            is_rising = draft.ask("Which code means that a drug works? The file does not say.", answers)
            options["levels"] = levels if is_rising else levels[::-1]
            return True
        limit = None
        are_averaged = to_average and len(numbers) > MOST_CODES
        if len(numbers) > 1 and (failures or are_averaged or doubt_about(numbers) or (numbers % 1).any()):
            limit = time_limit(columns)
            options["continuous"] = True
            draft.explain("scale", [], f"measurements, from {numbers[0]:g} to {numbers[-1]:g}")
        marks = [text for text, _ in failures] + [text for each in options.get("failed", {}).values() for text in each]
        has_time_outs = bool(limit) or any(fold(text).startswith(("time", "to", "tle", "t.", "t/")) for text in marks)
        is_low = _is_low_good(columns, ("large numbers are good", "small numbers are good"), draft, has_time_outs)
        if failures:
            worst = limit or (_above(numbers[-1]) if is_low else numbers[0])
            options["recode"] = {text: number_text(worst) for text, _ in failures}
            draft.explain("scale", [], f"a failure counts as {worst:g}")
        options["lower_is_better"] = is_low
    return True


def _is_low_good(
    columns: Sequence[Outcomes], answers: tuple[str, str], draft: Draft, has_time_outs: bool = False
) -> bool:
    """The `answers` say that high is good, and that low is."""
    names = names_of(columns)
    # Of a file's name, only a whole one such as error.csv says what the cells are.
    stem = PurePath(columns[0].table.source.name).name.partition(".")[0]
    for words, why in ((names, "by the name of the column"), ([stem] * stem.isalpha(), "by the name of the file")):
        is_bad = all(names_a_bad_thing(name) for name in words)
        is_good = words is names and all(suggests(name, "good thing") for name in words)
        # To respond is good, but a measured response may be a blood pressure.
        is_good = is_good and not (kind_of(columns) == "numbers" and any("respons" in fold(name) for name in names))
        if words and is_bad != is_good and not any(suggests(name, "turned around") for name in words):
            return _settled(is_bad, answers, why, draft)
    # A time-out may also end a run whose outcome is a score.
    if has_time_outs and (len(names) > 1 or suggests(names[0], "performance") or time_limit(columns)):
        return _settled(True, answers, "these look like run times, with time-outs", draft)
    return bool(draft.ask("Which end is good? The file does not say.", answers))


def _settled(is_low: bool, answers: tuple[str, str], why: str, draft: Draft) -> bool:
    draft.explain("scale", [], f"{answers[is_low]}: {why}")
    return is_low


def _above(number: float) -> float:
    """The next number of one significant digit."""
    unit = 10.0 ** math.floor(math.log10(number)) if number > 0 else 1.0
    return float(f"{(number // unit + 1) * unit:.1g}")
