"""Tables with a row for each subject: which of the columns are treatments."""

import re
from collections.abc import Mapping

import numpy as np

from trynext.data.cells.headings import is_unnamed, suggests
from trynext.data.guessing import evidence
from trynext.data.guessing.calls import calls_of, chosen_call
from trynext.data.guessing.draft import Draft, Kind
from trynext.data.guessing.evidence import called
from trynext.data.guessing.families import numeric_family
from trynext.data.guessing.scale import add_scale, known_scale
from trynext.data.guessing.subjects import covariates, row_subject
from trynext.data.reading.drug_columns import Headings, Named
from trynext.data.reading.outcomes import Outcomes, kind_of
from trynext.data.reading.panel import strangers_among, tests_of_one_drug
from trynext.data.reading.raw_numbers import refuse_spreads
from trynext.data.sources.table import Table

_CODE = re.compile("[A-Z][A-Z0-9/]{0,2}")
_MOST_LISTED = 40
_FEWEST_COMPARED, _MOST_COMPARED = 20, 5_000


def guess_wide(table: Table, columns: dict[int, Outcomes], named: list[Outcomes], draft: Draft) -> bool:
    others = row_subject(named, draft)
    unused = called(others, "screen", "form status")
    draft.explain("left out", unused, "named like a screen or a form's status")
    taken = {place for place, each in columns.items() if each in unused or (each in named and each not in others)}
    found, patterns = _one_for_each_drug(table, {at: each for at, each in columns.items() if at not in taken}, draft)
    names = {columns[place]: found[place] for place in sorted(found) if not is_unnamed(found[place])}
    likely = [
        each
        for each, name in names.items()
        if each.filled.any() and not suggests(name, "identifier", "organism", "baseline", "date", "step")
    ]
    features: list[Outcomes] = []
    if any(kind_of([each]) == "susceptibility" for each in likely) or kind_of(likely) == "yes or no":
        strangers = strangers_among(likely, None)
        treatments = _drugs_among({each: names[each] for each in likely if each not in strangers}, columns, draft)
        why = f"the cells are {'S, I and R' if kind_of(treatments) == 'susceptibility' else 'yes and no'}"
    elif len(graded := [each for each in likely if known_scale([each])]) > 1:
        treatments, why = graded, "the cells are grades of a known scale"
    else:
        refuse_spreads(likely)
        treatments, features, why = numeric_family(likely, draft)
    if len(treatments) < 2:
        return False
    chosen = [names[each] for each in treatments]
    rest = [each for each in others if each not in (*treatments, *unused)]
    # A pattern would bring back a column that was left out.
    is_whole = all(each in treatments for each in names if kind_of([each]) == "susceptibility")
    draft.options["treatments"] = chosen
    if patterns:
        draft.options["treatments"] = patterns[0] if is_whole else evidence.names_of(treatments)
    draft.explain("treatments", treatments, patterns[1] if patterns else why)
    draft.panel = {place: names[each] for place, each in columns.items() if each in treatments}
    covariates(rest, None, draft, features)
    if len(chosen) > _MOST_LISTED and not unused and len(rest) == len(draft.options.get("covariates", ())):
        draft.options["treatments"] = ["*"]
    if merges := tests_of_one_drug(chosen):
        draft.options["rename"] = merges
    return add_scale(treatments, chosen, draft)


def _one_for_each_drug(
    table: Table, columns: dict[int, Outcomes], draft: Draft
) -> tuple[Named, tuple[list[str], str] | None]:
    """The columns that may be treatments. Where drugs have several calls, also the names that choose one, and why."""
    if not columns:
        return {}, None
    headings = Headings(table.source, set(table.columns) - set(columns), next(iter(columns.values())).request)
    if not (kinds := headings.kinds(columns)):
        return headings.unasked(columns), None
    found = {kind: headings.asked(wanted, columns) for kind, wanted in kinds.items()}
    drugs = set.intersection(*(set(each.values()) for each in found.values()))
    places = {
        kind: sorted((at for at in each if each[at] in drugs), key=each.__getitem__) for kind, each in found.items()
    }
    if not drugs:
        return headings.unasked(columns), None
    kind, why = chosen_call({kind: calls_of([columns[at] for at in places[kind]]) for kind in kinds}, draft)
    # Drugs with a single column are of no kind.
    lone = headings.lone(columns)
    whole = {
        name: Kind([*kinds[name], *(drug for at, drug in lone.items() if at not in panel)], panel | lone)
        for name, panel in found.items()
    }
    draft.kinds = list(whole.values())
    return whole[kind].panel, (whole[kind].treatments, why)


def _drugs_among(names: dict[Outcomes, str], columns: Mapping[int, Outcomes], draft: Draft) -> list[Outcomes]:
    """Of columns that all hold S and R, or yes and no, those that are something that could be given."""
    calls = {each: calls_of([each])[:_MOST_COMPARED] for each in names}
    classes = [each for each, name in names.items() if evidence.is_class_of(name, list(names.values()))]
    classes += [each for each in names if not evidence.is_single_drug(names[each]) and _is_worst_of_others(each, calls)]
    draft.explain("left out", classes, "a summary of other columns, and no drug")
    kept = [each for each in names if each not in classes]
    coded = [each for each in kept if kind_of([each]) == "susceptibility" and _CODE.fullmatch(names[each])]
    known = [each for each in kept if each in coded or evidence.is_drug(names[each])]
    if len(known) < 2 or (kind_of(kept) == "susceptibility" and 2 * len(known) < len(kept)):
        return kept
    order = list(columns.values())
    first, last = order.index(known[0]), order.index(known[-1])

    def may_be_drug(each: Outcomes) -> bool:
        is_graded = each.meaning(("I",)).any() and each.cells(each.filled) == (calls_of([each]) >= 0).sum()
        return each in known or first < order.index(each) < last or bool(is_graded)

    draft.explain("left out", [each for each in kept if not may_be_drug(each)], "no known drug. Add it if it is one")
    return [each for each in kept if may_be_drug(each)]


def _is_worst_of_others(each: Outcomes, calls: Mapping[Outcomes, np.ndarray]) -> bool:
    own = calls[each]
    others = [other for key, other in calls.items() if key is not each]
    members = [other for other in others if not ((other >= 0) & (other < own)).any() and (other != own).any()]
    if len(members) < 2 or (own >= 0).sum() < _FEWEST_COMPARED or len(np.unique(own[own >= 0])) < 2:
        return False
    worst = np.min([np.where(other < 0, 3, other) for other in members], axis=0)
    return bool((worst == own)[own >= 0].all())
