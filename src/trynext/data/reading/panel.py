"""The treatments of a wide table, and the tables that only look like one."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from trynext.data.cells import codes
from trynext.data.cells.column import Column
from trynext.data.cells.headings import is_unnamed, mostly_suggest, suggests, whonet_drug
from trynext.data.cells.text import fold
from trynext.data.limits import MAX_TREATMENTS
from trynext.data.options import joined_list
from trynext.data.reading.drug_columns import Headings
from trynext.data.reading.hints import refuse_unknown
from trynext.data.reading.levels import refuse_cut_labels
from trynext.data.reading.outcomes import UNKNOWN, Outcomes, distinct_numbers, kind_of
from trynext.data.reading.raw_numbers import refuse_spreads
from trynext.data.reading.renaming import new_names
from trynext.data.reading.roles import Roles, wanted_treatments
from trynext.data.request import Request
from trynext.data.scale import Scale
from trynext.data.sources.table import Table
from trynext.messages.errors import InputError, listed, refusal
from trynext.messages.notice import Names, Notice, Public, settings_to_paste
from trynext.messages.setting import Setting

# Numbers under these names could pass for outcomes, but hardly ever are a treatment's.
_NO_TREATMENT = re.compile(
    r"(.*[ _.-])?(id|identifier|index|age|sex|gender|year|date)"
    r"|patient|isolate|mrn|drug|antibiotic|arm|action|result|response|period|visit|day|time|group|site|ward"
    r"|total|sum|count|mean|average|best|attempt|fold|split|label|success|cured|died|death|male|female"
)
_TURN = Notice("--transposed, which turns the table")
_MOST_OFFERED = 100
_WIDEST_ZONE = 50
_MOST_DILUTIONS = 5
_FORM_STATES = {"", "0", "1", "2", "incomplete", "unverified", "complete"}
_FEWEST_SUMMED = 5


def treatment_columns(table: Table, roles: Roles, scale: Scale | None, request: Request) -> list[tuple[str, Outcomes]]:
    """The columns of outcomes in the order of their treatments' names, of which several may be the same."""
    source, subject = table.source, None if roles.subject is None else table[roles.subject]
    if not roles.panel and not (request.cases and scale):
        raise InputError(f"{source.name} has no column left for outcomes: {listed(source.header)}.")
    columns = {place: Outcomes.of(table, table[place], request, not roles.guessed) for place in roles.panel}
    if not request.schema and (roles.guessed or not scale):
        refuse_summary(table, list(columns.values()), has_scale=bool(scale))
    headings = Headings(source, set(range(len(source.header))).difference(roles.panel), request)
    if roles.guessed:
        named = headings.unasked(_without_form_states(columns, request))
        kept = _outcome_columns({columns[place]: name for place, name in named.items()}, subject, scale, request)
        named = {place: name for place, name in named.items() if columns[place] in kept}
    else:
        named = headings.asked(wanted_treatments(request), columns)
        _refuse_column_of_drugs(named, columns, subject)
    if not named and not request.cases:
        raise InputError(f"{source.name} holds no result for {listed(wanted_treatments(request))}.")
    if len(named) > MAX_TREATMENTS:
        raise refusal(
            "--treatments matches {count:,} treatments, and the limit is {limit:,}.",
            count=len(named),
            limit=MAX_TREATMENTS,
        )
    for key, count in Counter(map(fold, named.values())).items():
        if count > 1:
            source.find(key)
    if subject and not request.schema and looks_transposed(subject, list(named.values())):
        request.notes.warn(
            "The rows look like treatments, and the columns like subjects. If so, give {turn}.", turn=_TURN
        )

    # `--rename` may name a column or its drug.
    keys = {place: (fold(source.header[place]), fold(name)) for place, name in named.items()}
    new = new_names({key for pair in keys.values() for key in pair}, request, "the header")
    request.notes.recode(sum(not new.keys().isdisjoint(pair) for pair in keys.values()), Public("columns renamed"))
    names = {place: new.get(heading) or new.get(drug) or named[place] for place, (heading, drug) in keys.items()}
    return [(names[place], columns[place]) for place in sorted(names, key=lambda at: (fold(names[at]), names[at]))]


