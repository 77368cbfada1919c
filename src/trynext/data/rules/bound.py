"""Rules in the places and codes of one schema."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trynext.data.cells.text import as_text, fold
from trynext.data.rules.filling import Effect, Filled, Kinds, Places, bar, fill, unsettled
from trynext.data.rules.levels import level_places
from trynext.data.rules.names import TableNames
from trynext.data.rules.recognition import Recognition, known_covariates
from trynext.data.rules.rule import Rule
from trynext.data.rules.ruleset import Rules
from trynext.data.rules.ruling import Ruling
from trynext.data.rules.spelling import key_of
from trynext.data.rules.vocabulary import Meaning
from trynext.data.scale import MISSING, UNTRIED
from trynext.messages.errors import InputError, listed, unknown


class Enclosing(NamedTuple):
    """A group, and the codes of the data's categories within it, which may be none."""

    name: str
    codes: Places


@dataclass(frozen=True, eq=False)
class Preference:
    """Each treatment's rank, from 0 for the most preferred. Those that are not `ranked` share the last.

    `by` has the place in `Rules.rules` of the rule that ranked each, or -1.
    """

    ranks: NDArray[np.int32]
    by: NDArray[np.int32]

    @property
    def ranked(self) -> NDArray[np.bool_]:
        return self.by >= 0


