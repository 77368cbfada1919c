"""Tables with one result in each row, and those with a pair of columns for each stage."""

import re
from collections.abc import Sequence

import numpy as np

from trynext.data.cells.headings import is_test_label, suggests
from trynext.data.cells.text import fold
from trynext.data.guessing import evidence
from trynext.data.guessing.calls import calls_of, chosen_call
from trynext.data.guessing.draft import Draft
from trynext.data.guessing.evidence import called, combinations, is_steady, names_of
from trynext.data.guessing.scale import add_scale, known_scale
from trynext.data.guessing.subjects import covariates, row_subject
from trynext.data.limits import MAX_TREATMENTS
from trynext.data.reading.failures import statuses
from trynext.data.reading.outcomes import Outcomes, kind_of
from trynext.data.reading.raw_numbers import refuse_spreads
from trynext.messages.errors import listed, refusal
from trynext.messages.notice import Names
from trynext.numerics.arrays import Flags

_STAGE = re.compile(r"[0-9]+|first|second|third|fourth|fifth", re.IGNORECASE)
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "fifth": 5}
_MOST_OUTCOMES = 4


def guess_stages(columns: list[Outcomes], draft: Draft) -> bool:
    """Numbered pairs of columns, such as drug1, response1, drug2 and response2."""
    series: dict[str, dict[int, Outcomes]] = {}
    for each in columns:
        if len(marks := _STAGE.findall(each.column.name)) == 1 and len(marks[0]) < 9:
            number = _ORDINALS.get(fold(marks[0])) or int(marks[0])
            series.setdefault(fold(_STAGE.sub(" ", each.column.name)), {})[number] = each
    treatments: dict[frozenset[int], dict[int, Outcomes]] = {}
    outcomes = dict(treatments)
    for shape, stages in series.items():
        words, members = re.findall(r"[^\W_]+", shape), list(stages.values())
        if kind_of(members) == "susceptibility" or suggests(shape, "outcome") or known_scale(members):
            outcomes[frozenset(stages)] = stages
        elif len(stages) > 1 and (shape == "a" or any(suggests(word, "treatment") for word in words)):
            treatments.setdefault(frozenset(stages), stages)
    numbered = [each for stages in series.values() if len(stages) > 1 for each in stages.values()]
    others = [each for each in columns if each not in numbered]
    numbers = next((sorted(key) for key in treatments if key in outcomes), None)
    if not numbers:
        for stages in treatments.values():
            _refuse_one_outcome(list(stages.values()), others)
        return False
    given, results = ([found[frozenset(numbers)][number] for number in numbers] for found in (treatments, outcomes))
    others = row_subject(others, draft)
    draft.assign("treatment", given, "numbered like stages")
    draft.assign("outcome", results, "numbered like the treatments")
    covariates(others, None, draft)
    return add_scale(results, [], draft)


def _refuse_one_outcome(stages: list[Outcomes], others: list[Outcomes]) -> None:
    are_arms = all(kind_of([each]) == "words" or each.filled.sum() <= _MOST_OUTCOMES for each in stages)
    if are_arms and (outcomes := called(others, "outcome")) and not called(others, "treatment"):
        raise refusal(
            "{stages} look like stages that share one final outcome, {outcome!r}. Each stage needs an outcome of its "
            "own, since the next treatment is chosen by how the last one went.",
            stages=Names(names_of(stages)),
            outcome=outcomes[-1].column.name,
        )


