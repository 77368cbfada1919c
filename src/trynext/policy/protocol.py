"""A policy as a short table: what it advises for each kind of subject while everything fails."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trynext.data.cells.text import fold, positions
from trynext.data.guidelines.matching import Course, course_of
from trynext.data.guidelines.table import ORDINALS
from trynext.data.schema import MISSING
from trynext.messages.errors import refusal, unknown
from trynext.numerics.arrays import Flags, distinct_rows
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS
from trynext.planning.plan import STOP
from trynext.planning.search import Search
from trynext.planning.totals import MISS, TRIALS, USE
from trynext.planning.written import WrittenPlan
from trynext.policy.advice import Advice, Interval
from trynext.policy.advisor import Advisor
from trynext.policy.case import Case
from trynext.policy.verdicts import Verdicts

UNKNOWN, GROUP, CATEGORY = "unknown", "group", "category"
# A finer row is left out if the row below it adds no more than this to its subjects' trials, misses and use of a quota.
_MERGING_TRIALS, _MERGING_MISSES, _MERGING_USE = 0.02, 0.005, 0.01


class Expected(NamedTuple):
    """The model's chance that a choice gives the best level. Not every model has an interval."""

    chance: float
    interval: Interval | None


@dataclass(frozen=True)
class Entry:
    """A row, at the `stage` of knowledge about the main covariate, for so many training `subjects`.

    `courses` has the usual one, and then one for each exclusion. `expected` is for their first choices. `step_down` has
    the treatments in tiers from the most preferred, and `caveats` the reasons why other results may bar some of them.
    """

    given: dict[str, str]
    stage: str
    subjects: int
    courses: tuple[Course, ...]
    expected: tuple[Expected | None, ...]
    step_down: tuple[tuple[int, ...], ...] = ()
    caveats: tuple[tuple[tuple[int, ...], str], ...] = ()


def covariates_by(advisor: Advisor, by: Sequence[str] | None) -> list[str]:
    """The main one comes first: the one that the rules know, or else a late one."""
    schema, places = advisor.fitted.schema, positions(advisor.fitted.schema.covariates)
    if schema.scale.continuous:
        raise refusal("A protocol goes on until the best level, and measurements have none. Use `trynext tree`.")
    for name in by or ():
        if fold(name) not in places:
            raise unknown("covariate", name, schema.covariates)
        if places[fold(name)] >= len(schema.categorical):
            raise refusal("--by takes categorical covariates, and {name!r} is numeric. Fit on its bands.", name=name)
    names = schema.categorical if by is None else dict.fromkeys(schema.covariates[places[fold(name)]] for name in by)
    return sorted(names, key=lambda name: (not schema.is_ruled(name), places[fold(name)] not in advisor.settings.late))


def entries_of(advisor: Advisor, by: Sequence[str], without: Sequence[str]) -> list[Entry]:
    """In the order in which they are to be matched, so the most specific come first."""
    reader = _Reader(advisor, by, without)
    if refused := advisor.refusal(advisor.case(None, None, None)):
        raise refused
    general = reader.rows({}, UNKNOWN, np.ones(len(reader.counts), bool))
    if not by:
        return general
    groups = {name: reader.among(name) for name in reader.broad}
    by_group = {
        name: reader.rows({by[0]: name}, GROUP, own) for name, own in groups.items() if reader.has_row(own, name)
    }
    specific = []
    for label, own in reader.categories():
        below = next((rows for name, rows in by_group.items() if (own & groups[name]).any()), general)[-1]
        # An uncommon kind needs a row of its own if the one below would give it what the rules bar.
        if reader.counts[own].sum() >= ENOUGH_SUBJECTS or reader.bars(label, below):
            specific += reader.rows({by[0]: label}, CATEGORY, own)
    return [*specific, *(row for rows in by_group.values() for row in rows), *general]


