"""The protocol as a guideline's table, for a spreadsheet."""

import io

import polars as pl

from trynext.data.cells.text import fold
from trynext.data.guidelines.table import ORDINALS
from trynext.messages.errors import refusal
from trynext.report.protocol.wording import Draft, choices, steps_down

_WIDEST_COLUMN = 50


def frame_of(draft: Draft) -> pl.DataFrame:
    names, entries, rows = draft.schema.treatments, draft.entries, range(len(draft.entries))
    courses = [choices(entry.courses[0], names) for entry in entries]
    steps = enumerate(ORDINALS[: max(map(len, courses))])
    columns = {word: [own[step] if step < len(own) else "" for own in courses] for step, word in steps}
    columns[f"coverage ({draft.basis})"] = [draft.shown(row, 0).coverage for row in rows]
    columns["subjects (rounded)"] = [draft.shown(row, 0).subjects for row in rows]
    for place, name in enumerate(draft.without, 1):
        columns[f"without {name}"] = [", then ".join(choices(entry.courses[place], names)) for entry in entries]
        columns[f"coverage without {name}"] = [draft.shown(row, place).coverage for row in rows]
    if any(entry.step_down for entry in entries):
        columns["step down"] = [steps_down(entry, names) for entry in entries]
    notes = [
        " ".join(dict.fromkeys(f"* {because}." for _, because in entry.caveats))
        if entry.courses[0]
        else "No treatment here is advised."
        for entry in entries
    ]
    columns |= {"notes on the row": notes} if any(notes) else {}
    for name in (name for name in draft.schema.covariates if fold(name) in (*ORDINALS, *map(fold, columns))):
        raise refusal("The covariate {name!r} has the name of a protocol's column. Rename it.", name=name)
    conditions = {name: [entry.given.get(name, "") for entry in entries] for name in draft.by}
    return pl.DataFrame(
        {
            name: pl.Series([cell or None for cell in cells], dtype=pl.String)
            for name, cells in (conditions | columns).items()
        }
    )


def workbook_bytes(frame: pl.DataFrame) -> bytes:
    """Every cell is written as text, so that none is run as a formula or turned into a date."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet, plain = book.add_worksheet("Protocol"), {"num_format": "@", "text_wrap": True, "valign": "top"}
        head, body = book.add_format(plain | {"bold": True}), book.add_format(plain)
        for place, column in enumerate(frame.iter_columns()):
            cells = [column.name, *column.fill_null("")]
            sheet.set_column(place, place, min(max(map(len, cells)) + 2, _WIDEST_COLUMN), body)
            for row, cell in enumerate(cells):
                if cell:
                    sheet.write_string(row, place, cell, body if row else head)
        sheet.freeze_panes(1, 0)
    return content.getvalue()
