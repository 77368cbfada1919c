"""How much of a piece of advice the training subjects show directly, with no model."""

from functools import cached_property

import numpy as np

from trynext.arrays import Histories
from trynext.data.schema import UNTRIED, Profile
from trynext.display import counted
from trynext.models.records import Records
from trynext.planning.plan import STOP
from trynext.policy.training import ENOUGH_SUBJECTS, Training


class Evidence:
    """The training subjects who share a profile's categorical covariates."""

    def __init__(self, training: Training, profile: Profile) -> None:
        self._training = training
        self._profile = training.known_part(profile)
        self._with_result: dict[int, Records] = {}

    @cached_property
    def _alike(self) -> Records:
        return self._training.records.matching(self._profile.categories)

    def support(self, history: Histories) -> int:
        return self._alike.support(history)

    def treatment_support(self, history: Histories, treatment: int) -> int:
        """Those of the `support` who also have a result for this treatment."""
        if treatment not in self._with_result:
            self._with_result[treatment] = self._alike.take(self._alike.outcomes[:, treatment] != UNTRIED)
        return self._with_result[treatment].support(history)

    def warnings(self, history: Histories, choice: int) -> list[str]:
        """For a search in which something better is still possible."""
        support = self.support(history)
        pooled = [] if choice == STOP else self._training.pooling_warnings(self._profile, choice)
        if support < ENOUGH_SUBJECTS:
            return [f"{_only(support)} matched this case, so the advice rests mostly on the model.", *pooled]
        if choice == STOP:
            return []
        results = self.treatment_support(np.full_like(history, UNTRIED), choice)
        if results >= ENOUGH_SUBJECTS:
            return pooled
        name = self._training.schema.treatments[choice]
        thin = f"{_only(results)} of this kind had a result for {name!r}, so its chances rest mostly on the model."
        return [thin, *pooled]


def _only(subjects: int) -> str:
    return f"Only {counted(subjects, 'training subject')}" if subjects else "No training subject"
