"""The flags that say how a table is read."""

import re
from typing import Annotated, Any

import typer

from trynext.cli.flags import distinct, flag, flag_group, ways
from trynext.cli.sections import Section

_LISTS = ("treatments", "covariates", "categorical", "untried", "first_per")


def _collect(
    subject: Annotated[
        str | None,
        flag(
            "COLUMN",
            "Who a row is about. Several columns make one key: patient,organism. Default: subject.",
            Section.COLUMNS,
        ),
    ] = None,
    treatment: Annotated[
        str | None,
        flag(
            "COLUMN",
            "What was tried. Several columns are stages, in order: drug1,drug2. Default: treatment.",
            Section.COLUMNS,
        ),
    ] = None,
    outcome: Annotated[
        str | None, flag("COLUMN", "How it went. With stages, one column for each. Default: outcome.", Section.COLUMNS)
    ] = None,
    step: Annotated[
        str | None,
        flag(
            "COLUMN",
            "A number or date that orders a subject's results; '' if they have no order. Default: step.",
            Section.COLUMNS,
        ),
    ] = None,
    treatments: Annotated[
        list[str] | None,
        flag("A,B", "The treatments to use, by name or by a pattern such as '*_SIR'. Default: all.", Section.COLUMNS),
    ] = None,
    covariates: Annotated[
        list[str] | None,
        flag(
            "A,B",
            "Columns that describe a subject and are known before the first trial, or --late. Default: none.",
            Section.COLUMNS,
        ),
    ] = None,
    rules: Annotated[
        list[str] | None,
        flag(
            "NAME_OR_FILE",
            "What the field knows: antibiotics, bloodstream, urinary, or your own file. Repeat it; a later one wins.",
            Section.COLUMNS,
        ),
    ] = None,
    categorical: Annotated[
        list[str] | None, flag("A,B", "The covariates whose numbers are codes.", Section.COLUMNS)
    ] = None,
    levels: Annotated[
        str | None,
        flag(
            "R,I,S",
            "The outcomes from worst to best. Default: S or yes is best, or the highest number.",
            Section.OUTCOMES,
        ),
    ] = None,
    cuts: Annotated[
        str | None,
        flag(
            "1,10",
            "Cut points that turn numbers into levels. A number on a cut counts with those above.",
            Section.OUTCOMES,
        ),
    ] = None,
    continuous: Annotated[
        bool,
        typer.Option(
            "--continuous",
            help="The outcomes are measurements: use the numbers as they are.",
            rich_help_panel=Section.OUTCOMES,
        ),
    ] = False,
    cost_column: Annotated[
        str | None,
        flag("COLUMN", "What each trial cost. For a wide table, a pattern such as '*_cost'.", Section.LIMITS),
    ] = None,
    lower_is_better: Annotated[
        bool,
        typer.Option(
            "--lower-is-better", help="Small numbers, or no, are the good outcomes.", rich_help_panel=Section.OUTCOMES
        ),
    ] = False,
    group: Annotated[
        str | None,
        flag(
            "COLUMN",
            "Such as the patient: subjects who share a value stay together in splits and resamples.",
            Section.COLUMNS,
        ),
    ] = None,
    intermediate: Annotated[
        str | None,
        flag(
            "AS", "Where I counts: own (a level of its own), susceptible or resistant. Default: own.", Section.OUTCOMES
        ),
    ] = None,
    untried: Annotated[
        list[str] | None,
        flag("A,B", "Codes that mean that no trial was made. Give a failure to --recode instead.", Section.OUTCOMES),
    ] = None,
    recode: Annotated[
        list[str] | None,
        flag(
            "FROM=TO",
            "Read an outcome code as a level or a number, as in U=S or TO=600; repeat for each.",
            Section.OUTCOMES,
        ),
    ] = None,
    failed: Annotated[
        list[str] | None,
        flag("COLUMN=A,B", "Rows with such a status count as the worst outcome, as in status=crash.", Section.OUTCOMES),
    ] = None,
    repeats: Annotated[
        str | None,
        flag("mean", "Average a subject's repeated measurements. Default: keep the earliest.", Section.OUTCOMES),
    ] = None,
    rename: Annotated[
        list[str] | None,
        flag(
            "FROM=TO", "Rename a treatment or a category; repeat for each. Two with one name are merged.", Section.ROWS
        ),
    ] = None,
    transposed: Annotated[
        bool,
        typer.Option(
            "--transposed", help="The rows are treatments, and the columns are subjects.", rich_help_panel=Section.FILE
        ),
    ] = False,
    date: Annotated[
        str | None,
        flag("COLUMN", "When each subject was seen: a date or a year. Figures are then for the present.", Section.ROWS),
    ] = None,
    first_per: Annotated[
        list[str] | None,
        flag("A,B", "Keep only the earliest subject for each combination, as in patient,organism.", Section.ROWS),
    ] = None,
    where: Annotated[
        list[str] | None,
        flag(
            "COLUMN=VALUE",
            "Keep only such rows, or a range as in 'year>=2020'. Repeat it for more values or columns.",
            Section.ROWS,
        ),
    ] = None,
    sheet: Annotated[
        str | None,
        flag("NAME", "A workbook's sheet, a file in a zip, or a data frame in an R workspace.", Section.FILE),
    ] = None,
    header_row: Annotated[
        int | None, flag("N", "The row with the column names, from 1, if it is not found.", Section.FILE)
    ] = None,
    encoding: Annotated[
        str | None, flag("NAME", "The text's code page, such as cp1250. Default: detected.", Section.FILE)
    ] = None,
    decimal: Annotated[
        str | None, flag("MARK", "The decimal mark, if the table leaves it open: point or comma.", Section.FILE)
    ] = None,
    dates: Annotated[
        str | None, flag("ORDER", "How to read 01/02/24: day-first, month-first or year-first.", Section.FILE)
    ] = None,
) -> dict[str, Any]:
    given = {name: value for name, value in locals().items() if value is not None and value is not False}
    given |= {name: ",".join(given[name]) for name in _LISTS if name in given}
    given |= {name: _mapping(given[name], f"--{name}") for name in ("recode", "rename") if name in given}
    if failed:
        given["failed"] = {}
        for column, statuses in (ways(text, "--failed")[-1] for text in failed):
            given["failed"][column] = ",".join(filter(None, [given["failed"].get(column), statuses]))
    if where:
        given["where"] = {}
        for column, value in map(_condition, where):
            given["where"].setdefault(column, []).append(value)
    return given


def _condition(text: str) -> tuple[str, str]:
    is_range = re.fullmatch(r"([^<>=]*[^<>=\s])\s*([<>]=?[^<>=]+)", text)
    return (is_range[1], is_range[2]) if is_range else ways(text, "--where")[-1]


def _mapping(values: list[str], option: str) -> dict[str, str]:
    """FROM=TO at the last `=` that is no part of `<=` or `>=`. Reading moves that point to the end of a known name."""
    every = (ways(text, option) for text in values)
    return distinct((next((way for way in each if way[0][-1] not in "<>"), each[0]) for each in every), option)


data_flags = flag_group("data", _collect)