def looks_transposed(labels: Column, header: Sequence[str]) -> bool:
    """Whether a column's cells are more like treatments than the names in the header are."""
    if not _is_unique(labels) or len(labels.values) > MAX_TREATMENTS:
        return False
    are_drugs = suggests(labels.name, "treatment") or mostly_suggest(labels.values[1:].to_list(), "antibiotic")
    return are_drugs and not mostly_suggest(header, "antibiotic")


def refuse_summary(table: Table, columns: Sequence[Outcomes], has_scale: bool) -> None:
    """Refuse a cumulative antibiogram: a row for each organism or drug, and percentages."""
    counts = [each for each in columns if suggests(each.column.name, "count")]
    shares = [each for each in columns if each not in counts and each.filled.any() and _holds_percentages(each)]
    if not shares or (has_scale and not counts) or any(kind_of([each]) == "susceptibility" for each in columns):
        return
    is_marked = any(_is_marked_as_percentage(each.column) for each in shares)
    # With a row for each organism and drug, neither is in just one row.
    labels = [column for column in table.columns.values() if (is_marked and counts) or _is_unique(column)]
    has_organisms = any(suggests(column.name, "organism") for column in labels)
    has_drugs = any(mostly_suggest(column.values[1:50].to_list(), "antibiotic") for column in labels)
    under_drugs = mostly_suggest([each.column.name for each in shares], "antibiotic")
    numbers = distinct_numbers(shares)
    top = numbers.max(initial=0)
    are_shares = is_marked or top > _WIDEST_ZONE or (under_drugs and top <= 1 and len(numbers) > _MOST_DILUTIONS)
    if (has_organisms or has_drugs or (under_drugs and (counts or is_marked))) and are_shares:
        raise InputError(
            f"{table.source.name} looks like a summary antibiogram. Percentages cannot be used, since they do not show "
            "which results go together in one isolate. A row for each isolate is needed, with its S, I or R for each "
            "drug."
        )


def _is_unique(column: Column) -> bool:
    return bool(column.counts[1:].max(initial=0) <= 1)


def _is_marked_as_percentage(column: Column) -> bool:
    return "%" in column.name or suggests(column.name, "percentage") or bool(column.matching("%").any())


def _holds_percentages(each: Outcomes) -> bool:
    is_share = each.column.matching(r"^(?:100|[0-9]{1,2})(?:[.,][0-9]+)? ?%?\*?(?: ?\([n= 0-9/]+\))?$")
    return 2 * each.cells(each.filled & is_share) > each.cells(each.filled)


def _without_form_states(columns: dict[int, Outcomes], request: Request) -> dict[int, Outcomes]:
    """REDCap adds a column that says whether each form is complete, in codes that could pass for outcomes."""
    states = [
        place
        for place, each in columns.items()
        if suggests(each.column.name, "form status") and set(each.table[place].keys) <= _FORM_STATES
    ]
    if states and len(states) < len(columns):
        request.notes.drop(len(states), Public("columns of a form's status"))
        names = Names([columns[place].column.name for place in states])
        request.notes.warn(
            "Left out {names} as a form's status. To use such a column, name it in --treatments.",
            app="Left out {names} as a form's status. To use such a column, mark it as --treatments.",
            names=names,
        )
        return {place: each for place, each in columns.items() if place not in states}
    return columns


