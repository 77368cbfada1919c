"""Files and frames in, a cohort out."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from trynext.data.cells.text import fold
from trynext.data.cohort import Cohort
from trynext.data.options import ReadOptions, columns_in, flag_of
from trynext.data.reading.awaiting import Cases, cases_in, cases_of
from trynext.data.reading.stages import read_cohort, read_timeline
from trynext.data.request import Request
from trynext.data.ruled import aligned, under_rules
from trynext.data.schema import Schema
from trynext.data.sources.containers import open_source
from trynext.data.sources.table import Source
from trynext.data.types import Data, Names, Translation, Value
from trynext.messages.errors import refusal
from trynext.messages.setting import Setting
from trynext.runtime.forks import require_polars

_SCALE_OPTIONS = ("levels", "cuts", "lower_is_better", "intermediate", "untried", "recode", "continuous")


def read(
    source: Data,
    *,
    subject: Names | None = None,
    treatment: Names | None = None,
    outcome: Names | None = None,
    step: str | None = None,
    treatments: Names | None = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    levels: str | Iterable[str | float] | None = None,
    cuts: str | float | Iterable[float] | None = None,
    lower_is_better: bool = False,
    group: str | None = None,
    intermediate: str = "own",
    untried: str | Iterable[str | float] | None = None,
    first_per: Names | None = None,
    where: Mapping[str, Value | Iterable[Value]] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    recode: Translation | None = None,
    rename: Translation | None = None,
    transposed: bool = False,
    continuous: bool = False,
    cost_column: Names | None = None,
    rules: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None = None,
    failed: Mapping[str, Value | Iterable[Value]] | None = None,
    repeats: str | None = None,
    date: str | None = None,
) -> Cohort:
    """Read past cases from a file or a data frame.

    A table with the treatment column is long: one row for each result. Any other is wide: one row for each subject
    and one column for each treatment. The order of the rows changes nothing.

    Parameters
    ----------
    source : path or DataFrame
        A file, "-" for standard input, or a pandas or Polars frame.
    subject, treatment, outcome, step : str or list of str, optional
        Column names, by default those four words. "" says that there is none. Several `subject` columns make one
        key. Several `treatment` and `outcome` columns are stages, in order. `step` is one column of numbers or dates.
    treatments : list of str, optional
        The treatments to use, by name or by a pattern such as `"*_SIR"`. By default all; in a wide table, every
        remaining column.
    covariates : list of str, optional
        Columns known before the first trial. No other column is used as a covariate.
    categorical : list of str, optional
        The covariates whose numbers are codes.
    levels : list of str or float, optional
        The outcomes from worst to best. They are inferred for a few numbers, R/I/S and no/yes.
    cuts : list of float, optional
        Rising cut points that turn numbers into levels. A number on a cut counts with those above it.
    lower_is_better : bool
        Whether small numbers are the good outcomes.
    group : str, optional
        The column that tells which subjects belong together, such as the patient. A group counts once as evidence,
        and splits keep it whole.
    intermediate : {"own", "susceptible", "resistant"}
        Whether I is a level of its own, or counts as S or as R.
    untried : list of str or float, optional
        Further outcome codes that mean "no result".
    first_per : list of str, optional
        Keep only the earliest subject with a result for each combination of these columns.
    where : dict, optional
        Keep only the rows that have this value, or one of these values, in each column.
    sheet : str or int, optional
        The name or number of a workbook's sheet, or the name of a file in a zip.
    header_row : int, optional
        The number, from 1, of the row with the column names.
    encoding : str, optional
        The code page of text that is not Unicode.
    decimal : {"point", "comma"}, optional
        The decimal mark, where the table leaves it open.
    dates : {"day-first", "month-first", "year-first"}, optional
        The order within dates, where the table leaves it open.
    recode : dict, optional
        The level or number that an outcome code stands for, as in `{"U": "S"}` or `{"TO": 600}`.
    rename : dict, optional
        New names for treatments and categories. Two that get one name are merged.
    transposed : bool
        Whether a row is a treatment and a column a subject.
    continuous : bool
        Whether the outcomes are measurements, to be used as they are, without levels.
    cost_column : str or list of str, optional
        The column with what each trial cost, which may be the outcome's own. Stages have one each. For a wide table,
        a pattern such as `"*_cost"`, in which `*` stands for the name of a treatment's column.
    rules : str, path, or list of them, optional
        What the field knows: the built-in sets "antibiotics", "bloodstream" and "urinary", or TOML files. A later one
        wins. A policy keeps them, and applies them to all other data.
    failed : dict, optional
        A long table's column of statuses, with those that mean a failure, as in `{"status": ["crash", "memout"]}`.
        Such rows count as the worst outcome, whatever their number says.
    repeats : {"mean"}, optional
        Average a subject's measurements under one treatment. By default the earliest is kept.
    date : str, optional
        The column with the date or the year in which each subject was seen. A policy is then for the present.

    Returns
    -------
    Cohort
        The subjects who have a result. Print it to see how the table was understood, and read its `warnings`.

    Raises
    ------
    InputError
        If the source cannot be opened, or a column or a cell is wrong or ambiguous. Nothing doubtful is guessed.

    Examples
    --------
    >>> import polars as pl
    >>> table = pl.DataFrame({"ward": ["north", "south"], "cefepime": ["R", "S"], "meropenem": ["S", None]})
    >>> trynext.read(table, covariates=["ward"])
    <Cohort of 2 subjects and 2 treatments>
    """
    rules = list(rules) if isinstance(rules, Iterator) else rules
    request = Request(ReadOptions.of(**{name: value for name, value in locals().items() if name != "source"}))
    if not request.options.rules:
        return read_cohort(open_source(source, request), request)
    from trynext.data.rules import Rules

    loaded = Rules.load(rules or ())
    return under_rules(read_cohort(open_source(source, request), request), loaded)


def read_like(source: Any, schema: Schema, options: ReadOptions, **overrides: Any) -> Cohort:
    """Read data in either layout into a policy's `schema`. A `Cohort` is only aligned.

    The policy's remembered `options` apply where they fit this table. `overrides` are `read`'s arguments.
    """
    return aligned(read_unaligned(source, schema, options, **overrides), schema)


def read_unaligned(source: Any, schema: Schema, options: ReadOptions, **overrides: Any) -> Cohort:
    """Like `read_like`, but the cohort keeps its own categories, and any further covariates that `overrides` name."""
    if isinstance(source, Cohort):
        _refuse_overrides(overrides)
        return source
    request = _request(schema, options, overrides)
    cohort = read_cohort(*_opened(source, request))
    given = {name: getattr(cohort.options, name) for name, value in overrides.items() if value is not None}
    return replace(cohort, options=replace(options, **given))


def read_cases(source: Any, schema: Schema, options: ReadOptions, **overrides: Any) -> Cases:
    """Like `read_like`, for subjects who await advice: all are kept, in the order of the input.

    Results and covariates may be absent. A column `exclude` lists treatments between commas or semicolons.
    """
    if isinstance(source, Cohort):
        _refuse_overrides(overrides)
        require_polars()
        return cases_of(source, schema)
    request = replace(_request(schema, options, overrides), cases=True)
    if request.options.first_per:
        raise refusal("--first-per is for past cases. Advice is given for every subject, so leave it out.")
    return cases_in(read_timeline(*_opened(source, request)), schema, request)


def _opened(data: Any, request: Request) -> tuple[Source, Request]:
    """Under a policy's rules, the table may spell its treatments otherwise."""
    source, schema, remembered = open_source(data, request), request.schema, request.remembered
    if schema is None or schema.rules is None:
        return source, request
    known = {meaning.name: name for name in schema.treatments if (meaning := schema.rules.treatment(name)).exact}
    columns = columns_in(request.options.treatment or remembered.treatment or "treatment", "--treatment")
    places = [place for place in map(source.find, columns) if place is not None]
    texts = [text for column in source.load(places) for text in column.values] if places else source.header
    spellings = {
        text: known[meaning.name]
        for text in texts
        if fold(text) not in schema.treatment_places
        and (meaning := schema.rules.treatment(text)).exact
        and meaning.name in known.keys() - {None}
    }
    if request.options.rename:
        return source, replace(request, options=replace(request.options, rename=(*request.rename, *spellings.items())))
    return source, replace(request, remembered=replace(remembered, rename=(*request.rename, *spellings.items())))


