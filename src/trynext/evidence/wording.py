"""The evidence in sentences and named records, for advice, `fit` and `check` alike."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trynext.data.cells.text import number_text
from trynext.data.schema import MISSING, Profile, Schema
from trynext.evidence.evidence import Evidence
from trynext.evidence.positivity import Violation
from trynext.messages.display import counted, percent
from trynext.messages.errors import listed
from trynext.messages.notice import Count, Few, Name, Names, Notice, Public
from trynext.models.bins import UNKNOWN
from trynext.models.records import Codes
from trynext.numerics.arrays import Flags
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS

_MOST_NAMED = 3


@dataclass(frozen=True)
class Gap:
    """The `subjects` with this value of a covariate have no result for these treatments, or only strays.

    If the gap is in a combination of covariates, `also` has the others' names and values.
    """

    covariate: str
    value: str
    subjects: int
    treatments: tuple[str, ...]
    also: tuple[tuple[str, str], ...] = ()

    @property
    def who(self) -> str:
        return _joined([(self.covariate, self.value), *self.also])


@dataclass(frozen=True)
class Uncovered:
    """`treatment` was hardly ever tried where any of the results in `where` hold: for `seen` of those `subjects`.

    With no assumption about those who went without it, it reaches the best level for between `low` and `high` of all.
    Measurements have no best level, and so neither figure.
    `among` names the subjects to whom this applies, or is None for all subjects.
    """

    treatment: str
    among: str | None
    where: tuple[str, ...]
    subjects: int
    seen: int
    low: float | None
    high: float | None

    def __str__(self) -> str:
        among = f"With {self.among}, " if self.among else ""
        where = f"{among}{self.treatment!r} was hardly ever tried where {any_of(self.where)}."
        if self.low is None or self.high is None:
            return f"{where} The data cannot show that it is safe to stop there without it."
        reach = f"anywhere from {percent(self.low)} to {percent(self.high)}"
        return f"{where} As a first treatment, it may reach the best level for {reach} of subjects."


def traits(evidence: Evidence, covariate: int, value: int) -> list[tuple[str, str]]:
    """The name and value of a categorical covariate or, for a segment, those of the covariates that mark it off."""
    schema = evidence.schema
    if covariate < len(schema.categorical):
        name = schema.covariates[covariate]
        return [(name, [*schema.categorical[name], "blank"][value])]
    splits = list(evidence.strata.path(value))
    return [
        (name, _categories_in(evidence, value, place) if place < len(schema.categorical) else _range(own))
        for place, name in enumerate(schema.covariates)
        if (own := [(cut, moved) for other, cut, moved in splits if other == place])
    ]


def _categories_in(evidence: Evidence, segment: int, covariate: int) -> str:
    """Of several, only common ones are named, so that a report may quote this."""
    records, names = evidence.records.take(evidence.segments == segment), evidence.schema.covariates
    values = [*evidence.schema.categorical[names[covariate]], "blank"]
    sizes = records.count_groups(
        np.ones((len(records.counts), 1), bool), records.cells[:, covariate] % len(values), len(values)
    )[:, 0]
    present = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named = [values[code] for code in present[:_MOST_NAMED] if sizes[code] >= FEW_SUBJECTS or len(present) == 1]
    return " or ".join(named + ["others"] * (len(named) < len(present))) if named else "a rare value"


def _range(cuts: list[tuple[float, bool]]) -> str:
    low, high = (
        max((cut for cut, moved in cuts if not moved), default=-np.inf),
        min((cut for cut, moved in cuts if moved), default=np.inf),
    )
    ends = [f"{words} {end:.10g}" for words, end in (("over", low), ("up to", high)) if np.isfinite(end)]
    return " and ".join(ends) or ("blank" if low == np.inf else "not blank")


def trait(evidence: Evidence, covariate: int, value: int) -> str:
    """Such as "organism 'E. coli'"."""
    return _joined(traits(evidence, covariate, value))


def _joined(named: Iterable[tuple[str, str]]) -> str:
    return " and ".join(f"{name} {value!r}" for name, value in named)


def _stratum_name(evidence: Evidence, stratum: int) -> str | None:
    """Its largest segments. None if all subjects are in it."""
    if evidence.stratum_count == 1:
        return None
    covariate = len(evidence.schema.covariates)
    sizes = evidence.panels.subjects[evidence.panels.of_covariate(covariate)]
    own = sorted(np.flatnonzero(evidence.strata.of_segment == stratum).tolist(), key=lambda segment: -sizes[segment])
    named = own[:1] + [segment for segment in own[1:2] if sizes[segment] >= FEW_SUBJECTS]
    names = [trait(evidence, covariate, segment) for segment in named]
    return ", or ".join(names + ["the like"] * (len(named) < len(own)))


def causes_left_out(evidence: Evidence, cell: Codes) -> dict[int, int | None]:
    """For each treatment that lacks evidence in this cell, the covariate that decides so, or None if nobody had it."""
    panels = evidence.panels
    causes: dict[int, int | None] = dict.fromkeys(np.flatnonzero(evidence.results == 0).tolist())
    for covariate in panels.deciding:
        off = panels.off[panels.rows(cell)[covariate]] & (cell[covariate] != UNKNOWN)
        causes = dict.fromkeys(np.flatnonzero(off).tolist(), covariate) | causes
    return dict(sorted(causes.items()))


def reasons_left_out(evidence: Evidence, profile: Profile) -> dict[int, str]:
    cell, groups = evidence.cell(profile), " and ".join(group.group for group in evidence.known_part(profile).within)

    def reason(treatment: int, covariate: int | None) -> str:
        if covariate is None:
            return "no result among the training subjects"
        panels, row = evidence.panels, evidence.panels.rows(cell)[covariate]
        amount = "only stray results" if panels.results[row, treatment] else "no result"
        who = counted(panels.subjects[row], "training subject")
        return f"{amount} among the {who} with {trait(evidence, covariate, cell[covariate])}"

    reasons = dict.fromkeys(
        np.flatnonzero(evidence.left_out_for(profile)).tolist(), f"hardly any result among {groups}"
    )
    return reasons | {
        treatment: reason(treatment, cause) for treatment, cause in causes_left_out(evidence, cell).items()
    }


def gaps(evidence: Evidence) -> list[Gap]:
    """The values for which something is left out, the commonest first."""
    panels, schema, found = evidence.panels, evidence.schema, []
    for covariate in panels.deciding:
        rows = panels.of_covariate(covariate)
        for value in np.flatnonzero(panels.off[rows].any(axis=1)).tolist():
            names = tuple(schema.treatments[place] for place in np.flatnonzero(panels.off[rows][value]))
            first, *others = traits(evidence, covariate, value)
            found.append(Gap(*first, int(panels.subjects[rows][value]), names, tuple(others)))
    return sorted(found, key=lambda gap: -gap.subjects)


def gap_warnings(found: list[Gap]) -> Iterator[str]:
    if found:
        gap = found[0]
        others = f" Such gaps affect {counted(len(found) - 1, 'other value')}." if len(found) > 1 else ""
        yield Notice(
            "Poor overlap: subjects with {who} have no result, or only strays, for {treatments}.{others} A policy "
            "leaves such treatments out for such subjects, unless it is fitted with --allow-unobserved.",
            app="Poor overlap: subjects with {who} have no result, or only strays, for {treatments}.{others} A policy "
            "leaves such treatments out for such subjects.",
            who=gap.who,
            treatments=Names(gap.treatments, _MOST_NAMED),
            others=others,
        )


def conditions(schema: Schema, violation: Violation) -> str:
    """Such as "ceftriaxone=S", or "ceftriaxone=I/S and gentamicin=S"."""
    if schema.scale.continuous:
        return " and ".join(
            f"{schema.treatments[place]} gave {_span(schema, own)}" for place, own, _ in violation.conditions
        )
    levels = np.array(schema.scale.levels, object)
    return " and ".join(f"{schema.treatments[place]}={'/'.join(levels[own])}" for place, own, _ in violation.conditions)


def _span(schema: Schema, levels: Flags) -> str:
    """A condition's ranges run from one end of the scale to a cut."""
    rising = levels[::-1] if schema.scale.lower_is_better else levels
    cut = number_text(schema.scale.cuts[int(np.flatnonzero(np.diff(rising))[0])])
    return f"under {cut}" if rising[0] else f"{cut} or more"


