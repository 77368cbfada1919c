"""What `check` finds, and how it is shown."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from trynext.data.cohort import Reading
from trynext.evaluation.checks.overlap import Overlap
from trynext.evaluation.checks.rules import RulesCheck
from trynext.evaluation.checks.stationarity import Stationarity
from trynext.messages.display import Rows, counted, html_table, percent, text_table
from trynext.messages.errors import listed
from trynext.messages.notice import Notice, Public

SUMMARY = ("mean", "lowest", "lower_quartile", "median", "upper_quartile", "highest")
_ROWS_SHOWN = 8
_WIDTH = 100


@dataclass(frozen=True)
class TreatmentCounts:
    """One treatment's number of results, and the count and the share of each level from the worst.

    Where the data have `measurements` or `costs`, each has the figures in `SUMMARY`, or none if there is no value.
    """

    results: int
    counts: dict[str, int]
    rates: dict[str, float]
    measurements: dict[str, float] | None = None
    costs: dict[str, float] | None = None

    def to_dict(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if value is not None}


class Section(NamedTuple):
    """One part of a check as it is shown: sentences, then a table if there are rows."""

    title: str
    sentences: Sequence[str]
    header: Sequence[str] = ()
    rows: Rows = ()


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` finds. Print it for the same in sentences and tables.

    Attributes
    ----------
    subjects, results : int
        The number of subjects, and of their results.
    treatments, levels, covariates : tuple of str
        The names. The levels run from the worst to the best, and measurements have none.
    ordered : bool
        Whether the data say in which order the trials were made.
    complete : bool
        Whether every subject has a result for every treatment.
    reading : Reading or None
        The table's `layout` and `rows`, and what was `dropped` and `recoded`. None for simulated subjects.
    facts : tuple of (str, str)
        Labelled lines on how the data were understood.
    by_treatment : dict
        For each treatment, its number of `results`, and the `counts` and `rates` of the levels. Its
        `measurements` and `costs`, if any, have the mean, the quartiles and the extremes.
    overlap : Overlap
        What was tried where. `coverage` and `histories` tell which treatments were seen after which results, and
        `first` is the share of the treatments that were ever tried first. `gaps` lists the categories that lack a
        treatment, and `uncovered` the treatments that earlier results kept from being tried.
    stationarity : Stationarity
        Whether outcomes depend on the step. Its `verdict` is "drift", "no sign", "inconclusive" (too few data to
        show a drift that matters), "untestable" or "unordered". `drift` is the change in the chance of success
        from one step to the next.
    warnings : list of str
        What to know before fitting.
    rules : RulesCheck or None
        With rules: which `names` they recognised, and for each of the `rules` the results that it `filled` in,
        `barred` or that `contradicted` it.

    Examples
    --------
    >>> found = trynext.check(trynext.HospitalWorld().panel(200, seed=0))
    >>> found.complete, found.by_treatment["cefepime"].results, found.overlap.gaps
    (True, 200, ())
    """

    subjects: int
    results: int
    treatments: tuple[str, ...]
    levels: tuple[str, ...]
    covariates: tuple[str, ...]
    ordered: bool
    complete: bool
    reading: Reading | None
    facts: tuple[tuple[str, str], ...]
    by_treatment: dict[str, TreatmentCounts]
    overlap: Overlap
    stationarity: Stationarity
    warnings: list[str]
    rules: RulesCheck | None = None

    def to_dict(self) -> dict[str, object]:
        """The findings in JSON's types, as `trynext check --json` prints them."""
        return {
            "subjects": self.subjects,
            "results": self.results,
            "treatments": list(self.treatments),
            "levels": list(self.levels),
            "covariates": list(self.covariates),
            "ordered": self.ordered,
            "complete": self.complete,
            "reading": self.reading and self.reading.to_dict(),
            "by_treatment": {name: counts.to_dict() for name, counts in self.by_treatment.items()},
            "overlap": self.overlap.to_dict(),
            "stationarity": self.stationarity.to_dict(),
            "rules": self.rules and self.rules.to_dict(),
            "uncheckable": list(map(str, _uncheckable())),
            "warnings": list(self.warnings),
        }

    def sections(self) -> list[Section]:
        """What follows the facts, in words and tables.

        :meta private:
        """
        return [
            *_change_sections(self.reading),
            *([Section("Rules", self.rules.sentences)] if self.rules else []),
            *_treatment_sections(self),
            *_overlap_sections(self),
            _stationarity_section(self.stationarity),
            Section("What no data can check", _uncheckable()),
        ]

    def __str__(self) -> str:
        parts = ["\n".join(_wrapped(f"{label + ':':<12}{text}", "", 12) for label, text in self.facts)]
        for title, sentences, header, rows in self.sections():
            table = [textwrap.indent(text_table(header, rows), "  ")] if rows else []
            parts.append("\n".join([title, *(_wrapped(sentence, "  ", 2) for sentence in sentences), *table]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"<Check of {counted(self.subjects, 'subject')}, with {counted(len(self.warnings), 'warning')}>"

    def _repr_html_(self) -> str:
        parts = [html_table(part.header, part.rows, part.title, part.sentences) for part in self.sections()]
        return html_table(("Data", ""), self.facts, notes=self.warnings) + "".join(parts)


def _change_sections(reading: Reading | None) -> Iterator[Section]:
    if reading:
        for title, changes in (("Dropped", reading.dropped), ("Recoded", reading.recoded)):
            yield Section(title, [str(change) for change in changes] or ["Nothing."])


def _treatment_sections(found: Check) -> Iterator[Section]:
    figures = [name.replace("_", " ").capitalize() for name in SUMMARY]
    by_treatment = found.by_treatment.items()
    if found.levels:
        yield _level_section(found)
    else:
        rows = [[name, f"{own.results:,}", *_figures(own.measurements)] for name, own in by_treatment]
        yield Section("Results by treatment", (), ("Treatment", "Results", *figures), rows)
    if any(own.costs for _, own in by_treatment):
        rows = [[name, *_figures(own.costs)] for name, own in by_treatment]
        yield Section("Costs by treatment", (), ("Treatment", *figures), rows)


def _figures(summary: dict[str, float] | None) -> list[str]:
    numbers = (summary or {}).values()
    return [f"{number:,.0f}" if 1e3 <= abs(number) < 1e12 else f"{number:.4g}" for number in numbers] or [""] * len(
        SUMMARY
    )


def _level_section(found: Check) -> Section:
    rows = [
        [name, f"{own.results:,}", *(f"{n:,} ({percent(own.rates[level])})" for level, n in own.counts.items())]
        for name, own in found.by_treatment.items()
    ]
    return Section("Results by treatment", (), ("Treatment", "Results", *found.levels), rows)


def _overlap_sections(found: Check) -> Iterator[Section]:
    if found.complete and not found.ordered:
        yield Section("Overlap", ["Every outcome is known, so every treatment is seen after every history."])
        return
    coverage, histories, gaps = found.overlap.coverage, found.overlap.histories, found.overlap.gaps
    when = "later on" if found.ordered else "as well"
    first = found.overlap.first
    sentences = [] if first is None else [f"At the start, {percent(first)} of the treatments were ever tried first."]
    best = "best" if found.levels else "best range"
    if not found.levels:
        sentences.insert(0, "To count like histories, measurements are put in ranges here. A policy uses the numbers.")
    sentences += [
        f"After {counted(part.length, 'result')} short of the {best}, {percent(part.share)} of the untried treatments "
        f"were seen {when} in some subject with that history."
        for part in coverage
    ]
    rows = [
        (history, f"{history.subjects:,}", f"{len(history.then) - len(history.never)} of {len(history.then)}", fewest)
        for history in histories[:_ROWS_SHOWN]
        for fewest in ["{} ({:,})".format(*min(history.then.items(), key=lambda pair: pair[1]))]
    ]
    header = ("Commonest histories", "Subjects", "Treatments seen", "Least seen")
    yield Section("Overlap", sentences or ["No history leaves a choice to make."], header, rows)
    if uncovered := found.overlap.uncovered:
        yield Section("Treatments that earlier results kept from being tried", _first_lines(list(map(str, uncovered))))
    if gaps:
        lines = [f"{gap.who} ({counted(gap.subjects, 'subject')}): no {listed(gap.treatments, 3)}" for gap in gaps]
        yield Section("Categories that lack a treatment", _first_lines(lines))


def _first_lines(lines: list[str]) -> list[str]:
    more = len(lines) - _ROWS_SHOWN
    return lines[:_ROWS_SHOWN] + [f"and {more:,} more, which the JSON lists"] * (more > 0)


def _stationarity_section(found: Stationarity) -> Section:
    rows = [(step.step, f"{step.trials:,}", percent(step.success)) for step in found.steps]
    header = ("Step", "Trials", f"Reached {found.success_level}, unadjusted")
    return Section("Stationarity", [found.on_repeats, found.on_drift], header, rows)


def _wrapped(text: str, first: str, indent: int) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * indent, break_on_hyphens=False)


def _uncheckable() -> list[str]:
    ignorability = Notice(
        "{assumption} If something else did, name it as a covariate or raise alpha.",
        app="{assumption} If something else did, mark its column as --covariates.",
        assumption=Public(
            "Ignorability: no data can show that the covariates and earlier results were all that guided the choice "
            "of each trial."
        ),
    )
    return [
        ignorability,
        "Consistency: no data can show that a recorded outcome is what the same treatment would give when a policy "
        "advises it.",
        "Stationarity: data can speak against it, but cannot confirm it.",
    ]
