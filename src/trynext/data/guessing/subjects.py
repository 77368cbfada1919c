"""Who a row is about, which subjects belong together, and what describes them."""

from collections.abc import Sequence

from trynext.data.cells.headings import suggests
from trynext.data.guessing import evidence
from trynext.data.guessing.draft import Draft
from trynext.data.guessing.evidence import called, combinations, describes_subjects, names_of
from trynext.data.reading.outcomes import Outcomes, kind_of
from trynext.numerics.arrays import Flags

_MOST_CATEGORIES = 50
_FEWEST_SETS = 5


def row_subject(columns: list[Outcomes], draft: Draft) -> list[Outcomes]:
    """Guess the subject and the group where each row is a subject. Returns the other columns."""
    first = [each for each in columns[:1] if kind_of([each]) == "words" and not describes_subjects(each)]
    identifiers = [each for each in (*called(columns, "identifier"), *first) if not describes_subjects(each)]
    key = [each for each in identifiers if each.column.counts.max() == 1 and evidence.is_complete(each)][:1]
    why = "a different value in each row" if key else "no column tells the rows apart, so each row is one"
    groups = called(columns, "person") or ([] if key else called(identifiers, "identifier"))
    groups = [each for each in groups if each.column.counts[1:].max(initial=0) > 1 and evidence.could_be_people(each)]
    counters = [] if key else [each for each in columns if evidence.is_counter(each) and each not in identifiers]
    for each in identifiers if counters else ():
        if evidence.is_complete(each) and combinations([each, *counters]) == len(each.table):
            key, why = [each, *counters], "with the counters, it tells the rows apart"
            groups = [each] if each.filled.sum() >= _FEWEST_SETS else groups
            break
    draft.assign("subject", key, why)
    if groups:
        draft.assign("group", groups[:1], "several subjects share each value")
    return [each for each in columns if each not in (*key, *groups[:1])]


def covariates(
    columns: Sequence[Outcomes], rows: Flags | None, draft: Draft, features: Sequence[Outcomes] = ()
) -> None:
    """Those of the columns that describe the subjects, vary, have few categories, and do not repeat an earlier one."""
    reasons = {each: describes_subjects(each) for each in columns} | dict.fromkeys(features, "unlike the outcomes")
    likely = [each for each in columns if reasons[each] and each.filled.any()]
    # A test's name, such as "urine culture", says again what the specimen was.
    specimens = [each for each in likely if evidence.holds_specimens(each)]
    likely = [each for each in likely if each not in specimens[1:] or suggests(each.column.name, "baseline")]
    organisms, kept = evidence.organisms(likely), list[Outcomes]()
    for each in dict.fromkeys([*organisms, *likely]):
        count, name = combinations([each], rows), each.column.name
        if suggests(name, "date", "outcome", "screen") or (suggests(name, "identifier") and each not in organisms):
            continue
        if evidence.names_people(each) and each not in organisms:
            draft.explain("left out", [each], "people's names, which a policy would store")
            continue
        is_free_text = kind_of([each]) == "words" and count > max(_MOST_CATEGORIES, len(each.table) / 20)
        # Organisms are many, and worth naming even where there is just one.
        if (count < 2 or is_free_text) and each not in organisms[:1]:
            continue
        twins = (other for other in kept if other not in features and combinations([other], rows) == count)
        if not any(combinations([other, each], rows) == count < len(each.table) for other in twins):
            kept.append(each)
    if not (kept := [each for each in likely if each in kept]):
        return
    draft.options["covariates"] = names_of(kept)
    for each in kept:
        draft.explain("covariates", [each], reasons[each])
    numeric = [each for each in kept if kind_of([each]) == "numbers" and each.filled.sum() > 2]
    if coded := [each for each in numeric if _holds_codes(each)]:
        draft.options["categorical"] = names_of(coded)
        draft.explain("categorical", coded, "the numbers are codes, and no amounts")
    draft.remarks.append("Keep only covariates that are known before the first trial, or just after it.")


def _holds_codes(each: Outcomes) -> bool:
    name, are_whole = each.column.name, not (each.numbers[each.filled & each.is_number] % 1).any()
    return are_whole and suggests(name, "organism", "coded") and not suggests(name, "amount")
