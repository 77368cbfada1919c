"""A guideline's plan: a list that someone else has written."""

from collections.abc import Sequence

import numpy as np

from trynext.numerics.arrays import Ints, Outcomes
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Search


class WrittenPlan(Plan):
    """Gives the actions of its `course` in turn, until one gives the best level or all are tried."""

    name = "guideline"
    is_baseline = True
    obeys_stop_rule = looks_ahead = False

    def __init__(self, search: Search, course: Sequence[Sequence[int]]) -> None:
        super().__init__(search)
        actions = search.actions
        self._course = np.array(
            [np.flatnonzero(actions.within(np.isin(np.arange(actions.treatments), parts)))[-1] for parts in course]
        )

    def choose(self, histories: Outcomes) -> Ints:
        search = self.search
        is_open = search.actions.within(search.open(histories))[:, self._course]
        going = is_open.any(axis=1) & ~search.finished(histories)
        return np.where(going, self._course[is_open.argmax(axis=1)], STOP)
