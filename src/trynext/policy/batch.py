"""Advice for a whole table of subjects."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trynext.data.cohort import codes_of, named_values
from trynext.data.read import read_cases
from trynext.data.schema import Profile, Schema
from trynext.data.write import csv_text
from trynext.messages.display import counted
from trynext.messages.notice import Count, Names, Notice
from trynext.numerics.arrays import Flags, Outcomes, as_codes, distinct_rows
from trynext.policy.advice import Advice
from trynext.policy.advisor import Advisor
from trynext.policy.case import Case
from trynext.policy.fitted import nothing_left
from trynext.runtime.files import write_file
from trynext.runtime.progress import track
from trynext.runtime.threads import serial_arithmetic

Row = dict[str, Any]

_COLUMNS = pl.Schema(
    {
        "action": pl.String,
        "treatment": pl.String,
        "chance_of_best_level": pl.Float64,
        "best_treatment": pl.String,
        "best_outcome": pl.String,
        "chance_of_better": pl.Float64,
        "expected_trials": pl.Float64,
        "expected_trials_is_estimate": pl.Boolean,
        "expected_cost": pl.Float64,
        "support": pl.Int64,
        "treatment_support": pl.Int64,
        "certified": pl.Boolean,
        "warnings": pl.String,
        "capped": pl.Boolean,
    }
)
_MEASURED_COLUMNS = pl.Schema(
    {
        name: pl.Float64 if column in ("chance_of_best_level", "best_outcome") else kind
        for column, kind in _COLUMNS.items()
        for name in (("expected_outcome", "low", "high") if column == "chance_of_best_level" else (column,))
    }
)


@dataclass(frozen=True)
class AdviceTable:
    """`frame` has one row for each subject. `reading_warnings` are about the table as a whole."""

    frame: pl.DataFrame
    reading_warnings: tuple[str, ...]
    path: Path | None = None

    @property
    def warnings(self) -> list[str]:
        warned = self.frame["warnings"].count()
        pointer = f"The advice for {counted(warned, 'subject')} comes with a warning: see the column 'warnings'."
        return [*self.reading_warnings, *([pointer] if warned else [])]

    def to_dict(self) -> dict[str, Any]:
        return {"cases": self.frame.to_dicts(), "warnings": self.warnings}

    def like(self, source: Any) -> Any:
        """The frame in the library that the cases came in."""
        pandas = sys.modules.get("pandas")
        if pandas is None or not isinstance(source, pandas.DataFrame):
            return self.frame
        # pandas aligns on the index, so a column assigned back to the cases would otherwise reach the wrong subjects.
        index = source.index if len(source) == len(self.frame) else None
        # Polars' own conversion needs PyArrow, which pandas does not bring.
        return pandas.DataFrame(self.frame.to_dict(as_series=False), index=index)

    def write(self, path: Path) -> "AdviceTable":
        """Write CSV, or JSON if the name says so. The result prints as a count, since the rows are in the file."""
        as_json = path.suffix.casefold() == ".json"
        write_file(path, json.dumps(self.to_dict()) + "\n" if as_json else csv_text(self.frame))
        return AdviceTable(self.frame, self.reading_warnings, path)

    def __str__(self) -> str:
        if self.path is None:
            return csv_text(self.frame).removesuffix("\n")
        tries, stops = (int((self.frame["action"] == action).sum()) for action in ("try", "stop"))
        subjects = counted(len(self.frame), "subject")
        return f"Wrote the advice for {subjects} to {self.path}: {tries:,} to go on, and {stops:,} to stop."


def advise_table(
    advisor: Advisor, source: Any, exclude: Iterable[str] | None, data_options: Mapping[str, Any]
) -> AdviceTable:
    """Subjects with the same covariates and results are advised once."""
    schema = advisor.fitted.schema
    excluded = Case.named(schema, None, None, exclude).excluded
    if excluded.all():
        raise nothing_left()
    table = read_cases(source, schema, advisor.fitted.options, **data_options)
    numbers = np.ascontiguousarray(table.numbers).view(np.int32)
    histories: Outcomes = table.outcomes if table.measurements is None else table.measurements * schema.scale.sign + 0.0
    unseen = [] if (codes := codes_of(table.unseen)) is None else [codes]
    first, kind_of, _ = distinct_rows(
        table.categories, numbers, table.unknown, as_codes(histories), table.excluded, *unseen
    )
    cases = []
    for row in first:
        named = named_values(() if table.unseen is None else table.unseen[row])
        profile = Profile(table.categories[row], table.numbers[row], ~table.unknown[row], named)
        case = Case(profile, histories[row], table.excluded[row] | excluded)
        absent = profile.untold & ~(advisor.settings.is_late & (not case.has_started))
        cases.append(replace(case, warnings=_pooling(schema, absent)))
    # The plans are many small matrix products, on which threads mostly wait for each other.
    with serial_arithmetic():
        rows = dict(track(_rows(advisor, cases), "Advising", len(cases)))
    columns = _COLUMNS if table.measurements is None else _MEASURED_COLUMNS
    frame = pl.DataFrame({name: [rows[case].get(name) for case in cases] for name in columns}, columns)[kind_of]
    subjects = pl.Series("subject", table.subjects.tolist()).cast(pl.String)
    warnings = list(table.warnings)
    if advisor.settings.combining_flag and advisor.settings.max_trials and any(case.tried.sum() > 1 for case in cases):
        warnings.append(
            Notice("For the cap, treatments that the policy would combine count as one trial, whatever their steps.")
        )
    if (budget := advisor.settings.budget) and table.costs is not None and not np.isnan(table.costs).all():
        spent = Count(int((np.nansum(table.costs, axis=1) >= budget).sum()), "subject")
        warnings.append(
            Notice(
                "The budget is held against what such trials usually cost, not against the costs in this file. By "
                "those, it is already spent for {spent}.",
                spent=spent,
            )
        )
    return AdviceTable(frame.insert_column(0, subjects), tuple(warnings))


def _rows(advisor: Advisor, cases: list[Case]) -> Iterator[tuple[Case, Row]]:
    by_plan: dict[object, list[Case]] = {}
    for case in cases:
        if refused := advisor.refusal(case):
            yield case, {"warnings": str(refused)}
        else:
            by_plan.setdefault(advisor.plan_key(advisor.as_known(case)), []).append(case)
    for alike in by_plan.values():
        for case, advice in zip(alike, advisor.advise_alike(alike), strict=True):
            yield case, _row(advice)


def _pooling(schema: Schema, unknowns: Flags) -> tuple[str, ...]:
    absent = [name for name, unknown in zip(schema.covariates, unknowns, strict=True) if unknown]
    warning = Notice(
        "{names}: missing or unseen, so the advice falls back on the pooled subjects.", names=Names(absent)
    )
    return (warning,) if absent else ()


def _row(advice: Advice) -> Row:
    """It may hold more than the columns take."""
    best, own = advice.best_so_far, advice.outcomes.get(advice.treatment or "", {})
    return {
        **{name: getattr(advice, name, None) for name in _COLUMNS},
        "expected_outcome": own.get("expected"),
        "low": own.get("low"),
        "high": own.get("high"),
        "best_treatment": best and best.treatment,
        "best_outcome": best and best.outcome,
        "certified": advice.certificate is not None,
        "warnings": " ".join(advice.warnings) or None,
    }
