"""Drugs that start together and share one outcome are one trial of a regimen, and not one trial after another."""

from dataclasses import replace

import numpy as np
import polars as pl

from trynext.data.cells.codes import UNTRIED_WORDS, is_interpretation
from trynext.data.cells.column import Column, ranked
from trynext.data.cells.text import fold
from trynext.data.reading.renaming import names_in
from trynext.data.reading.roles import Roles, wanted_treatments
from trynext.data.reading.rows import REGIMEN_JOINT
from trynext.data.request import Request
from trynext.data.sources.table import Table
from trynext.messages.notice import Count, Names
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Ints, distinct_rows

_TIME_OF_DAY = r"[ t][0-9]{1,2}:[0-9]{2}.*$"
_CHANCE = 0.01


def with_regimens(table: Table, roles: Roles, request: Request) -> Table:
    """The log with one row for each regimen, if the outcomes on shared days agree too well for chance."""
    if roles.stages or roles.subject is None or roles.treatment is None or roles.outcome is None or roles.step is None:
        return table
    treatment, outcome, step = table[roles.treatment], table[roles.outcome], table[roles.step]
    # A laboratory tests its drugs on one day, but each by itself.
    if any(map(is_interpretation, outcome.keys.gather(np.argsort(-outcome.counts)[:3]))):
        return table
    rows = np.flatnonzero(~(treatment.blank | step.among(UNTRIED_WORDS)[step.codes]))
    day = ranked(step.keys.str.replace(_TIME_OF_DAY, ""))[1][step.codes]
    starts, start, _ = distinct_rows(table[roles.subject].codes[rows, None], day[rows, None])
    if len(starts) == len(rows):
        return table
    new = names_in(treatment, request)
    drugs = treatment.replaced({place: new[key] for place, key in treatment.places_of(new).items()})
    names, drug = drugs.labelled((drugs.values != "").to_numpy())
    result = np.where(outcome.among(UNTRIED_WORDS), -1, ranked(outcome.keys)[1])[outcome.codes]
    trials = (
        pl.DataFrame({"start": start, "row": rows, "drug": drug[rows], "result": result[rows]})
        .sort("drug")
        .group_by("start")
        .agg("row", pl.col("drug", "result").unique(maintain_order=True))
        .filter(pl.col("drug").list.len() > 1, pl.col("result").list.max() >= 0)
    )
    agreeing = trials.filter(pl.col("result").list.len() == 1)
    differing = trials.filter(pl.col("result").list.eval(pl.element() >= 0).list.sum() > 1)
    by_chance = _chance_of_agreeing(result[result >= 0])
    if len(differing) == len(trials) or len(differing) > len(trials) * (1 - by_chance) / 5:
        return table
    regimens = [REGIMEN_JOINT.join(names[at] for at in places) for places in agreeing["drug"].to_list()]
    if wanted := wanted_treatments(request):
        are_regimens = any(REGIMEN_JOINT in name for name in wanted)
    else:
        are_regimens = by_chance ** len(agreeing) < _CHANCE
    if not are_regimens or roles.costs:
        regimens = []
    if apart := len(trials) - len(regimens):
        request.notes.warn(
            "In {days}, several treatments start on one day, and count as separate trials. If they were one regimen, "
            "give it one row, with one outcome and a name such as 'A + B'.",
            days=Count(apart, "case"),
        )
    if not regimens:
        return table
    alone = treatment.take(~np.isin(np.arange(len(table)), agreeing["row"].explode().to_numpy()))
    # A name that occurs only within regimens was renamed all the same.
    for pair in (pair for pair in request.rename if fold(pair[0]) in new.keys() - names_in(alone, request).keys()):
        request.notes.renamed.setdefault(pair, [treatment.name])
    return _merged(table, roles.treatment, agreeing["row"], regimens, request)


def _chance_of_agreeing(results: Ints) -> float:
    return float(((np.bincount(results) / max(len(results), 1)) ** 2).sum())


def _merged(table: Table, place: int, rows: pl.Series, regimens: list[str], request: Request) -> Table:
    """Each list of `rows` becomes one row, with its regimen as the treatment."""
    column, first = table[place], rows.list.first().to_numpy()
    codes, kept = column.codes.copy(), np.ones(len(table), bool)
    codes[first] = len(column.values) + np.arange(len(first))
    kept[rows.explode().to_numpy()] = False
    kept[first] = True
    request.notes.recode((~kept).sum(), "rows joined to another drug of the same regimen")
    if not request.schema:
        request.notes.warn(
            "Drugs that start on one day with one outcome count as one regimen: {names}. If they were separate "
            "trials, give each its own step, or {no_step}.",
            app="Drugs that start on one day with one outcome count as one regimen: {names}. If they were separate "
            "trials, give each its own step, or mark no column as --step.",
            names=Names(sorted(set(regimens))),
            no_step=Setting("--step", ""),
        )
    merged = Column.of_codes(column.name, pl.concat([column.values, pl.Series(regimens)]), codes)
    return replace(table, columns={**table.columns, place: merged}).keep(kept)