class BoundRules:
    """Rules applied to a schema. Everything is worked out when it is first needed.

    `covariates` names those that say what a subject is, in place of the ones that would be chosen.

    Methods take one subject's `categories` and `outcomes`, or a table of them, and answer in the same shape. `named`
    has spellings of what all those subjects are besides: a value that the data lack, or a group.
    """

    def __init__(self, rules: Rules, schema: TableNames, covariates: Iterable[str] | None = None) -> None:
        self.rules, self.schema = rules, schema
        self._groups = rules.vocabulary.groups
        self._chosen = None if covariates is None else set(covariates)
        for name in sorted((self._chosen or set()) - set(schema.categorical)):
            raise unknown("categorical covariate", name, schema.categorical)
        self._standings: dict[str | None, NDArray[np.bool_]] = {}

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The covariates that the rules are applied to."""
        chosen = {name for name, used in self._known.items() if used} if self._chosen is None else self._chosen
        return tuple(name for name in self.schema.categorical if name in chosen)

    @property
    def passed_over(self) -> tuple[str, ...]:
        """Other covariates whose values the rules know, such as an earlier infection's organism."""
        return tuple(name for name in self._known if name not in self.covariates)

    def treatments(self, typed: object) -> Places:
        """The places of a treatment, or of a group's members. There are none if only the rules know it."""
        own = self.schema.treatment_places.get(fold(as_text(typed)))
        meaning = self.rules.treatment(typed)
        if own is None and meaning.unambiguous(typed).name is None:
            groups = sorted(self._treatment_places.keys() & self._groups.members.keys())
            raise unknown("treatment", typed, [*self.schema.treatments, *groups])
        return _with(own, self._places([meaning.name]) if meaning.name and (meaning.exact or own is None) else ())

    def treatment(self, typed: object) -> int:
        """The place of the one treatment that a result is for."""
        if (own := self.schema.treatment_places.get(fold(as_text(typed)))) is not None:
            return own
        places, meaning = self.treatments(typed), self.rules.treatment(typed)
        same = [place for place in places if self._treatment_meanings[place].name == meaning.name]
        if len(same) == 1:
            return same[0]
        if not places:
            raise InputError(f"{as_text(typed)!r} is not among the treatments: {listed(self.schema.treatments, 12)}.")
        raise InputError(f"For {as_text(typed)!r}, name one of {listed([self.schema.treatments[p] for p in places])}.")

    def plural(self, typed: object) -> str | None:
        """The group that one more letter would name, if it has more of the treatments: "penicillin" is one drug."""
        group = self.rules.treatment(f"{as_text(typed)}s").name
        return group if group and set(self._places([group])) > set(self.treatments(typed)) else None

    def spelt_otherwise(self, covariate: str, typed: object) -> int | None:
        """The code of the category of which this is another spelling."""
        if covariate not in self.covariates or not (meaning := self.rules.category(typed)).exact or not meaning.name:
            return None
        meanings = enumerate(self._category_meanings[covariate])
        return next((code for code, each in meanings if each.exact and each.name == meaning.name), None)

    def categories(self, covariate: str, typed: object) -> Places:
        """The codes of a value, or of a group's members. There are none if it is unseen or missing."""
        own = self.schema.category_index(covariate, typed)
        if own == MISSING or covariate not in self.covariates:
            return () if own in (None, MISSING) else _with(own, ())
        meaning = self.rules.category(typed)
        if meaning.name and meaning.exact:
            return _with(own, self._codes(covariate, meaning.name))
        key = key_of(as_text(typed))
        return _with(own, [code for code, each in enumerate(self.schema.categorical[covariate]) if key_of(each) == key])

    def enclosing(self, covariate: str, typed: object) -> tuple[Enclosing, ...]:
        """The groups around a value, from the nearest outward, short of its broad group if it has one."""
        meaning = self.rules.category(typed)
        if meaning.name is None or covariate not in self.covariates:
            return ()
        names = self._groups.above(meaning.name)
        if names.intersection(self.rules.broad):
            names = names.intersection(self._groups.within(self.rules.broad)).difference(self.rules.broad)
        names -= {meaning.name} if meaning.exact else set()
        nearest_first = sorted(names, key=lambda name: (len(self._groups.below(name)), name))
        return tuple(Enclosing(name, self._codes(covariate, name)) for name in nearest_first)

    def fill(self, categories: ArrayLike, outcomes: ArrayLike, named: Sequence[str] = ()) -> Filled:
        """The outcomes with their blanks filled in. Pass recorded results only, and never a table that was filled."""
        table = np.asarray(outcomes, np.int8)
        filled = fill(self._effects, self._kinds(categories, named), np.atleast_2d(table), self.schema.treatments)
        return filled if table.ndim == 2 else Filled(filled.outcomes[0], filled.by[0], filled.tallies)

    def unsettled(
        self, categories: ArrayLike, outcomes: NDArray[np.int8], named: Sequence[str] = ()
    ) -> NDArray[np.bool_]:
        return unsettled(self._effects, self._kinds(categories, named), outcomes)

    def never(
        self, categories: ArrayLike, outcomes: ArrayLike | None = None, named: Sequence[str] = ()
    ) -> NDArray[np.int32]:
        """For each treatment, the place in `Rules.rules` of the rule that bars it, or `ALLOWED`.

        Without the recorded `outcomes`, rules that depend on a result bar nothing.
        """
        kinds = self._kinds(categories, named)
        if outcomes is None:
            blank = np.full((len(kinds.holds), len(self.schema.treatments)), UNTRIED, np.int8)
            barred = bar(self._effects, Kinds(np.arange(len(blank)), kinds.holds), blank)[kinds.of]
        else:
            barred = bar(self._effects, kinds, np.atleast_2d(np.asarray(outcomes, np.int8)))
        return barred if np.ndim(categories) == 2 else barred[0]

    def ruling(self, categories: ArrayLike, named: Sequence[str] = ()) -> Ruling:
        holds = self._kinds(categories, named).holds[0]
        effects = tuple(effect for effect in self._effects if holds[effect.number])
        return Ruling(self.schema, effects, holds, self.preference(categories, named).ranks)

    def preference(self, categories: ArrayLike, named: Sequence[str] = ()) -> Preference:
        distinct, of = self._distinct(categories, named)
        by = np.full((len(distinct), len(self.schema.treatments)), -1, np.int32)
        ranks = np.zeros_like(by)
        for kind, names in enumerate(distinct):
            rank = 0
            for number in self._orders(names):
                for tie in self.rules.rules[number].prefer:
                    if places := [place for place in self._places(tie) if by[kind, place] < 0]:
                        ranks[kind, places], by[kind, places] = rank, number
                        rank += 1
            ranks[kind, by[kind] < 0] = rank
        return Preference(ranks[of], by[of]) if np.ndim(categories) == 2 else Preference(ranks[0], by[0])

    def recognised_treatments(self, outcomes: NDArray[np.int8] | None = None) -> Recognition:
        """Counted by their results, or else once each."""
        names = self.schema.treatments
        counts = [1] * len(names) if outcomes is None else (outcomes != UNTRIED).sum(axis=0).tolist()
        return Recognition(names, self._treatment_meanings, tuple(counts))

    def recognised_categories(self, categories: NDArray[np.int32] | None = None) -> dict[str, Recognition]:
        """For each of `covariates`. Counted by their subjects, or else once each."""
        found = {}
        for column, (name, labels) in enumerate(self.schema.categorical.items()):
            if name in self.covariates:
                codes = np.arange(len(labels)) if categories is None else categories[:, column]
                counts = np.bincount(codes[codes != MISSING], minlength=len(labels)).tolist()
                found[name] = Recognition(labels, self._category_meanings[name], tuple(counts))
        return found

    @cached_property
    def unapplied(self) -> tuple[tuple[Rule, tuple[str, ...]], ...]:
        """The rules about these treatments that need levels which the scale lacks, each with those levels."""
        found = []
        for rule in self.rules.rules:
            words = [word for name, word in rule.implies if self._places([name], rule.excepted)]
            if (words or self._places(rule.never)) and all(self._places([name]) for name, _ in rule.tried):
                words += [word for _, some in rule.tried if not self._levels.keys() & some for word in some]
                if lacking := tuple(sorted(set(words) - self._levels.keys())):
                    found.append((rule, lacking))
        return tuple(found)

    @cached_property
    def unmatched(self) -> tuple[str, ...]:
        """Names in rules that neither the sets declare nor the data have. They are probably misspelt."""
        meanings = [each for name in self.covariates for each in self._category_meanings[name]]
        present = {meaning.name for meaning in (*meanings, *self._treatment_meanings)}
        return tuple(name for name in self.rules.undeclared if name not in present)

    @cached_property
    def _treatment_meanings(self) -> tuple[Meaning, ...]:
        return tuple(map(self.rules.treatment, self.schema.treatments))

    @cached_property
    def _category_meanings(self) -> dict[str, tuple[Meaning, ...]]:
        return {name: tuple(map(self.rules.category, labels)) for name, labels in self.schema.categorical.items()}

    @cached_property
    def _known(self) -> dict[str, bool]:
        return known_covariates(self.rules, self._category_meanings, self.schema)

    @cached_property
    def _treatment_places(self) -> dict[str, set[int]]:
        """The places within each name."""
        places: dict[str, set[int]] = {}
        for place, meaning in enumerate(self._treatment_meanings):
            for name in self._groups.above(meaning.name) if meaning.name else ():
                places.setdefault(name, set()).add(place)
        return places

    def _places(self, names: Iterable[str], excepted: Iterable[str] = ()) -> Places:
        within = self._treatment_places
        places = {place for name in names for place in within.get(name, ())}
        return tuple(sorted(places.difference(*(within.get(name, ()) for name in excepted))))

    def _codes(self, covariate: str, name: str) -> Places:
        within = self._groups.below(name)
        return tuple(code for code, meaning in enumerate(self._category_meanings[covariate]) if meaning.name in within)

    @cached_property
    def _levels(self) -> dict[str, int]:
        words = {word for rule in self.rules.rules for _, word in rule.implies}
        words |= {word for rule in self.rules.rules for _, some in rule.tried for word in some}
        return level_places(words, self.schema.scale, self.rules.levels)

    @cached_property
    def _effects(self) -> tuple[Effect, ...]:
        effects, levels = [], self._levels
        for number, rule in enumerate(self.rules.rules):
            tried = tuple(
                (self._places([name]), tuple(levels[word] for word in words if word in levels))
                for name, words in rule.tried
            )
            implies = tuple(
                (level, self._places([name for name, word in rule.implies if levels.get(word) == level], rule.excepted))
                for level in sorted({levels[word] for _, word in rule.implies if word in levels})
            )
            never, allow = self._places(rule.never, rule.excepted), self._places(rule.allow, rule.excepted)
            if all(places and some for places, some in tried):
                effects.append(Effect(number, rule, tried, implies, never, allow))
        return tuple(effects)

    def _distinct(self, categories: ArrayLike, named: Sequence[str]) -> tuple[list[list[str]], NDArray[np.intp]]:
        """The distinct lists of names that the subjects go by, and each subject's place among them."""
        table = np.atleast_2d(np.asarray(categories, np.intp))
        given = (self.rules.category(text).name for text in named)
        distinct, of = [[name for name in given if name]], np.zeros(len(table), np.intp)
        for column, covariate in enumerate(self.schema.categorical):
            if covariate in self.covariates:
                # The last is for a missing value, whose code is -1.
                names = [*(meaning.name for meaning in self._category_meanings[covariate]), None]
                places = {name: place for place, name in enumerate(dict.fromkeys(names))}
                codes = np.array([places[name] for name in names])[table[:, column]]
                pairs, of = np.unique(of * len(places) + codes, return_inverse=True)
                added = [[name] if name else [] for name in places]
                distinct = [distinct[pair // len(places)] + added[pair % len(places)] for pair in pairs.tolist()]
        return distinct, of

    def _kinds(self, categories: ArrayLike, named: Sequence[str]) -> Kinds:
        distinct, of = self._distinct(categories, named)
        holds = np.array([self._holds(names) for names in distinct], bool)
        return Kinds(of, holds.reshape(len(distinct), len(self.rules.rules)))

    def _holds(self, names: Sequence[str]) -> NDArray[np.bool_]:
        taken_in, left_out = np.logical_or.reduce([self._standing(name) for name in (None, *names)])
        return taken_in & ~left_out

    def _standing(self, name: str | None) -> NDArray[np.bool_]:
        """Whether each rule takes in what goes by a name, and whether it leaves it out. None is anyone."""
        if name not in self._standings:
            rules, groups = self.rules.rules, self._groups
            taken_in = [rule.takes_in(name, groups) if name else not rule.among for rule in rules]
            left_out = [name is not None and rule.leaves_out(name, groups) for rule in rules]
            self._standings[name] = np.array([taken_in, left_out], bool)
        return self._standings[name]

    def _orders(self, names: Sequence[str]) -> list[int]:
        """The rules with an order of preference for such a subject, with the one that counts most first."""
        rules, above = self.rules.rules, {group for name in names for group in self._groups.above(name)}

        def standing(number: int) -> tuple[int, bool, float, int]:
            rule = rules[number]
            size = min((len(self._groups.below(name)) for name in rule.among & above), default=np.inf)
            return -rule.precedence, not rule.among, size, -number

        return sorted((int(n) for n in np.flatnonzero(self._holds(names)) if rules[n].prefer), key=standing)


def _with(own: int | None, others: Iterable[int]) -> Places:
    return tuple(sorted({*others} if own is None else {own, *others}))


def has_antibiotics(table: TableNames) -> bool:
    """Whether the built-in rules know most of these treatments."""
    return BoundRules(Rules.load("antibiotics"), table).recognised_treatments().share > 1 / 2