def _refuse_overrides(overrides: Mapping[str, Any]) -> None:
    for name in (name for name, value in overrides.items() if value is not None):
        raise refusal(
            "The cohort is already read, so {flag} cannot apply. Give it to `read`.", flag=Setting(flag_of(name))
        )


def _request(schema: Schema, remembered: ReadOptions, overrides: Mapping[str, Any]) -> Request:
    options = ReadOptions.of(**overrides)
    if options.rules and options.rules != remembered.rules:
        raise refusal("A policy applies the rules that it was fitted with. Leave out --rules, or fit again with them.")
    given = {name: getattr(options, name) for name in _SCALE_OPTIONS if overrides.get(name) is not None}
    scale = schema.scale
    if scale.continuous and (options.levels or options.cuts):
        flag = "--levels" if options.levels else "--cuts"
        raise refusal(
            "The policy was fitted with --continuous, so it takes measurements. Leave out {flag}.", flag=Setting(flag)
        )
    if options.continuous and not scale.continuous:
        raise refusal(
            "The policy has the levels {levels}. Leave out --continuous, or fit again with it.", levels=scale.describe()
        )
    if not given:
        return Request(replace(options, untried=scale.untried, recode=scale.recode), remembered, schema, scale)
    # The table is read on a scale of its own, which aligning then checks against the policy's.
    inherited: dict[str, Any] = {"intermediate": scale.intermediate, "untried": scale.untried, "recode": scale.recode}
    if scale.continuous:
        given["continuous"] = True
        inherited["lower_is_better"] = scale.lower_is_better
    elif not options.levels:
        inherited |= {"cuts": scale.cuts, "lower_is_better": scale.lower_is_better}
    if not (options.cuts or scale.takes_any_number):
        inherited["levels"] = scale.levels
    return Request(replace(options, **(inherited | given)), remembered, schema)