def _outcome_columns(
    names: dict[Outcomes, str], subject: Column | None, scale: Scale | None, request: Request
) -> list[Outcomes]:
    """The remaining columns that are not empty, provided that all of them hold outcomes."""
    columns = list(names)
    source = columns[0].table.source
    filled = [each for each in columns if (each.filled.any() or (scale and each.cells(each.levels(scale) >= 0)))]
    for each in filled:
        if is_unnamed(names[each]) and not _is_row_index(each):
            problem = Notice("is in a column without a name. Name the column, or give --header-row or --treatments.")
            each.table.refuse(each.column, each.filled, problem)
    named = [each for each in filled if not is_unnamed(names[each])]
    request.notes.drop(len(filled) - len(named), Public("unnamed columns of row numbers"))
    empty = [names[each] for each in columns if each not in filled and not is_unnamed(names[each])]
    if not named:
        raise InputError(f"{source.name} holds no result. Its columns are {listed(source.header)}.")
    if empty:
        request.notes.drop(len(empty), Public("columns without any result"))
        request.notes.warn("Left out columns without any result: {names}.", names=Names(empty))
    if len(named) > 1 and all(codes.standard_word(fold(names[each])) for each in named):
        raise refusal(
            "{source} has no header row: its first row holds outcomes. Add column names, or give --header-row.",
            source=source.name,
        )
    refuse_spreads(named)
    if scale is None:
        refuse_cut_labels(named)
    if strangers := strangers_among(named, scale):
        fitting = [each for each in named if each not in strangers]
        if strangers[0] is named[0] and fitting and looks_transposed(named[0].column, list(names.values())):
            raise refusal(
                "The rows of {source} look like treatments. If they are, give {turn}.", source=source.name, turn=_TURN
            )
        _refuse_long_table(named, fitting, subject)
        if scale and not fitting:
            refuse_unknown(named[-1:], scale)
        if not (scale and scale.takes_any_number) and kind_of(strangers) == "numbers":
            for each in strangers:
                each.refuse_measurements()
        raise _question({each: names[each] for each in fitting}, strangers, scale)
    if scale and scale.takes_any_number and any(each.cells(each.is_number) for each in named):
        every = Names([names[each] for each in named], 12)
        request.notes.warn(
            "Every remaining column counts as a treatment: {every}. Choose with --treatments.",
            app="Every remaining column counts as a treatment: {every}. Mark any other as “Not used”.",
            every=every,
        )
    if screens := [names[each] for each in named if suggests(names[each], "screen")]:
        request.notes.warn(
            "{names} counts as a treatment. If it is a screen, choose with --treatments.",
            app="{names} counts as a treatment. If it is a screen, mark it as “Not used”.",
            names=Names(screens),
        )
    return named


def warn_of_other_treatments(spare: list[Outcomes], scale: Scale, request: Request) -> None:
    """Name the columns that hold outcomes but are not among a policy's treatments."""
    names = []
    for each in spare:
        name = each.column.name
        if is_unnamed(name) or _NO_TREATMENT.fullmatch(fold(name)):
            continue
        # A column that is not read must not stop the reading.
        with suppress(InputError):
            levels = each.levels(scale)
            if each.cells(levels >= 0) and not each.cells(levels == UNKNOWN):
                names.append(name)
    if names:
        request.notes.warn(
            "Left out columns that look like treatments that the policy does not know: {names}.", names=Names(names)
        )


@np.errstate(over="ignore", invalid="ignore")
def warn_of_sums(columns: list[Outcomes], request: Request) -> None:
    """Name a row without a label that holds the sum of all the others."""
    table = columns[0].table
    if len(table) < _FEWEST_SUMMED:
        return
    sums = np.ones(len(table), bool)
    for each in columns:
        total = np.nansum(each.numbers * each.column.counts)
        sums &= np.isclose(2 * each.numbers, total, rtol=1e-6, atol=0)[each.column.codes]
        if not sums.any():
            return
    if sums.sum() == 1 and (len(columns) > 1 or sums[-1]):
        request.notes.warn(
            "Row {row} holds the sum of the other rows. If it is a total, remove it.", row=table.rows[sums.argmax()]
        )


