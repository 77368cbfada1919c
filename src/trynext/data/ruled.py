"""A cohort under rules.

`outcomes` then also hold the results that the rules imply, which have no step in a log, and `recorded` keeps them
apart. The evidence, the baselines and the scores go by the `counted` cohort, in which a barred treatment does not work,
whatever its result says. So they heed the rules without knowing of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from trynext.data.align import renumbered
from trynext.data.cohort import Change, Cohort
from trynext.data.schema import MISSING, UNTRIED, Schema
from trynext.messages import display
from trynext.messages.errors import InputError, listed
from trynext.messages.notice import Count, Name, Names, Notice, Public
from trynext.numerics.arrays import Flags, Ints, distinct_rows, sums_by
from trynext.numerics.rates import FEW_SUBJECTS

if TYPE_CHECKING:
    from trynext.data.rules import Rules


def under_rules(cohort: Cohort, rules: "Rules") -> Cohort:
    """A cohort just read, with one name for each treatment and category, and with the implied results."""
    cohort = with_one_spelling(cohort, rules)
    return filled(replace(cohort, warnings=(*cohort.warnings, *_misfits(cohort))))


def _misfits(cohort: Cohort) -> Iterator[Notice]:
    """Where rules do less than their user would expect."""
    bound = cohort.schema.bound
    assert bound is not None
    if not bound.covariates and any(rule.among for rule in bound.rules.rules):
        yield Notice(
            "The rules know the values of no covariate, so those for certain kinds of subject do not apply. Give the "
            "column that tells the kind, such as the organism, to --covariates."
        )
    if bound.covariates and bound.passed_over:
        yield Notice(
            "The rules go by {used}, and not by {others}.",
            used=Names(bound.covariates),
            others=Names(bound.passed_over),
        )
    for found in (bound.recognised_treatments(), *bound.recognised_categories().values()):
        # Rules that name only a few exceptions do not claim to know the others.
        if bound.rules.broad and found.unrecognised:
            yield Notice(
                "The rules do not know {names}, so only those for everyone apply there.",
                names=Names(found.unrecognised),
            )
    if bound.unmatched:
        yield Notice("The rules name {names}, which the data lack. Check the spelling.", names=Names(bound.unmatched))
    if bound.unapplied:
        yield Notice(
            "{rules} cannot apply, since the outcomes have no level {levels}.",
            rules=Public(display.counted(len(bound.unapplied), "rule")),
            levels=Public(listed(sorted({level for _, levels in bound.unapplied for level in levels}))),
        )


def aligned(cohort: Cohort, schema: Schema) -> Cohort:
    """The cohort in a policy's schema, and under that policy's rules alone."""
    if cohort.schema == schema and cohort.schema.covariates == schema.covariates:
        return cohort
    plain = cohort.as_recorded()
    if cohort.schema.rules not in (None, schema.rules):
        warning = Notice("These data were read with other rules than the policy was fitted with. Only its own apply.")
        plain = replace(plain, warnings=(*cohort.warnings, warning))
    if schema.rules is None:
        return plain.aligned_to(schema)
    return filled(with_one_spelling(plain, schema.rules).aligned_to(schema))


def filled(cohort: Cohort) -> Cohort:
    """With what its schema's rules imply, and without the subjects who have results for barred treatments alone."""
    bound, outcomes = cohort.schema.bound, cohort.outcomes.copy()
    assert bound is not None
    for rows, named in _by_unseen(cohort) if not cohort.schema.scale.continuous else ():
        outcomes[rows] = bound.fill(cohort.categories[rows], cohort.outcomes[rows], named).outcomes
    barred = _barred(cohort, by_results=False)
    usable = ((outcomes != UNTRIED) & ~barred).any(axis=1)
    if len(cohort) and not usable.any():
        raise InputError(f"The rules ({', '.join(bound.rules.sets)}) bar every treatment that has a result.")
    cohort = replace(cohort, outcomes=outcomes, recorded=cohort.outcomes, barred=barred)
    if usable.all():
        return cohort
    warning = Notice(
        "Left out {subjects} with results only for treatments that the rules bar.",
        subjects=Count(int((~usable).sum()), "subject"),
    )
    return replace(cohort, warnings=(*cohort.warnings, warning)).take(usable)


def counted(cohort: Cohort) -> Cohort:
    """Measurements have no worst level, so there a barred treatment's result is set aside."""
    if cohort.recorded is None or not (barred := _barred(cohort, by_results=True)).any():
        return cohort
    if cohort.measurements is None:
        return replace(cohort, outcomes=np.where(barred, 0, cohort.outcomes).astype(np.int8))
    outcomes = np.where(barred, UNTRIED, cohort.outcomes).astype(np.int8)
    return replace(
        cohort,
        outcomes=outcomes,
        recorded=outcomes,
        steps=None if cohort.steps is None else renumbered(cohort.steps, outcomes != UNTRIED),
        measurements=np.where(barred, np.nan, cohort.measurements),
        costs=None if cohort.costs is None else np.where(barred, np.nan, cohort.costs),
    )


