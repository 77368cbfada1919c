"""What the rules say about one kind of subject, before and after its results."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.data.rules.filling import ALLOWED, Effect, Kinds, bar, fill
from trynext.data.rules.names import TableNames
from trynext.data.scale import UNTRIED
from trynext.numerics.arrays import Flags, Outcomes


class Verdicts(NamedTuple):
    """After one history, the rule that bars each treatment and the one that implies its result, or -1."""

    barred: NDArray[np.int32]
    implied: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Ruling:
    """`effects` are those of the rules that hold for such a subject. `holds` flags them among all rules."""

    schema: TableNames
    effects: tuple[Effect, ...]
    holds: Flags
    ranks: NDArray[np.int32]

    @cached_property
    def follows_results(self) -> bool:
        """Whether any result settles or bars another treatment."""
        return any(effect.tried and (effect.never or any(own for _, own in effect.implies)) for effect in self.effects)

    @cached_property
    def at_first(self) -> NDArray[np.int32]:
        return self.verdicts(self.schema.scale.no_results(len(self.schema.treatments))).barred

    @cached_property
    def certain(self) -> NDArray[np.int8]:
        """The level that each treatment gives whatever the results, or `UNTRIED`."""
        return np.asarray(fill(self.effects, self._kinds(1), self._nothing, self.schema.treatments).outcomes[0])

    def verdicts(self, history: Outcomes) -> Verdicts:
        """A treatment that is implied to fail is barred too, unless its own result is in hand."""
        recorded, kinds = self._recorded(history[None]), self._kinds(1)
        filled, barred = fill(self.effects, kinds, recorded, self.schema.treatments), bar(self.effects, kinds, recorded)
        # A failure in hand needs no rule, and counts as any other does.
        barred = np.where(recorded == 0, self._barred_outright, barred)
        fails = filled.implied & (filled.outcomes == 0) & (barred == ALLOWED)
        implied = np.where(self._by_results(filled.by) & ~fails & (barred == ALLOWED), filled.by, -1)
        return Verdicts(np.where(fails, filled.by, barred)[0], implied[0])

    def counted(self, histories: Outcomes) -> Outcomes:
        """Recorded histories (n, k) as the model saw the training subjects': see `data.ruled`.

        What holds whatever the results is left out, since it says nothing new about the subject.
        """
        if self.schema.scale.continuous:
            return np.where(self._barred_outright == ALLOWED, histories, np.nan)
        if not self.follows_results:
            return histories
        kinds, is_open = self._kinds(len(histories)), self._barred_outright == ALLOWED
        filled, by = fill(self.effects, kinds, histories, self.schema.treatments), bar(self.effects, kinds, histories)
        implied = np.where(self._by_results(filled.by) & is_open, filled.outcomes, histories)
        return np.where((by != ALLOWED) & is_open, 0, implied).astype(np.int8)

    @cached_property
    def _barred_outright(self) -> NDArray[np.int32]:
        return np.asarray(bar(self.effects, self._kinds(1), self._nothing)[0])

    @property
    def _nothing(self) -> NDArray[np.int8]:
        return np.full((1, len(self.schema.treatments)), UNTRIED, np.int8)

    def _recorded(self, histories: Outcomes) -> NDArray[np.int8]:
        return np.full(histories.shape, UNTRIED, np.int8) if self.schema.scale.continuous else histories

    def _kinds(self, count: int) -> Kinds:
        return Kinds(np.zeros(count, np.intp), self.holds[None])

    def _by_results(self, rules: NDArray[np.int32]) -> Flags:
        return np.isin(rules, [effect.number for effect in self.effects if effect.tried])