def warn_of_tests_of_one_drug(names: tuple[str, ...], request: Request) -> None:
    """WHONET has a column for each method and potency, such as `AMP_ND10` and `AMP_EE`."""
    # Rules merge such columns themselves.
    if (merges := tests_of_one_drug(names)) and not (request.options.rules or request.remembered.rules):
        flags = Setting("--rename", tuple((Public(name), Public(drug)) for name, drug in merges.items()))
        request.notes.warn(
            "{names} count as separate treatments, though some are tests of the same drug. Choose one for each drug "
            "with --treatments, or merge them with {flags}",
            app="{names} count as separate treatments, though some are tests of the same drug. Keep one for each drug, "
            "or merge them under --rename.",
            names=Names(list(merges), 12),
            flags=flags,
        )


def tests_of_one_drug(names: Sequence[str]) -> dict[str, str]:
    """The drug of each of WHONET's names whose drug has another too."""
    drugs = {name: drug for name in names if (drug := whonet_drug(name))}
    tests = Counter(map(fold, drugs.values()))
    return {name: drug for name, drug in drugs.items() if tests[fold(drug)] > 1}


def _is_row_index(each: Outcomes) -> bool:
    return each.column.counts.max() == 1 and bool(each.is_number[each.filled].all())


def strangers_among(columns: list[Outcomes], scale: Scale | None) -> list[Outcomes]:
    """The columns that do not hold outcomes like the rest."""
    kinds = {each: kind_of([each]) for each in columns}
    if scale:
        levels = {each: each.levels(scale) for each in columns}
        fitting = [each for each in columns if each.cells(levels[each] == UNKNOWN) <= each.cells(levels[each] >= 0)]
    else:
        ranking = Counter(kind for kind in kinds.values() if kind not in ("", "words"))
        usual = "susceptibility" if "susceptibility" in ranking else max(ranking, key=ranking.__getitem__, default="")
        fitting = [each for each in columns if kinds[each] in (usual or "words", "")]
        if not usual and not _share_words(fitting):
            fitting = []
    fitting += _with_unknown_codes([each for each in columns if each not in fitting], fitting, scale)
    numeric = [each for each in fitting if kinds[each] == "numbers"]
    plain = [each for each in fitting if kinds[each] in ("numbers", "yes or no") or each.changes]
    odd = {each for each in plain if _NO_TREATMENT.fullmatch(fold(each.column.name))}
    if scale is None or scale.takes_any_number:
        odd |= _out_of_range(numeric)
    return [each for each in columns if each in odd or each not in fitting]


def _with_unknown_codes(others: list[Outcomes], fitting: list[Outcomes], scale: Scale | None) -> list[Outcomes]:
    """The columns that hold outcomes, though mostly in codes that are not known. To leave them out would hide those."""
    kind = kind_of(fitting)
    seen = {key for each in fitting for place, key in each.words.items() if each.filled[place]}

    def fits(each: Outcomes) -> bool:
        if scale:
            known = each.levels(scale) >= 0
        else:
            known = each.is_number if kind == "numbers" else each.meaning(codes.SUSCEPTIBILITY + codes.YES_NO)
        known = (known | each.failures | each.column.among(seen)) & each.filled
        return 5 * each.cells(known) >= each.cells(each.filled)

    return [each for each in others if (scale or fitting) and kind_of([each]) == "words" and fits(each)]


def _share_words(columns: list[Outcomes]) -> bool:
    return bool(set.intersection(*(set(each.column.keys.filter(each.filled)) for each in columns)))


@np.errstate(over="ignore", invalid="ignore")
def _out_of_range(columns: list[Outcomes]) -> set[Outcomes]:
    """The columns of numbers, such as a dose or a count, whose cells are mostly far from those of all the others."""
    if len(columns) < 3:
        return set()
    spans = np.array([(np.nanmin(each.numbers[each.filled]), np.nanmax(each.numbers[each.filled])) for each in columns])
    low, high = np.median(spans, axis=0)
    margin = max(high - low, 1)
    return {
        each
        for each in columns
        if 2 * each.cells((each.numbers < low - margin) | (each.numbers > high + margin)) > each.cells(each.filled)
    }