def for_model(cohort: Cohort, bans_apart: bool = True) -> Cohort:
    """A `counted` cohort as a model is to see it.

    Where the bans are applied apart, a barred treatment keeps its recorded result alone, which still tells of others.

    A rule such as "S to a implies S to b" shows only b's successes. Where b is known mostly so, and was hardly tested
    after a failed, it is taken to fail there. Otherwise the model would learn that b never fails.
    """
    if cohort.recorded is None or cohort.barred is None or cohort.measurements is not None:
        return cohort
    bound, unsettled = cohort.schema.bound, np.zeros(cohort.outcomes.shape, bool)
    assert bound is not None
    for rows, named in _by_unseen(cohort):
        unsettled[rows] = bound.unsettled(cohort.categories[rows], cohort.recorded[rows], named)
    first, kind, _ = distinct_rows(cohort.categories[:, np.isin(list(cohort.schema.categorical), bound.covariates)])
    recorded, known = cohort.recorded != UNTRIED, cohort.outcomes != UNTRIED
    tested, implied, settled = (
        sums_by(kind, len(first), flags.astype(np.float64))
        for flags in (recorded, known & ~recorded, unsettled & known)
    )
    fails = unsettled & ~known & ((implied > tested) & (settled < FEW_SUBJECTS))[kind]
    outcomes = np.where(cohort.barred & bans_apart, cohort.recorded, np.where(fails, 0, cohort.outcomes))
    return replace(cohort, outcomes=outcomes.astype(np.int8))


def _barred(cohort: Cohort, by_results: bool) -> Flags:
    bound, barred = cohort.schema.bound, np.zeros(cohort.outcomes.shape, bool)
    assert bound is not None
    for rows, named in _by_unseen(cohort):
        results = cohort.recorded[rows] if by_results and cohort.recorded is not None else None
        barred[rows] = bound.never(cohort.categories[rows], results, named) >= 0
    return barred


def _by_unseen(cohort: Cohort) -> Iterator[tuple[Ints | slice, list[str]]]:
    """The subjects by the values of theirs that the schema lacks, of which the rules may still know."""
    if cohort.unseen is None:
        yield slice(None), []
        return
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(cohort.unseen.tolist()):
        rows.setdefault(tuple(labels), []).append(row)
    for labels, own in rows.items():
        yield np.array(own), [label for label in labels if label]


def with_one_spelling(cohort: Cohort, rules: "Rules") -> Cohort:
    """Names that the rules know to be one are merged under the commonest. Of two results, the worse stands."""
    schema = replace(cohort.schema, rules=rules)
    assert schema.bound is not None
    changes, categorical, categories = list[Change](), dict(schema.categorical), cohort.categories.copy()
    for covariate, found in schema.bound.recognised_categories(categories).items():
        column = list(categorical).index(covariate)
        kept, places = _merged(found.labels, found.counts, found.same, changes, "subjects")
        categorical[covariate] = tuple(found.labels[place] for place in kept)
        categories[:, column] = np.append(places, MISSING)[categories[:, column]]

    found = schema.bound.recognised_treatments(cohort.outcomes)
    kept, places = _merged(found.labels, found.counts, found.same, changes, "results")
    tables: dict[str, Any] = {"categories": categories}
    if len(kept) < len(places):
        worth = cohort.outcomes if cohort.measurements is None else cohort.oriented
        worth, rows = np.where(cohort.outcomes == UNTRIED, np.inf, worth), np.arange(len(cohort))[:, None]
        twins = [np.flatnonzero(places == place) for place in range(len(kept))]
        sources = np.column_stack([own[worth[:, own].argmin(axis=1)] for own in twins])
        for name in ("outcomes", "steps", "measurements", "costs"):
            tables[name] = None if (table := getattr(cohort, name)) is None else table[rows, sources]
        if cohort.steps is not None:
            tables["steps"] = renumbered(tables["steps"], tables["outcomes"] != UNTRIED)
        if conflicts := int(((worth > worth[rows, sources][:, places]) & np.isfinite(worth)).sum()):
            changes.append(Change(conflicts, "results set aside for a worse one under another spelling"))
    schema = replace(schema, treatments=tuple(found.labels[place] for place in kept), categorical=categorical)
    reading = cohort.reading and replace(cohort.reading, recoded=(*cohort.reading.recoded, *changes))
    return replace(cohort, schema=schema, reading=reading, **tables)


def _merged(
    labels: tuple[str, ...], counts: tuple[int, ...], same: dict[str, tuple[str, ...]], changes: list[Change], what: str
) -> tuple[Ints, Ints]:
    """The labels that stay, and each label's place among those."""
    targets, place_of = np.arange(len(labels)), {label: place for place, label in enumerate(labels)}
    for spellings in same.values():
        first, *others = sorted(map(place_of.__getitem__, spellings), key=lambda place: -counts[place])
        targets[others] = first
        changes += [
            Change(
                counts[place],
                Notice(
                    "{what} with {old!r}, which the rules know as {new!r}",
                    what=Public(what),
                    old=Name(labels[place]),
                    new=Name(labels[first]),
                ),
            )
            for place in others
        ]
    kept, places = np.unique(targets, return_inverse=True)
    return kept, places