def guess_long(columns: list[Outcomes], draft: Draft) -> bool:
    columns = [each for each in columns if each.filled.any()]
    interpreted = [each for each in columns if kind_of([each]) == "susceptibility"]
    if any(evidence.is_drug(name) for name in names_of(interpreted)):
        return False
    treatment, why_treatment = _treatment([each for each in columns if each not in interpreted], interpreted)
    if treatment is None:
        return False
    rest = [each for each in columns if each is not treatment]
    outcome, why_outcome = _call(interpreted, draft) if interpreted else _outcome(rest, treatment, draft)
    if outcome is None:
        return False
    refuse_spreads([outcome])
    tried, rest = outcome.filled[outcome.column.codes], [each for each in rest if each is not outcome]
    if not (key := _key(rest, treatment, tried, are_isolates=bool(interpreted))):
        return False
    draft.assign("subject", key, "the rows that share it are about different treatments")
    draft.assign("treatment", [treatment], why_treatment)
    draft.assign("outcome", [outcome], why_outcome)
    draft.explain("left out", [each for each in interpreted if each is not outcome], "not the call that counts")
    # A laboratory's dates are not the order in which the drugs were given.
    if steps := _steps([each for each in rest if each not in key], key, tried, with_dates=not interpreted)[:1]:
        draft.assign("step", steps, "it orders a subject's rows")
    people = [each for each in called(rest, "person") if evidence.could_be_people(each)]
    subjects = combinations(key, tried)
    groups = [each for each in (*people, key[0]) if combinations([each], tried) < subjects]
    if groups := [each for each in groups if combinations([*key, each], tried) == subjects][:1]:
        draft.assign("group", groups, "several subjects share each value")
    traits = [each for each in rest if each not in (*steps, *groups, key[0]) and evidence.describes_subjects(each)]
    covariates([each for each in traits if is_steady(each, key, tried)], tried, draft)
    names = treatment.column.values.filter(treatment.column.take(tried).counts > 0).to_list()
    if screens := [name for name in names if suggests(name, "screen")]:
        draft.options["treatments"] = [name for name in names if name not in screens]
        draft.remarks.append(f"It leaves out {listed(screens)} as screens.")
    if kind_of([outcome]) == "numbers":
        _add_failures([each for each in rest if each not in (*key, *steps)], draft)
    pairs = combinations([*key, treatment], tried)
    # Where most treatments were repeated, that was the plan, and the first result alone would waste the rest.
    if not add_scale([outcome], names, draft, to_average=bool(tried.sum() >= 1.5 * pairs)):
        return False
    if not interpreted and pairs < tried.sum():
        several = "subjects have several results for one treatment"
        if draft.options.get("continuous"):
            draft.options["repeats"] = "mean"
            draft.explain("repeats", [], f"their mean, since {several}")
        else:
            draft.remarks.append(f"Some {several}. The earliest is kept, or else the worst.")
    return True


def _treatment(columns: list[Outcomes], interpreted: list[Outcomes]) -> tuple[Outcomes | None, str]:
    few = [each for each in columns if each.filled.sum() <= MAX_TREATMENTS]
    words = [each for each in few if kind_of([each]) == "words"]
    drugs = [each for each in words if evidence.holds_drugs(each) and not suggests(each.column.name, "baseline")]
    named = called(words, "treatment") or called(few, "treatment")
    if len(interpreted) > 1 and not (drugs or (named and any(map(is_test_label, names_of(interpreted))))):
        return None, ""
    if named or drugs:
        found = next((each for each in named if each in drugs), (named or drugs)[0])
        return found, "the cells name drugs" if found in drugs else "named like a treatment"
    explained = [*columns[:1], *called(words, "identifier", "date", "run status", "step")]
    words = [each for each in words if not (each in explained or evidence.describes_subjects(each))]
    words = [each for each in words if each.column.counts.max() > 1 and not evidence.holds_dates(each)]
    words = [each for each in words if not (known_scale([each]) or any(statuses([each.column])))]
    if not interpreted:
        is_log = any(known_scale([each]) for each in columns)
        words = [each for each in words if not is_steady(each, columns[:1], np.ones(len(each.table), bool))]
        words = [each for each in words if is_log or _share_tried(columns[:1], each) >= 0.9]
        words = words if len(words) == 1 else []
    return (words[-1], "it changes from row to row of one subject") if words else (None, "")


def _share_tried(key: Sequence[Outcomes], treatment: Outcomes) -> float:
    """The share of all pairs of a subject and a treatment that have a row. A planned comparison has most."""
    return combinations([*key, treatment]) / combinations(key) / int(treatment.filled.sum())


def _call(interpreted: list[Outcomes], draft: Draft) -> tuple[Outcomes, str]:
    # R and S also stand for routine and stat.
    kinds = ("outcome", "last call", "expert call", "first call")
    calls = [
        each
        for each in interpreted
        if is_test_label(each.column.name)
        or suggests(each.column.name, *kinds)
        or each.meaning(("I",)).any()
        or not evidence.is_complete(each, share=0.5)
    ]
    by_name = {each.column.name: each for each in calls or interpreted}
    name, why = chosen_call({name: calls_of([each]) for name, each in by_name.items()}, draft)
    return by_name[name], why


