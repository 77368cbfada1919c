"""Stage 3: the outcomes in a table of either layout, as one list of `Results`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.column import Codes, Column
from trynext.data.cells.text import MISSING_WORDS, fold, lookalikes, positions
from trynext.data.reading.costs import long_costs, wide_costs
from trynext.data.reading.failures import failed_rows, warn_of_statuses, with_worst_number
from trynext.data.reading.hints import refuse_unknown, warn_of_doubts
from trynext.data.reading.levels import given_scale, inferred_scale
from trynext.data.reading.outcomes import Outcomes
from trynext.data.reading.panel import (
    treatment_columns,
    warn_of_other_treatments,
    warn_of_sums,
    warn_of_tests_of_one_drug,
)
from trynext.data.reading.raw_numbers import refuse_spreads
from trynext.data.reading.roles import Roles
from trynext.data.reading.rows import chosen_treatments
from trynext.data.request import Request
from trynext.data.scale import UNTRIED, Scale
from trynext.data.sources.table import Table
from trynext.messages.notice import Names, Notice, Public
from trynext.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class Results:
    """For each result: its row in the table, its place in `treatments`, and its level on `scale`.

    It has a `measurement` if the scale is continuous, and a `cost` if the table has costs.
    """

    treatments: tuple[str, ...]
    scale: Scale
    row: Codes
    treatment: NDArray[np.int16]
    level: NDArray[np.int8]
    measurement: Floats | None
    cost: Floats | None

    def in_rows(self, count: int) -> Flags:
        """Which of the table's `count` rows hold a result."""
        return np.bincount(self.row, minlength=count) > 0

    def within(self, rows: Flags) -> Self:
        """The results of the table that keeps only these rows."""
        if rows.all():
            return self
        kept = rows[self.row]
        row = (np.cumsum(rows, dtype=np.int32) - 1)[self.row[kept]]
        measurement, cost = (None if each is None else each[kept] for each in (self.measurement, self.cost))
        return replace(
            self, row=row, treatment=self.treatment[kept], level=self.level[kept], measurement=measurement, cost=cost
        )


def results_of(table: Table, roles: Roles, request: Request) -> Results:
    if roles.treatment is None or roles.outcome is None:
        return _wide(table, roles, request)
    return _long(table, table[roles.treatment], table[roles.outcome], roles, request)


def _long(table: Table, treatment: Column, outcome: Column, roles: Roles, request: Request) -> Results:
    treatment, others = chosen_treatments(table, treatment, request)
    outcomes = Outcomes.of(table, replace(outcome, codes=np.where(others, 0, outcome.codes)), request)
    refuse_spreads([outcomes])
    held = treatment.values.filter(treatment.take(~others).counts > 0).to_list()
    scale = given_scale(request) or inferred_scale([outcomes], held, request)
    failed = failed_rows(table, roles, request) & ~others
    rest = outcomes.without(failed)
    refuse_unknown([rest], scale)
    levels = rest.row_levels(scale)
    levels[failed] = 0
    request.notes.recode(failed.sum(), "failed runs counted as the worst outcome")
    tried = levels != UNTRIED
    request.notes.drop((outcome.blank & ~others & ~failed).sum(), "rows without an outcome")
    if (tried & treatment.blank).any():
        problem = Notice(
            "stands where this result's treatment should be. Fill it in, or choose other rows with --where."
        )
        raise table.fault(treatment, tried & treatment.blank, problem)

    names, places = treatment.take(~others).labelled((treatment.values != "").to_numpy())
    places = places[tried[~others]]
    spelled = treatment.take(tried).counts[treatment.values.is_in(names).to_numpy()].sum()
    request.notes.recode(tried.sum() - spelled, "treatment names in another spelling")
    used = [names[place] for place in np.flatnonzero(np.bincount(places))]
    warn_of_doubts([outcomes], used, scale, request)
    if alike := lookalikes(used):
        request.notes.warn(
            "{names} count as separate treatments. If some are the same, merge them with --rename.", names=Names(alike)
        )
    if doubtful := [name for name in used if fold(name) in MISSING_WORDS and not request.options.treatments]:
        request.notes.warn(
            "{names} counts as a treatment. If it is none, choose with --treatments.",
            app="{names} counts as a treatment. If it is none, choose under “Use only these treatments”.",
            names=Names(doubtful),
        )
    row = np.flatnonzero(tried).astype(np.int32)
    measurement = outcomes.row_numbers[row] if scale.continuous else None
    if measurement is not None and roles.failed:
        scale, measurement[failed[row]] = with_worst_number(scale, outcomes, roles)
    if scale.takes_any_number and len(row):
        merit = levels[row] if measurement is None else measurement * scale.sign
        above_worst = merit > (0 if measurement is None else merit.min() + abs(merit.min()) / 100)
        warn_of_statuses(table, roles, np.isin(np.arange(len(table)), row[above_worst]), request)
    cost = long_costs(outcomes, tried, roles, request)
    return Results(names, scale, row, places.astype(np.int16), levels[tried], measurement, cost)


def _wide(table: Table, roles: Roles, request: Request) -> Results:
    scale = given_scale(request)
    named = treatment_columns(table, roles, scale, request)
    columns = [each for _, each in named]
    refuse_spreads(columns)
    scale = scale or inferred_scale(columns, [name for name, _ in named], request)
    if request.schema and not (request.cases or request.options.treatments or request.remembered.treatments):
        warn_of_other_treatments([Outcomes(table, table[place], request) for place in roles.spare], scale, request)
    refuse_unknown(columns, scale)
    levels = np.empty((len(table), len(columns)), np.int8)
    for place, each in enumerate(columns):
        levels[:, place] = each.row_levels(scale)
    row, column = np.nonzero(levels != UNTRIED)
    # Columns that were given one name are one treatment.
    names = tuple({fold(name): name for name, _ in named}.values())
    places = positions(names)
    treatment = np.array([places[fold(name)] for name, _ in named], np.int16)[column]
    if not request.cases:
        warn_of_sums(columns, request)
    if not request.schema:
        warn_of_tests_of_one_drug(names, request)
    warn_of_doubts(columns, names, scale, request)
    measurement = None
    if scale.continuous:
        measurement = np.array([each.row_numbers for each in columns]).reshape(-1, len(table))[column, row]
    cost = wide_costs(table, columns, levels != UNTRIED, roles, request)
    return Results(names, scale, row.astype(np.int32), treatment, levels[row, column], measurement, cost)


def without_idle_treatments(results: Results, request: Request) -> Results:
    """Leave out the treatments that have no result, unless they were asked for."""
    used = np.bincount(results.treatment, minlength=len(results.treatments)) > 0
    idle = [name for name, is_used in zip(results.treatments, used, strict=True) if not is_used]
    if not idle or request.cases:
        return results
    if request.options.treatments and not request.schema:
        request.notes.warn("The data hold no result for {names}.", names=Names(idle))
        return results
    request.notes.drop(len(idle), Public("treatments without any result"))
    if not request.schema:
        request.notes.warn("Left out treatments without any result: {names}.", names=Names(idle))
    names = tuple(name for name, is_used in zip(results.treatments, used, strict=True) if is_used)
    return replace(results, treatments=names, treatment=(np.cumsum(used, dtype=np.int16) - 1)[results.treatment])
