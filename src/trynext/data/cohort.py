"""Subjects, their covariates and their results, as arrays."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trynext.data.align import aligned_amounts, aligned_covariates, aligned_outcomes, refuse_misfit, renumbered
from trynext.data.options import ReadOptions
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.messages.display import counted, html_table
from trynext.messages.errors import InputError, listed, refusal
from trynext.messages.notice import Count, Names, Notice
from trynext.runtime.forks import require_polars

if TYPE_CHECKING:
    import polars as pl

_PER_SUBJECT = (
    "outcomes",
    "steps",
    "categories",
    "numbers",
    "groups",
    "subjects",
    "group_labels",
    "unknown",
    "recorded",
    "barred",
    "unseen",
    "dates",
)
_AMOUNTS = ("measurements", "costs")


@dataclass(frozen=True)
class Change:
    """`count` things were dropped or recoded. `what` says which, as a plural phrase.

    It is `Public` if those things are not subjects or their results, and a `Notice` if it has a name or a flag.
    """

    count: int
    what: str

    def __str__(self) -> str:
        return f"{self.what}: {self.count:,}"


@dataclass(frozen=True)
class Reading:
    """How a table was understood. Reports show this, so it never holds a subject's identifier.

    `layout` is "long" or "wide". `form` describes the container, such as its encoding. `repeats` counts the subject
    and treatment pairs with several results, and `conflicts` those among them whose results differ.
    """

    layout: str
    rows: int
    form: tuple[str, ...] = ()
    repeats: int = 0
    conflicts: int = 0
    dropped: tuple[Change, ...] = ()
    recoded: tuple[Change, ...] = ()

    def to_dict(self) -> dict[str, object]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Subjects with their covariates and results, as arrays. `read` makes one, and `len` counts its subjects.

    Each subject has at least one result. Their order does not depend on the order of the rows that were read. Below,
    n is the number of subjects and k the number of treatments.

    Attributes
    ----------
    schema : Schema
        The names: `treatments`, `scale.levels` from the worst, `categorical` (each covariate's values) and `numeric`.
    outcomes : ndarray of shape (n, k)
        The index of each result's level, from 0 for the worst. It is -1 where there is no result. For measurements
        it holds only coarse ranges, which tell who was tried after what. With rules, it also has the results that they
        imply.
    recorded : ndarray of shape (n, k), or None
        With rules, the `outcomes` without the implied ones.
    barred : ndarray of shape (n, k), or None
        With rules, the treatments that are no therapy for each subject, whatever its results.
    measurements : ndarray of shape (n, k), or None
        The outcomes as they were read, or NaN where there is no result. None where the outcomes are levels.
    costs : ndarray of shape (n, k), or None
        What each trial cost, or NaN where it was not made or its cost is blank. None without a cost column.
    steps : ndarray of shape (n, k), or None
        Each trial's place in the subject's log, from 0, or -1 if untried or only implied. None for unordered data.
    categories : ndarray of shape (n, categorical covariates)
        The index of each value, or -1 for a blank.
    numbers : ndarray of shape (n, numeric covariates)
        The values, or NaN for a blank.
    dates : ndarray of shape (n,), or None
        When each subject was seen, as a year with a fraction.
    groups : ndarray of shape (n,)
        A code that the subjects of one group share. Without a group column, each subject has its own.
    subjects, group_labels : ndarray of shape (n,), or None
        The identifiers as text, or None where the data had no such column.
    options : ReadOptions
        The arguments that `read` was given. A policy remembers them, to read other data alike.
    reading : Reading or None
        The table's `layout` and `rows`, and what was `dropped` and `recoded`. None for simulated subjects.
    warnings : tuple of str
        What to know about the reading.
    unknown : ndarray of shape (n, covariates), or None
        In a cohort that was matched to a policy, the values that the policy has never seen.
    unseen : ndarray of shape (n, categorical covariates), or None
        Under the policy's rules, those values as text. Any other is "".

    Examples
    --------
    >>> cohort = trynext.HospitalWorld().panel(100, seed=0)
    >>> len(cohort), cohort.results, cohort.complete
    (100, 600, True)
    >>> cohort.schema.scale.levels
    ('R', 'I', 'S')
    """

    schema: Schema
    outcomes: NDArray[np.int8]
    steps: NDArray[np.int16] | None
    categories: NDArray[np.int32]
    numbers: NDArray[np.float64]
    groups: NDArray[np.int64]
    subjects: NDArray[np.object_] | None = None
    group_labels: NDArray[np.object_] | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    reading: Reading | None = None
    warnings: tuple[str, ...] = ()
    unknown: NDArray[np.bool_] | None = None
    measurements: NDArray[np.float64] | None = None
    costs: NDArray[np.float64] | None = None
    recorded: NDArray[np.int8] | None = None
    barred: NDArray[np.bool_] | None = None
    unseen: NDArray[np.object_] | None = None
    dates: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", tuple(self.warnings))

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def complete(self) -> bool:
        """Whether every subject's outcome is known for every treatment."""
        return bool((self.outcomes != UNTRIED).all())

    @property
    def results(self) -> int:
        """The number of subject and treatment pairs that have an outcome on record."""
        return int(np.count_nonzero(self.as_recorded().outcomes != UNTRIED))

    @property
    def unseen_codes(self) -> NDArray[np.intp] | None:
        """A number for each of the `unseen` values.

        :meta private:
        """
        return codes_of(self.unseen)

    def as_recorded(self) -> "Cohort":
        """Without what the rules imply.

        :meta private:
        """
        return self if self.recorded is None else replace(self, outcomes=self.recorded, recorded=None, barred=None)

    def as_logged(self) -> "Cohort":
        """In a log, without the results that have no step.

        :meta private:
        """
        if self.recorded is None or self.steps is None:
            return self
        return replace(self, outcomes=np.where(self.steps == UNTRIED, UNTRIED, self.outcomes).astype(np.int8))

    @property
    def oriented(self) -> NDArray[np.float64]:
        """The measurements, negated if lower is better.

        :meta private:
        """
        if self.measurements is None:
            raise refusal("These outcomes are levels, but measurements are needed. Read them with --continuous.")
        return self.measurements * self.schema.scale.sign + 0.0

    def take(self, which: ArrayLike) -> "Cohort":
        """Some of the subjects, with the same treatments, levels and covariates.

        Parameters
        ----------
        which : array of int or bool
            The subjects' places, which may repeat, or a flag for each subject.

        Returns
        -------
        Cohort

        Raises
        ------
        IndexError
            If a place is out of range, or the number of flags is not that of the subjects.

        Examples
        --------
        >>> cohort = trynext.HospitalWorld().panel(100, seed=0)
        >>> cohort.take(cohort.groups < 70)
        <Cohort of 70 subjects and 6 treatments>
        """
        index = np.asarray(which)
        if not index.size:
            index = index.astype(np.intp)
        arrays: dict[str, Any] = {name: getattr(self, name) for name in (*_PER_SUBJECT, *_AMOUNTS)}
        return replace(self, **{name: array[index] for name, array in arrays.items() if array is not None})

    def profile(self, subject: int) -> Profile:
        """One subject's covariates, as the models take them.

        :meta private:
        """
        blank, labels = (
            self.unknown is None or ~self.unknown[subject],
            () if self.unseen is None else self.unseen[subject],
        )
        return Profile(self.categories[subject], self.numbers[subject], blank, named_values(labels))

    def aligned_to(self, schema: Schema) -> "Cohort":
        """The same subjects in another schema's treatments, levels and categories, matched by name.

        :meta private:
        """
        own, warnings = self.schema, list(self.warnings)
        if own == schema and own.covariates == schema.covariates:
            return self
        refuse_misfit(own, schema)
        outcomes, sources = aligned_outcomes(own, self.outcomes, self.measurements, schema, warnings)
        if absent := [name for name, source in zip(schema.treatments, sources, strict=True) if source < 0]:
            warnings.append(Notice("The data hold no result for {names}.", names=Names(absent)))
        steps = None if self.steps is None else self.steps[:, sources]
        if steps is not None and not np.array_equal(sources, np.arange(len(own.treatments))):
            steps = renumbered(steps, outcomes != UNTRIED)
        categories, numbers, unknown, unseen = aligned_covariates(own, self.categories, self.numbers, schema, warnings)

        kept = (outcomes != UNTRIED).any(axis=1)
        if len(self) and not kept.any():
            raise InputError(
                f"The data hold no result for any of the policy's treatments: {listed(schema.treatments)}."
            )
        if left_out := int((~kept).sum()):
            warnings.append(
                Notice(
                    "Left out {subjects} with no result for the policy's treatments.",
                    subjects=Count(left_out, "subject"),
                )
            )
        moved = replace(self, outcomes=outcomes, steps=steps, categories=categories, numbers=numbers, unknown=unknown)
        amounts: dict[str, Any] = {name: aligned_amounts(getattr(self, name), sources) for name in _AMOUNTS}
        return replace(moved, schema=schema, warnings=tuple(warnings), unseen=unseen, **amounts).take(kept)

    def to_frame(self, layout: str = "long") -> "pl.DataFrame":
        """The cohort as a table.

        Parameters
        ----------
        layout : {"long", "wide"}
            One row for each result, or one for each subject. Costs are in the column `cost`, or in one such as
            `a_cost` for each treatment.

        Returns
        -------
        polars.DataFrame

        Raises
        ------
        InputError
            If the layout is neither of the two.

        Examples
        --------
        >>> trynext.TraitWorld(seed=0, treatments=3).panel(10, seed=0).to_frame("wide").columns
        ['subject', 'kind1', 't1', 't2', 't3']
        """
        from trynext.data.write import covariate_columns, results_frame, subject_columns

        require_polars()
        about = subject_columns(self.schema, len(self), self.subjects, self.options.group, self.group_labels)
        about += covariate_columns(self.schema, self.categories, self.numbers)
        outcomes = self.as_recorded().outcomes if self.measurements is None else self.measurements
        return results_frame(self.schema, about, outcomes, self.costs, self.steps, layout)

    def facts(self, most: int = 8) -> list[tuple[str, str]]:
        """Labelled lines on how the data were understood, with at most `most` items in each.

        :meta private:
        """
        schema = self.schema
        covariates = [
            f"{name} (categorical, {counted(len(known), 'value')})" for name, known in schema.categorical.items()
        ]
        covariates += [f"{name} (numeric)" for name in schema.numeric]
        groups = "" if self.group_labels is None else f" in {counted(len(np.unique(self.groups)), 'group')}"
        lines = [
            ("Layout", self._layout()),
            ("Subjects", f"{len(self):,}{groups}, with {counted(self.results, 'result')}"),
            ("Treatments", _first(list(schema.treatments), most)),
            ("Outcomes" if schema.scale.continuous else "Levels", schema.scale.describe() + _span(self.measurements)),
            (
                "Costs",
                "" if self.costs is None else f"known for {counted(_known(self.costs), 'trial')}{_span(self.costs)}",
            ),
            ("Covariates", _first(covariates, most) or "none"),
            ("Rules", ", ".join(schema.rules.sets) if schema.rules else ""),
        ]
        if self.reading:
            lines += [
                ("Dropped", _changes(self.reading.dropped, most)),
                ("Recoded", _changes(self.reading.recoded, most)),
            ]
        return [(label, text) for label, text in lines if text]

    def _layout(self) -> str:
        layout = f"{self.reading.layout}, " if self.reading else ""
        order = "unordered" if self.steps is None else "an ordered log"
        return f"{layout}{order}, {'every outcome known' if self.complete else 'some outcomes untried'}"

    def __str__(self) -> str:
        return "\n".join(f"{label + ':':<12}{text}" for label, text in self.facts())

    def __repr__(self) -> str:
        return f"<Cohort of {counted(len(self), 'subject')} and {counted(len(self.schema.treatments), 'treatment')}>"

    def _repr_html_(self) -> str:
        return html_table(("Cohort", ""), self.facts(), notes=self.warnings)


def codes_of(unseen: NDArray[np.object_] | None) -> NDArray[np.intp] | None:
    return None if unseen is None else np.unique(unseen, return_inverse=True)[1].reshape(unseen.shape)


def named_values(unseen: Iterable[str]) -> tuple[tuple[int, str], ...]:
    return tuple((place, label) for place, label in enumerate(unseen) if label)


def require_cohort(given: object, taker: str) -> None:
    if not isinstance(given, Cohort):
        raise InputError(f"{taker} takes a cohort, not a {type(given).__name__}. Make one with trynext.read(...).")


def _known(amounts: NDArray[np.float64]) -> int:
    return int(np.count_nonzero(~np.isnan(amounts)))


def _span(amounts: NDArray[np.float64] | None) -> str:
    if amounts is None or not _known(amounts):
        return ""
    return f", from {np.nanmin(amounts):g} to {np.nanmax(amounts):g}"


def _first(items: list[str], most: int, between: str = ", ") -> str:
    return between.join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _changes(changes: tuple[Change, ...], most: int) -> str:
    return _first([f"{change.what} ({change.count:,})" for change in changes], most, "; ")
