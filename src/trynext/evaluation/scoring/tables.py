"""The complete outcomes on which policies are scored: the real ones, or several fillings of the real ones' gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.ruled import for_model
from trynext.data.schema import UNTRIED
from trynext.evaluation.scoring.filling import draw_tables
from trynext.evaluation.scoring.paying import trial_costs
from trynext.evaluation.scoring.replay import searched_outcomes
from trynext.evidence.missingness import KNOWN, Missingness, Support
from trynext.messages.notice import Count, Names, Notice
from trynext.models.latent.model import LatentModel
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes
from trynext.policy.fitted import Fitted


class Tables(NamedTuple):
    """`outcomes` is (n, 1, 1, k) or as `draw_tables` gives it. `support` (n, k) is that of each outcome.

    If the data have positivity violations, the filled tables come twice more: with those at their low and at their high
    end. `costs`, in the shape of the outcomes, replace a policy's stated ones.
    """

    outcomes: Outcomes
    support: Support
    costs: Floats | None = None

    @classmethod
    def known(cls, cohort: Cohort) -> "Tables":
        return cls(searched_outcomes(cohort)[:, None, None], np.full(cohort.outcomes.shape, KNOWN, np.int32))

    @classmethod
    def filled(
        cls, cohort: Cohort, count: int, gaps: Missingness, unknowable: Flags, model: LatentModel | None = None
    ) -> "Tables":
        """The `unknowable` outcomes are neither advised nor ever seen. At the lowest level they cause no miss."""
        results, scale = searched_outcomes(cohort), cohort.schema.scale
        if ((cohort.outcomes != UNTRIED) | unknowable).all():
            outcomes = np.tile(results[:, None, None], (1, 2, count, 1))
        else:
            outcomes = draw_tables(for_model(cohort), count, model)
        if any(gaps.violations):
            ends = gaps.at_the_ends(outcomes[:, 0], scale)
            outcomes = np.concatenate([outcomes, ends], axis=1)
        lowest = np.fmin.reduce(outcomes, axis=3, keepdims=True) if scale.continuous else 0
        useless = unknowable if cohort.barred is None else unknowable | cohort.barred
        np.copyto(outcomes, lowest, where=useless[:, None, None])
        return cls(outcomes, np.where(useless, KNOWN, gaps.support).astype(np.int32))

    def take(self, rows: Ints) -> "Tables":
        return Tables(self.outcomes[rows], self.support[rows], None if self.costs is None else self.costs[rows])

    def priced(self, fitted: Fitted | None, cohort: Cohort) -> "Tables":
        return self._replace(costs=trial_costs(fitted, cohort, self.outcomes))


def left_out_warnings(treatments: Sequence[str], left_out: Flags, unknowable: Flags) -> list[str]:
    """`left_out` and `unknowable` are (n, k)."""
    effects = (
        (unknowable, Notice("These data lack it too, so efficacy is measured against the other treatments.")),
        (
            left_out & ~unknowable,
            Notice(
                "A better outcome there counts as a miss, though the policy's δ does not cover it.",
                app="A better outcome there counts as a miss, though --delta does not cover it.",
            ),
        ),
    )
    return [
        Notice(
            "For {some} of the subjects, the policy leaves out treatments that lack evidence among similar training "
            "subjects ({names}). {effect}",
            some=Count(int(cells.any(axis=1).sum()), among=len(cells)),
            names=Names(np.array(treatments)[cells.any(axis=0)].tolist(), 5),
            effect=effect,
        )
        for cells, effect in effects
        if cells.any()
    ]