def _question(fitting: dict[Outcomes, str], strangers: list[Outcomes], scale: Scale | None) -> InputError:
    first = strangers[0]
    others = f" Nor do {listed([each.column.name for each in strangers[1:]])}." if len(strangers) > 1 else ""
    likely = [name for name in fitting.values() if not suggests(name, "screen", "identifier", "baseline")]
    if not likely:
        treatments: object = Notice("--treatments") if scale else Notice("--treatments and their levels with --levels")
    elif kind_of(list(fitting)) == "susceptibility" and len(likely) <= _MOST_OFFERED:
        # Only S, I and R are sure enough to offer a list that is ready to paste.
        treatments = Setting("--treatments", joined_list(likely))
    else:
        treatments = Notice("--treatments")
    problem = Notice(
        "shows that this column does not hold a treatment's outcomes.{others} Give such columns a part with --subject "
        "or --covariates, or name the treatments with {treatments}. If each row is one result, name the columns with "
        "--subject, --treatment and --outcome.",
        others=others,
        treatments=treatments,
    )
    return first.table.fault(first.column, first.filled[first.column.codes], problem)


def _refuse_column_of_drugs(named: dict[int, str], columns: dict[int, Outcomes], subject: Column | None) -> None:
    """In a long table, `Antibiotic` and then `SIR` are headed as a drug and its interpretation are."""
    for place, name in named.items():
        before = columns.get(place - 1)
        if before and before.column.name == name and kind_of([before]) == "words":
            drugs = before.column
            if suggests(name, "treatment") or mostly_suggest(drugs.values[1:50].to_list(), "antibiotic"):
                raise _long_table(before.table, subject, drugs, columns[place].column)


def _refuse_long_table(columns: list[Outcomes], fitting: list[Outcomes], subject: Column | None) -> None:
    """Ask for the three flags if a table without a treatment column seems to hold one result in each row.

    Of the remaining `columns`, the `fitting` ones could hold outcomes.
    """
    interpreted = [each for each in fitting if kind_of([each]) == "susceptibility"]
    if len(interpreted) > 1 or len(columns) + (subject is not None) < 3:
        return
    treatment = next((each.column for each in columns if suggests(each.column.name, "treatment")), None)
    named = [each for each in columns if treatment and suggests(each.column.name, "outcome")]
    alone = fitting if len(fitting) == 1 and (treatment or kind_of(fitting) != "numbers") else []
    outcomes = interpreted or named or alone
    if not outcomes:
        return
    outcome = outcomes[0].column
    others = [each.column for each in columns if each.column not in (treatment, outcome)]
    # Of a patient and an isolate, the isolate is the subject. A row's own number would part its results.
    identifiers = [column for column in others if suggests(column.name, "identifier")]
    if treatment and np.count_nonzero(treatment.counts) > 1:
        identifiers = [column for column in identifiers if not _is_unique(column)] or identifiers
    subject = subject or max(identifiers, key=lambda column: np.count_nonzero(column.counts), default=None)
    raise _long_table(columns[0].table, subject, treatment, outcome)


def _long_table(table: Table, subject: Column | None, treatment: Column | None, outcome: Column) -> InputError:
    parts = {"--subject": subject, "--treatment": treatment, "--outcome": outcome}
    flags = settings_to_paste(Setting(flag, column.name if column else "COLUMN") for flag, column in parts.items())
    source = table.source
    return refusal(
        "{source} seems to hold one result in each row, so name its columns, perhaps with {flags}. They are {names}. "
        "If it is no long table, but has a column for each treatment, name those with --treatments.",
        source=source.name,
        flags=flags,
        names=Names([name for name in source.header if name], 20),
    )