class _Reader:
    """Asks the policy about kinds of subject. Flags are over the training subjects' distinct records."""

    def __init__(self, advisor: Advisor, by: Sequence[str], without: Sequence[str]) -> None:
        self.advisor, self.by, self.without, self.schema = advisor, by, without, advisor.fitted.schema
        records = advisor.fitted.evidence.records
        self.cells = records.cells[:, [list(self.schema.categorical).index(name) for name in by]]
        self.counts = records.counts

    @property
    def broad(self) -> tuple[str, ...]:
        """The widest of the rules' broad groups, such as the Gram groups."""
        if not (rules := self.schema.rules) or not self.schema.is_ruled(self.by[0]):
            return ()
        return tuple(name for name in rules.broad if len(rules.vocabulary.groups.above(name) & {*rules.broad}) == 1)

    def among(self, name: str) -> Flags:
        return np.isin(self.cells[:, 0], self._codes(name))

    def has_row(self, own: Flags, group: str) -> bool:
        """A group for which every treatment is barred gets an empty row, or it would take the general one."""
        case = self._case({self.by[0]: group})
        if Verdicts.of(self.advisor.fitted, case).barred.all():
            return True
        return self._is_common(own, case, FEW_SUBJECTS) and not self.advisor.refusal(case)

    def categories(self) -> Iterator[tuple[str, Flags]]:
        """The commonest first, but a label that names a group, such as a genus, after its members."""
        labels = self.schema.categorical[self.by[0]]
        own = {label: self.cells[:, 0] == code for code, label in enumerate(labels)}
        broad = {fold(name) for name in self.broad}
        for label in sorted(labels, key=lambda label: (len(self._codes(label)), -self.counts[own[label]].sum())):
            case = self._case({self.by[0]: label})
            is_new = fold(label) not in broad
            if is_new and self._is_common(own[label], case, FEW_SUBJECTS) and not self.advisor.refusal(case):
                yield label, self.among(label)

    def bars(self, label: str, entry: Entry) -> bool:
        barred = Verdicts.of(self.advisor.fitted, self._case({self.by[0]: label})).barred
        return bool(barred[_treatments(entry)].any())

    def rows(self, given: dict[str, str], stage: str, own: Flags) -> list[Entry]:
        """The row for these subjects, after the finer ones by the other covariates that are worth their place."""
        general, finer = self._entry(given, stage, own), []
        cells = self.cells[own & (self.cells[:, 1:] != MISSING).all(axis=1), 1:]
        for codes in cells[distinct_rows(cells)[0]] if cells.size and general.courses[0] else ():
            others = {name: self.schema.categorical[name][code] for name, code in zip(self.by[1:], codes, strict=True)}
            alike, case = own & (self.cells[:, 1:] == codes).all(axis=1), self._case(given | others)
            if self._is_common(alike, case, ENOUGH_SUBJECTS):
                entry = self._entry(given | others, stage, alike)
                finer += [entry] if entry.courses[0] and not self._costs_little(entry, general, case) else []
        return [*finer, general]

    def _codes(self, name: str) -> tuple[int, ...]:
        schema, main = self.schema, self.by[0]
        return schema.bound.categories(main, name) if schema.bound else (schema.categorical[main].index(name),)

    def _case(self, given: dict[str, str], excluded: str | None = None) -> Case:
        return self.advisor.case(given, None, excluded)

    def _is_common(self, own: Flags, case: Case, least: int) -> bool:
        """The support counts a patient with many isolates once."""
        about = self.advisor.fitted.about
        return bool(
            self.counts[own].sum() >= least
            and about(self.advisor.settings, case.profile).support(case.history) >= least
        )

    def _entry(self, given: dict[str, str], stage: str, own: Flags) -> Entry:
        cases = [self._case(given, excluded) for excluded in (None, *self.without)]
        courses = tuple(map(self._course, cases))
        expected = tuple(self._expected(cases[0], course[0]) if course else None for course in courses)
        entry = Entry(given, stage, int(self.counts[own].sum()), courses, expected)
        # The rules differ too much within a broad group for one order to be safe.
        is_one_kind = stage == CATEGORY or not self.schema.rules
        return self._with_step_down(entry, cases[0]) if is_one_kind and courses[0] else entry

    def _course(self, start: Case) -> Course:
        advisor, case, course = self.advisor, start, list[tuple[int, ...]]()
        while len(course) < len(ORDINALS) and not advisor.refusal(case):
            plan = advisor.plan(advisor.as_known(case))
            if (
                action := int(plan.act(plan.search.known(case.history[None]), advisor.trials_left(case)[0])[0])
            ) == STOP:
                break
            course.append(tuple(advisor.settings.actions.parts_of(action)))
            case = replace(case, history=np.where(advisor.settings.actions.flags(action), np.int8(0), case.history))
        # A first choice that was made without the late covariates may be no therapy for this kind.
        allowed = advisor.allowed(start)
        return course_of(tuple(part for part in parts if allowed[part]) for parts in course)

    def _search(self, case: Case) -> Search:
        """With all that the case says, late or not."""
        fitted, settings = self.advisor.fitted, self.advisor.settings
        prices = fitted.terms(settings, case.profile).prices
        return fitted.later_plan(settings, case.profile, prices, self.advisor.allowed(case)).search

    def _expected(self, case: Case, parts: tuple[int, ...]) -> Expected | None:
        fitted, settings, search = self.advisor.fitted, self.advisor.settings, self._search(case)
        if chances := fitted.chances(settings, fitted.about(settings, case.profile), case.history):
            chance, low, high = map(float, chances.any_at_top(parts))
            return Expected(chance, Interval(low, high))
        plain = Advice._chance_of_top(search, case.history, search.look(case.history[None]), list(parts))
        return None if plain is None else Expected(plain, None)

    def _costs_little(self, entry: Entry, general: Entry, case: Case) -> bool:
        """After its first choice, a pooled row mostly gives way to a category's, so only that choice counts there."""
        steps = None if entry.stage == CATEGORY else 1
        if not self.advisor.allowed(case)[_treatments(general)].all():
            return entry.courses == general.courses
        if entry.courses[0][:steps] == general.courses[0][:steps]:
            return True
        search = self._search(case)
        own, merged = (
            WrittenPlan(search, one.courses[0]).remaining(search.start, search.cap).totals for one in (entry, general)
        )
        added = merged - own
        return bool(
            added[TRIALS] <= _MERGING_TRIALS and added[MISS] <= _MERGING_MISSES and (added[USE:] <= _MERGING_USE).all()
        )

    def _members(self, entry: Entry) -> list[Case]:
        """A category such as a genus also matches the categories within it."""
        if entry.stage != CATEGORY:
            return []
        main, labels = self.by[0], self.schema.categorical[self.by[0]]
        return [self._case(entry.given | {main: labels[code]}) for code in self._codes(entry.given[main])]

    def _with_step_down(self, entry: Entry, case: Case) -> Entry:
        fitted, allowed = self.advisor.fitted, self.advisor.allowed(case)
        if (ranks := fitted.ranks(self.advisor.settings, case.profile)) is None or not np.ptp(ranks):
            return entry
        bans: dict[int, tuple[tuple[int, ...], str]] = {}
        for ruling in filter(None, (fitted.ruling(one.profile) for one in self._members(entry) or [case])):
            allowed = allowed & (ruling.at_first < 0)
            bans |= {effect.number: (effect.never, effect.rule.because) for effect in ruling.effects if effect.tried}
        tiers = tuple(tuple(np.flatnonzero(allowed & (ranks == rank)).tolist()) for rank in np.unique(ranks[allowed]))
        return replace(
            entry, step_down=tiers, caveats=tuple(ban for ban in bans.values() if allowed[list(ban[0])].any())
        )


def _treatments(entry: Entry) -> list[int]:
    return [part for course in entry.courses for parts in course for part in parts]