def where_untried(schema: Schema, violations: tuple[Violation, ...], treatment: int) -> str:
    own = [violation for violation in violations if violation.treatment == treatment]
    some = ", for some of the kinds of subject that this one may be" * all(violation.share < 1 for violation in own)
    return any_of(tuple(dict.fromkeys(conditions(schema, violation) for violation in own))) + some


def uncovered(evidence: Evidence) -> list[Uncovered]:
    """Every treatment with a positivity violation, in every stratum.

    Those that concern the most subjects come first.
    """
    found = [one for stratum in range(evidence.stratum_count) for one in uncovered_in(evidence, stratum)]
    return sorted(found, key=lambda one: (one.among is not None, -one.subjects))


def uncovered_in(evidence: Evidence, stratum: int) -> Iterator[Uncovered]:
    schema, violations = evidence.schema, evidence.violations(stratum)
    among = _stratum_name(evidence, stratum) if violations else None
    for treatment in dict.fromkeys(violation.treatment for violation in violations):
        own = [violation for violation in violations if violation.treatment == treatment]
        where = tuple(conditions(schema, violation) for violation in own)
        subjects, seen = sum(violation.subjects for violation in own), sum(violation.seen for violation in own)
        reach = (None, None) if schema.scale.continuous else evidence.no_assumption_bounds(stratum, treatment)
        yield Uncovered(schema.treatments[treatment], among, where, subjects, seen, *reach)


def uncovered_warnings(found: list[Uncovered]) -> Iterator[str]:
    if not found:
        return
    names = list(dict.fromkeys(one.treatment for one in found))
    first = min((one for one in found if one.among == found[0].among), key=lambda one: (one.high or 0) - (one.low or 0))
    others = [name for name in names if name != first.treatment]
    likewise = f" There are such gaps for {listed(others, 5)} too." if others else ""
    yield Notice(
        "Poor overlap: {gap}{likewise} A policy moves such a treatment earlier only if its low end is better. To "
        "settle it, get results for {treatment!r} from {enough} or more subjects who are chosen by lot, whatever their "
        "other results.",
        gap=first,
        likewise=likewise,
        treatment=Name(first.treatment),
        enough=Public(ENOUGH_SUBJECTS),
    )


def any_of(where: tuple[str, ...]) -> str:
    return " or ".join(where[:_MOST_NAMED]) + (" and the like" if len(where) > _MOST_NAMED else "")


def borrowing_warnings(evidence: Evidence, known: Profile) -> Iterator[Notice]:
    for covariate, codes, group, own, borrows in known.within:
        sizes, label = evidence.panels.subjects[evidence.panels.of_covariate(covariate)], dict(known.named)[covariate]
        if borrows:
            yield Notice(
                "{who} {name} {label!r}, so the advice borrows from the {relatives} with {group}.",
                who=Notice("Only {few} had", few=Few(int(sizes[own]), "training subject"))
                if own != MISSING
                else "No training subject had",
                name=Name(evidence.schema.covariates[covariate]),
                label=Name(label),
                relatives=Count(int(sizes[list(codes)].sum()), "subject"),
                group=Public(group),
            )