def _outcome(columns: list[Outcomes], treatment: Outcomes, draft: Draft) -> tuple[Outcomes | None, str]:
    every = columns
    columns = [each for each in every if not suggests(each.column.name, "identifier", "date", "antibiotic")]
    columns = [
        each for each in columns if not (suggests(each.column.name, "run status") and any(statuses([each.column])))
    ]
    numeric = [each for each in columns if kind_of([each]) in ("numbers", "yes or no")]
    named = [*called(columns, "outcome"), *called(numeric, "performance"), *called(numeric, "measurement")]
    found, why = [each for each in columns if known_scale([each])], "the cells are grades of a known scale"
    if not found:
        found, why = [each for each in named if not evidence.describes_subjects(each)], "named like an outcome"
        found = [each for each in found if each.filled.sum() > 1] or found
    everyone = np.ones(len(treatment.table), bool)
    key = [] if found else _key(every, treatment, everyone, are_isolates=False)
    # In a list of prescriptions, the numbers are doses and codes.
    if key and _share_tried(key, treatment) >= 0.6:
        others = [*key, *called(numeric, "step", "feature", "baseline")]
        numeric = [each for each in numeric if each not in others and not evidence.is_counter(each)]
        found = [each for each in numeric if not any(is_steady(each, by, everyone) for by in (key, [treatment]))]
        why = "it changes within a subject, and not with the treatment alone"
    # Each test in a table of laboratory values has a range of its own, and none is a treatment.
    if not suggests(treatment.column.name, "treatment") and not evidence.holds_drugs(treatment):
        found = [each for each in found if kind_of([each]) != "numbers" or _have_one_range(each, treatment)]
    if not 0 < len(found := list(dict.fromkeys(found))) <= _MOST_OUTCOMES:
        return None, ""
    return found[
        draft.ask("Which column is the outcome?", [f"{name!r} is the outcome" for name in names_of(found)])
    ], why


def _have_one_range(outcome: Outcomes, treatment: Outcomes) -> bool:
    numbers, codes = outcome.row_numbers, treatment.column.codes
    known = ~np.isnan(numbers)
    ranges = [evidence.central_range(numbers[known & (codes == code)]) for code in np.unique(codes[known])]
    return max(low for low, _ in ranges) <= min(high for _, high in ranges)


def _key(columns: list[Outcomes], treatment: Outcomes, tried: Flags, are_isolates: bool) -> list[Outcomes]:
    """The identifier under which the fewest results are repeats, with what else tells isolates apart."""
    columns = [each for each in columns if evidence.is_complete(each, tried)]
    columns = [each for each in columns if each.column.take(tried).counts.max() > 1]
    unexplained = [each for each in columns if each not in called(columns, "step", "date", "counter")]
    identifiers = [each for each in called(columns, "identifier") if each not in called(columns, "organism")]
    if not (identifiers := identifiers or unexplained[:1]):
        return []
    key = [max(identifiers, key=lambda each: (combinations([each, treatment], tried), combinations([each], tried)))]
    for each in evidence.organisms(columns)[:1] if are_isolates else ():
        key += [each] if combinations([*key, each], tried) > combinations(key, tried) else []
    for each in called(columns, "date", "identifier", "baseline") if are_isolates else ():
        # A column must resolve repeats, and not merely split the results of one isolate.
        resolved = combinations([*key, each, treatment], tried) - combinations([*key, treatment], tried)
        if 0 < combinations([*key, each], tried) - combinations(key, tried) <= resolved:
            key.append(each)
    return key


def _steps(columns: list[Outcomes], key: Sequence[Outcomes], tried: Flags, with_dates: bool) -> list[Outcomes]:
    """The columns that may order a subject's rows, the finest first: a period before the cycle that holds it."""
    dates = [each for each in columns if suggests(each.column.name, "date") or evidence.holds_dates(each)]
    dates = [each for each in dates if not suggests(each.column.name, "end") and not is_steady(each, key, tried)]
    counted = sorted(called(columns, "step"), key=lambda each: -combinations([*key, each], tried))
    return [each for each in (*counted, *dates * with_dates) if evidence.is_complete(each, tried, share=0.9)]


def _add_failures(columns: list[Outcomes], draft: Draft) -> None:
    for each in columns:
        for status in statuses([each.column]):
            failed = status.failed
            if status.unclear:
                which = f"{listed(status.unclear)} in {each.column.name!r}"
                answers = [f"a run with {which} failed", f"a run with {which} did not fail"]
                failed = failed if draft.ask(f"Did the runs with {which} fail?", answers) else failed + status.unclear
            if failed:
                draft.options.setdefault("failed", {})[each.column.name] = failed
                draft.explain("failed", [each], "a run that failed counts as the worst, whatever its number")
