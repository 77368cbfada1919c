"""Making a protocol, and what its maker gets."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from trynext.data.guidelines.table import Guideline, Line
from trynext.data.write import csv_text
from trynext.evaluation.inputs import read_for
from trynext.evaluation.protocol import tested_on
from trynext.messages.display import counted, html_table, text_table, typed_percent
from trynext.messages.errors import refusal
from trynext.messages.notice import Name, Names, Notice, Public
from trynext.policy.case import group_hints
from trynext.policy.protocol import covariates_by, entries_of
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.report.disclosure import for_page
from trynext.report.privacy import FEWEST_FOR_A_RATE
from trynext.report.protocol.page import page_of
from trynext.report.protocol.sheet import frame_of, workbook_bytes
from trynext.report.protocol.wording import Draft, choices
from trynext.runtime.files import write_file

_ENDINGS = (".csv", ".xlsx", ".html")


@dataclass(frozen=True, eq=False, repr=False)
class Protocol(Guideline):
    """A guideline that was read off a policy. Its files hide small counts. `to_dict` and `warnings` do not."""

    _draft: Draft
    warnings: list[str]

    def to_frame(self) -> pl.DataFrame:
        """The table, as `save` writes it."""
        return frame_of(self._draft)

    @property
    def html(self) -> str:
        """The page."""
        schema = self._draft.schema
        names = {*schema.treatments, *schema.covariates, *schema.scale.levels, *self._draft.without}
        names.update(value for entry in self._draft.entries for value in entry.given.values())
        return page_of(self._draft, filter(None, (for_page(warning, names) for warning in self.warnings)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv or .xlsx, or the page as .html."""
        if (ending := ending_of(path)) == ".html":
            write_file(path, self.html.encode(errors="replace"))
        else:
            write_file(path, csv_text(self.to_frame()) if ending == ".csv" else workbook_bytes(self.to_frame()))

    def to_dict(self) -> dict[str, object]:
        """The rows and the exact figures in JSON's types, as `trynext protocol --json` prints them."""
        draft, tested = self._draft, self._draft.tested

        def course(row: int, place: int) -> dict[str, object]:
            entry = draft.entries[row]
            expected, found = entry.expected[place], tested.coverage[row][place] if tested else None
            return {
                "choices": choices(entry.courses[place], draft.schema.treatments),
                "expected": expected and expected.chance,
                "coverage": found and found.to_dict(),
            }

        rows = [
            {
                "given": entry.given,
                **course(row, 0),
                "without": {name: course(row, place) for place, name in enumerate(draft.without, 1)},
                "step_down": [[draft.schema.treatments[place] for place in tier] for tier in entry.step_down],
            }
            for row, entry in enumerate(draft.entries)
        ]
        figures = tested and {"subjects": tested.subjects, "method": tested.method, **tested.against.to_dict()}
        return {"by": list(draft.by), "rows": rows, "held_out": figures, "warnings": list(self.warnings)}

    def __str__(self) -> str:
        return "\n\n".join(f"{caption}\n{text_table(header, rows)}" for header, rows, caption in self._tables())

    def __repr__(self) -> str:
        return f"<Protocol of {counted(len(self.lines), 'row')}>"

    def _repr_html_(self) -> str:
        first, *others = self._tables()
        return html_table(*first, notes=self.warnings) + "".join(html_table(*table) for table in others)

    def rows(self) -> list[list[str]]:
        """Whom each row is for, its rounded coverage and count, and its choices."""
        courses = (", then ".join(line.choices) or "none" for line in self.lines)
        return [
            [", ".join(entry.given.values()) or "any other", *self._draft.shown(row, 0), course]
            for row, (entry, course) in enumerate(zip(self._draft.entries, courses, strict=True))
        ]

    def _tables(self) -> Iterator[tuple[list[str], Any, str]]:
        draft, table = self._draft, [["For", "Coverage", "Subjects", "Choices"], *self.rows()]
        header, *rows = ([*row[:-1], row[-1].ljust(max(len(each[-1]) for each in table))] for row in table)
        yield header, rows, f"First-choice coverage, rounded ({draft.basis})"
        if draft.tested:
            caption = f"The table as it is written, {draft.basis} ({draft.tested.subjects:,}). Intervals are 95%."
            yield ["", "Full policy", "Table", "Policy minus table"], draft.tested.against.figures(), caption


def ending_of(path: str | os.PathLike[str]) -> str:
    if (ending := Path(path).suffix.casefold()) not in _ENDINGS:
        raise refusal("Cannot tell a format from {path}. End it in .csv, .xlsx or .html.", path=str(path))
    return ending


def make_protocol(
    policy: SearchPolicy,
    data: Any,
    by: Sequence[str] | None,
    without: Sequence[str] | None,
    source: str | None,
    data_options: dict[str, Any],
) -> Protocol:
    advisor = advisor_of(policy)
    if data is None and any(value is not None for value in data_options.values()):
        raise refusal("The options for reading data need held-out data to read.")
    if advisor.fitted.is_learned and advisor.fitted.evidence.records.support < FEWEST_FOR_A_RATE:
        raise refusal("A protocol hides small counts, so it needs at least {least} subjects.", least=FEWEST_FOR_A_RATE)
    covariates = covariates_by(advisor, [by] if isinstance(by, str) else by)
    excluded = tuple(dict.fromkeys([without] if isinstance(without, str) else without or ()))
    draft = Draft(advisor, tuple(covariates), excluded, tuple(entries_of(advisor, covariates, excluded)), source)
    lines = tuple(
        Line(
            number,
            {name: entry.given.get(name, "") for name in draft.by},
            tuple(choices(entry.courses[0], draft.schema.treatments)),
        )
        for number, entry in enumerate(draft.entries, 2)
    )
    table = Guideline("The protocol", lines, draft.by)
    if data is not None:
        draft = replace(draft, tested=tested_on(read_for(policy, data, **data_options), policy, table, draft.entries))
    return Protocol(table.name, lines, draft.by, draft, list(dict.fromkeys([*_warnings(draft), *policy.warnings])))


def _warnings(draft: Draft) -> Iterator[str]:
    for name in draft.without:
        if not draft.schema.treatments_in(name):
            yield Notice("None of the treatments is among {name!r}, so excluding it changes nothing.", name=Name(name))
        yield from group_hints(draft.schema, name)
    if draft.tested is None:
        return
    for quota in draft.tested.quotas:
        if quota.use.low > quota.share:
            yield Notice(
                "This table does not keep to the quota of {quota} on {names}: more of these subjects get it.",
                quota=Public(typed_percent(quota.share)),
                names=Names(quota.treatments),
            )
    yield from draft.tested.warnings
