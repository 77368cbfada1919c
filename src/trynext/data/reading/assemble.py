"""Stage 5: one outcome for each subject and treatment, and their order, as a `Cohort`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.column import Codes, compacted
from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_CELLS
from trynext.data.options import ReadOptions
from trynext.data.reading.covariates import covariates_of
from trynext.data.reading.renaming import warn_of_renames
from trynext.data.reading.results import Results
from trynext.data.reading.subjects import Timeline, groups_of, identifiers
from trynext.data.reading.years import subject_dates
from trynext.data.request import Request
from trynext.data.scale import UNTRIED
from trynext.data.schema import Schema
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Count, Name, Names, Notice, Public
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows

_MOST_UNDATED = 0.1


def cohort_of(timeline: Timeline, request: Request) -> Cohort:
    """The subjects in an order, and with codes for their groups, that the order of the rows cannot change."""
    cohort = in_order_of_codes(timeline, request)
    if cohort.subjects is None:
        cohort = cohort.take(_content_order(cohort))
    alone = cohort.groups < 0
    groups = np.where(alone, cohort.groups.max() + np.cumsum(alone), cohort.groups)
    return replace(cohort, groups=compacted(groups)[1].astype(np.int64))


def in_order_of_codes(timeline: Timeline, request: Request) -> Cohort:
    roles, table, results, notes = timeline.roles, timeline.table, timeline.results, request.notes
    grid = _settle(results, timeline.subject, timeline.times.rank, _is_ordered(timeline, request), request)
    covariates = covariates_of(timeline, request)
    warn_of_renames(request)
    n = len(grid.outcomes)
    subjects = None if roles.subject is None else identifiers(table[roles.subject], timeline.first_rows(), notes)
    if roles.layout == "wide" and len(table) > n:
        notes.recode(len(table) - n, "rows merged with another of the same subject")
        notes.warn(
            "Merged {rows} with another of the same subject. If each row is a subject, add the columns that tell them "
            "apart to --subject, or give {no_subject} and name that column with --group.",
            app="Merged {rows} with another of the same subject. If each row is a subject, make the columns that tell "
            "them apart part of the ID, or mark the ID's column as --group instead.",
            rows=Count(len(table) - n, "row", among=len(table)),
            no_subject=Setting("--subject", ""),
        )
    groups, labels = np.full(n, -1), None
    if roles.group is not None:
        groups, labels = groups_of(table, table[roles.group], timeline.subject, notes)
    dates = (
        None
        if roles.date is None or request.cases
        else subject_dates(table, table[roles.date], timeline.subject, request)
    )
    options = _without_identifiers(timeline, request)
    scale = results.scale if grid.measurements is None or request.scale else results.scale.banded(grid.measurements)
    if scale.continuous and not (scale.cuts or request.schema):
        raise InputError(f"Every measurement in {table.source.name} is the same, so there is nothing to learn from.")
    return Cohort(
        schema=Schema(results.treatments, scale, covariates.categorical, covariates.numeric, request.rename),
        outcomes=grid.outcomes if grid.measurements is None else scale.bands(grid.measurements),
        measurements=grid.measurements,
        costs=grid.costs,
        dates=dates,
        steps=grid.steps,
        categories=covariates.categories,
        numbers=covariates.numbers,
        groups=groups,
        subjects=subjects,
        group_labels=labels,
        options=options,
        reading=notes.reading(roles.layout, table.count_read, grid.repeats, grid.conflicts),
        warnings=tuple(notes.warnings),
    )


def _without_identifiers(timeline: Timeline, request: Request) -> ReadOptions:
    """The options that a policy may remember and a report may show."""
    table, where = timeline.table, timeline.roles.where
    if not (request.options.where and table.personal):
        return request.options
    if not request.schema:
        names = Names([table[place].name for place in sorted(table.personal)])
        request.notes.warn(
            "The values of --where on {names} may identify somebody, so a policy will not keep them.", names=names
        )
    kept = tuple((table[place].name, values) for place, values in where.items() if place not in table.personal)
    return replace(request.options, where=kept)


def _content_order(cohort: Cohort) -> Ints:
    """An order for subjects without identifiers that does not depend on the order of the rows."""
    tables = [table for table in (cohort.numbers, cohort.measurements, cohort.costs) if table is not None]
    tables += [] if cohort.dates is None else [cohort.dates[:, None]]
    numbers = [np.unique(column, return_inverse=True)[1][:, None] for table in tables for column in table.T]
    kind = distinct_rows(cohort.outcomes, cohort.categories, *numbers, cohort.groups[:, None])[1]
    return np.argsort(kind, kind="stable")


def _is_ordered(timeline: Timeline, request: Request) -> bool:
    if timeline.roles.layout == "wide" or timeline.roles.step is None or request.cases:
        return False
    column, row = timeline.table[timeline.roles.step], timeline.results.row
    undated = timeline.times.missing[row]
    if undated.all():
        request.notes.warn(
            "The step column {column!r} is empty, so the data count as unordered.", column=Name(column.name)
        )
        return False
    if undated.any():
        unplaced = np.zeros(len(timeline.table), bool)
        unplaced[row[undated]] = np.bincount(timeline.subject[row])[timeline.subject[row[undated]]] > 1
        if 0 < unplaced.sum() <= _MOST_UNDATED * len(row):
            # To leave their subjects out would favour the short logs, which are those that went well.
            request.notes.warn(
                "{column!r} is missing for {results}, first in row {row}. Each counts as its subject's last trial.",
                column=Name(column.name),
                results=Count(int(unplaced.sum()), "result"),
                row=timeline.table.rows[unplaced.argmax()],
            )
        elif unplaced.any():
            problem = Notice(
                "leaves the order of a subject's results open. Fill it in, or give {no_step} for unordered data.",
                app="leaves the order of a subject's results open. Fill it in, or mark no column as --step for "
                "unordered data.",
                no_step=Setting("--step", ""),
            )
            raise timeline.table.fault(column, unplaced, problem)
    return True


@dataclass(frozen=True)
class Grid:
    """The arrays as in `Cohort`, and the numbers of pairs that were repeated and that conflicted."""

    outcomes: Histories
    steps: NDArray[np.int16] | None
    repeats: int
    conflicts: int
    measurements: Floats | None
    costs: Floats | None


def _settle(results: Results, subject: Codes, time: Codes, ordered: bool, request: Request) -> Grid:
    """Keep each pair's earliest result, of those the worst, and then the dearest. Or else average them.

    `subject` and `time` have a code for each row.
    """
    notes, n, k = request.notes, int(subject.max()) + 1, len(results.treatments)
    if request.averages_repeats and results.measurement is None:
        raise refusal("--repeats averages measurements, so it needs --continuous. Levels have no mean.")
    times, levels = int(time.max()) + 1, len(results.scale.levels)
    if n * k > MAX_CELLS:
        raise refusal(
            "{n:,} subjects by {k:,} treatments is over the limit of {limit:,} pairs. Is an identifier given as "
            "--treatment? If not, choose some with --treatments or --where.",
            n=n,
            k=k,
            limit=MAX_CELLS,
        )
    # Packing each result into one integer makes a plain sort do the work, in place.
    packed = subject[results.row].astype(np.int64)
    for span, part in ((k, results.treatment), (times, time[results.row]), (levels, results.level)):
        packed *= span
        packed += part
    measurement, cost = results.measurement, results.cost
    if measurement is None and cost is None:
        packed.sort()
    else:
        keys = [-cost] if cost is not None else []
        keys += [measurement * results.scale.sign] if measurement is not None else []
        order = np.lexsort((*keys, packed))
        packed = packed[order]
        measurement, cost = (None if amounts is None else amounts[order] for amounts in (measurement, cost))
    level = (packed % levels).astype(np.int8)
    packed //= levels
    pair = packed // times
    first = np.ones(len(pair), bool)
    first[1:] = pair[1:] != pair[:-1]
    later = np.flatnonzero(~first)
    repeats = len(np.unique(pair[later]))
    outcome = level if measurement is None else measurement
    conflicts = len(np.unique(pair[later[outcome[later] != outcome[later - 1]]]))
    rule = "the earliest, or the worst at one step" if times > 1 else "the worst"
    if request.averages_repeats:
        notes.recode(len(later), "repeated results averaged with the first")
        measurement, cost = (None if each is None else _means(each, first) for each in (measurement, cost))
    else:
        notes.drop(len(later), "repeated results")
    if conflicts and measurement is not None and not request.averages_repeats:
        notes.warn(
            "Repeated results differ for {pairs} of subject and treatment. Kept {rule}. To average them, give {mean}.",
            pairs=Count(conflicts, "pair"),
            rule=Public(rule),
            mean=Setting("--repeats", Public("mean")),
        )
    elif conflicts and measurement is None:
        notes.warn(
            "Repeated results differ for {pairs} of subject and treatment. Kept {rule}. If they are of different "
            "isolates, add the columns that tell those apart to --subject.",
            app="Repeated results differ for {pairs} of subject and treatment. Kept {rule}. If they are of different "
            "isolates, tick “Also part of the ID” under the columns that tell those apart.",
            pairs=Count(conflicts, "pair"),
            rule=Public(rule),
        )

    pair, packed = pair[first], packed[first]
    outcomes = np.full((n, k), UNTRIED, np.int8)
    outcomes.reshape(-1)[pair] = level[first]
    packed %= times
    steps = _places(pair, packed, (n, k), times) if ordered else None
    amounts = (None if each is None else _spread(each[first], pair, (n, k)) for each in (measurement, cost))
    return Grid(outcomes, steps, repeats, conflicts, *amounts)


def _means(amounts: Floats, first: Flags) -> Floats:
    """For each amount, the mean of the known ones in its run. `first` marks where a run starts."""
    run, known = np.cumsum(first) - 1, ~np.isnan(amounts)
    with np.errstate(invalid="ignore"):
        return (np.bincount(run, np.where(known, amounts, 0)) / np.bincount(run, known))[run]


def _spread(amounts: Floats, pair: Ints, shape: tuple[int, int]) -> Floats:
    table = np.full(shape, np.nan)
    table.reshape(-1)[pair] = amounts
    return table


def _places(pair: Ints, time: Ints, shape: tuple[int, int], times: int) -> NDArray[np.int16]:
    """Each trial's place in its subject's log. `pair` is sorted, so equal steps stay in the treatments' order."""
    subject = pair // shape[1]
    order = np.argsort(subject * times + time, kind="stable")
    trials = np.bincount(subject, minlength=shape[0])
    steps = np.full(shape, UNTRIED, np.int16)
    steps.reshape(-1)[pair[order]] = np.arange(len(pair)) - (np.cumsum(trials) - trials)[subject]
    return steps
