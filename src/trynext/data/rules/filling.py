"""Rules over whole tables: the results that they imply, and the treatments that they bar."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from trynext.data.rules.rule import Rule
from trynext.data.scale import UNTRIED

ALLOWED = -1

Places = tuple[int, ...]


@dataclass(frozen=True)
class Effect:
    """Rule `number` in a table's places and levels. `tried` pairs treatments with the levels that one must have."""

    number: int
    rule: Rule
    tried: tuple[tuple[Places, Places], ...]
    implies: tuple[tuple[int, Places], ...]
    never: Places
    allow: Places

    def is_certain_failure(self, level: int) -> bool:
        return level == 0 and not self.tried


@dataclass(frozen=True)
class Kinds:
    """Subjects by the rules that hold for them: `holds[kind, rule]`, and the kind `of` each subject."""

    of: NDArray[np.intp]
    holds: NDArray[np.bool_]


@dataclass(frozen=True)
class Tally:
    """By treatment, how many blanks a rule `filled`, and how many recorded results differ from what it implies."""

    rule: Rule
    filled: dict[str, int]
    contradicted: dict[str, int]


@dataclass(frozen=True, eq=False)
class Filled:
    """`by` has, for each implied result, its rule's place in `Rules.rules`, and -1 elsewhere."""

    outcomes: NDArray[np.int8]
    by: NDArray[np.int32]
    tallies: tuple[Tally, ...]

    @property
    def implied(self) -> NDArray[np.bool_]:
        return self.by >= 0


def fill(effects: Sequence[Effect], kinds: Kinds, outcomes: NDArray[np.int8], treatments: Sequence[str]) -> Filled:
    table = _Table(effects, kinds, outcomes)
    filled, by = table.recorded.copy(), np.full(table.recorded.shape, -1, np.int32)
    tallies: dict[int, Tally] = {}
    steps = [(effect, level, places) for effect in effects for level, places in effect.implies]
    steps.sort(key=lambda step: (not step[0].is_certain_failure(step[1]), -step[0].rule.precedence, step[1]))
    for effect, level, places in steps:
        for place, rows in table.reached(effect, places):
            recorded = table.recorded[place].take(rows)
            blanks = rows[filled[place].take(rows) == UNTRIED]
            filled[place][blanks], by[place][blanks] = level, effect.number
            tally = tallies.setdefault(effect.number, Tally(effect.rule, {}, {}))
            others = int(np.count_nonzero((recorded != UNTRIED) & (recorded != level)))
            for counts, count in ((tally.filled, len(blanks)), (tally.contradicted, others)):
                if count:
                    counts[treatments[place]] = counts.get(treatments[place], 0) + count
    used = tuple(tally for _, tally in sorted(tallies.items()) if tally.filled or tally.contradicted)
    return Filled(np.ascontiguousarray(filled.T), by.T, used)


def bar(effects: Sequence[Effect], kinds: Kinds, outcomes: NDArray[np.int8]) -> NDArray[np.int32]:
    table = _Table(effects, kinds, outcomes)
    by = np.full(table.recorded.shape, ALLOWED, np.int32)
    # The reason that is written last stays: that it cannot work at all is the plainest one.
    for effect in sorted(effects, key=lambda each: (not each.tried, bool(each.rule.implies), -each.number)):
        for place, rows in table.reached(effect, effect.never):
            by[place][rows] = effect.number
    return by.T


def unsettled(effects: Sequence[Effect], kinds: Kinds, outcomes: NDArray[np.int8]) -> NDArray[np.bool_]:
    """The results (n, k) that a rule would have implied to be good, had its stand-in not given another result."""
    table, found = _Table(effects, kinds, outcomes), np.zeros(outcomes.shape, bool)
    for effect in (effect for effect in effects if effect.tried):
        tested = [(outcomes[:, places] != UNTRIED).any(axis=1) for places, _ in effect.tried]
        rows = np.logical_and.reduce([kinds.holds[kinds.of, effect.number], *tested])
        for place, met in table.reached(effect, tuple(chain(*(own for level, own in effect.implies if level)))):
            own = rows.copy()
            own[met] = False
            found[:, place] |= own
    return found


class _Table:
    def __init__(self, effects: Sequence[Effect], kinds: Kinds, outcomes: NDArray[np.int8]) -> None:
        # By treatment, since each step reads or writes one treatment for many subjects.
        self.recorded = np.ascontiguousarray(outcomes.T)
        self._kinds = kinds
        self._allowed_by = np.full((len(self.recorded), len(kinds.holds)), -1)
        for effect in effects:
            for place in effect.allow:
                self._allowed_by[place, kinds.holds[:, effect.number]] = effect.rule.precedence

    def reached(self, effect: Effect, places: Places) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Each of these treatments, with the subjects for whom the rule speaks of it."""
        holds = self._kinds.holds[:, effect.number]
        if not places or not holds.any():
            return
        rows = np.flatnonzero(holds.take(self._kinds.of))
        for tested, levels in effect.tried:
            results = self.recorded[np.ix_(np.array(tested), rows)]
            rows = rows[np.logical_or.reduce([(results == level).any(axis=0) for level in levels])]
        for place in places if len(rows) else ():
            lifted = self._allowed_by[place] > effect.rule.precedence
            yield place, rows[~lifted[self._kinds.of[rows]]] if place in effect.never and lifted.any() else rows
