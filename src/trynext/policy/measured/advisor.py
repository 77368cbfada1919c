"""The figures of advice on measurements, in the outcome's own units and direction."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from trynext.evidence.wording import where_untried
from trynext.numerics.arrays import Floats, Histories, Outcomes
from trynext.planning.greedy import most_promising
from trynext.planning.measured.forecast import CHANCE, GAIN
from trynext.planning.measured.plans import GainPlan
from trynext.planning.measured.search import MeasuredSearch
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Outlook
from trynext.policy.advice import Best, Interval
from trynext.policy.advisor import Advisor
from trynext.policy.backing import Backing
from trynext.policy.doubts import LIKELY, Extrapolation, LikelyMiss
from trynext.policy.intervals import Drawn
from trynext.policy.measured.advice import MeasuredAdvice

_RANGE, _DEVIATIONS_IN_RANGE = (0.05, 0.95), 3.3
# The ranges come from a sample of about this many outcomes, with no fewer or more draws than these.
_CELLS, _SAMPLE_SIZES = 100_000, (1000, 10_000)
# A rival promises at least this share of the advised treatment's gain for its cost. Before the first trial, gains
# count from the worst outcome and so lie closer together.
_CLOSE, _CLOSE_AT_FIRST, _MOST_RIVALS = 0.9, 0.97, 5
# Ends that lie closer than this share of the outcome's own range are lost in it.
_NOTABLE_RANGE = 0.25


@dataclass(frozen=True, eq=False)
class MeasuredAdvisor(Advisor):
    advice_class = MeasuredAdvice

    def bands(self, history: Outcomes) -> Histories:
        """Only the best result's range counts. Hardly anyone shares all of them, and the model does not need that."""
        scale, is_best = (
            self.fitted.schema.scale,
            np.arange(len(history)) == np.nan_to_num(history, nan=-np.inf).argmax(),
        )
        return scale.bands(np.where(is_best, history * scale.sign, np.nan))

    def best(self, plan: Plan, history: Outcomes) -> Best | None:
        search, schema = cast(MeasuredSearch, plan.search), self.fitted.schema
        if (best := float(search.highest(history))) == -np.inf:
            return None
        place = np.where(search.allowed & (history == best), search.costs, np.inf).argmin()
        return Best(schema.treatments[place], best * schema.scale.sign + 0.0)

    def rivals(self, plan: Plan, history: Outcomes, left: int, choice: int, drawn: Drawn | None) -> list[str]:
        if not isinstance(plan, GainPlan):
            return []
        scores = plan.scores(history[None], left, plan.search.look(history[None]))[0]
        least = scores[choice] * (_CLOSE_AT_FIRST if plan.search.best(history) < 0 else _CLOSE)
        others = most_promising(scores, choice)[1:]
        close = others[(scores[others] >= least) & (scores[others] <= scores[choice])][:_MOST_RIVALS]
        return [self.fitted.schema.treatments[place] for place in close]

    def prospects(
        self, plan: Plan, backing: Backing, history: Outcomes, outlook: Outlook, choice: int
    ) -> dict[str, Any]:
        search, schema = cast(MeasuredSearch, plan.search), self.fitted.schema
        forecaster, sign = search.forecaster, schema.scale.sign
        size = int(np.clip(_CELLS // len(history), *_SAMPLE_SIZES))
        ordered = np.sort(forecaster.sample(history, size).T.copy())
        mean = forecaster.model.look(history[None]).mean[0]
        ends = ordered[:, [int(share * size) for share in _RANGE]].T
        own = forecaster.forecast(history[None], search.allowed, search.rule.epsilon)[0][0]
        figures = {
            "expected": sign * mean,
            **dict(zip(("low", "high"), np.sort(sign * ends, axis=0), strict=True)),
            "gain": own[:, GAIN] * (1 - forecaster.failing),
            "chance_of_better": own[:, CHANCE] * (1 - forecaster.failing),
            "cost": search.trial_costs(outlook.outcomes).reshape(-1),
        }
        columns = {name: list(map(_rounded, column.tolist())) for name, column in figures.items()}
        uncovered = {
            place: Interval(*sorted(_rounded(sign * end) for end in reach))
            for place, reach in _uncovered(search, history, mean, ends[1] - ends[0]).items()
        }
        return {
            "outcomes": {
                schema.treatments[place]: {name: column[place] for name, column in columns.items()}
                for place in np.flatnonzero(outlook.open[0]).tolist()
            },
            "uncovered": {schema.treatments[place]: reach for place, reach in uncovered.items()},
            "warnings": self._doubts(search, backing, history, choice, float(outlook.chance[0]), choice in uncovered),
        }

    def _doubts(
        self, search: MeasuredSearch, backing: Backing, history: Outcomes, choice: int, chance: float, is_blind: bool
    ) -> list[str]:
        if search.finished(history):
            return []
        schema, (low, high), spots = self.fitted.schema, search.forecaster.span, search.forecaster.spots
        doubts = [LikelyMiss(chance)] if choice == STOP and chance > LIKELY else []
        warnings = list(map(str, [*doubts, *backing.scarce(self.bands(history), choice)]))
        if is_blind:
            warnings.append(
                f"{schema.treatments[choice]!r} was hardly ever tried where {where_untried(schema, spots, choice)}. "
                "There the chance of better is the highest that the data allow, which may keep the search from ending."
            )
        span = sorted(schema.scale.sign * end + 0.0 for end in (low, high))
        for place in np.flatnonzero((history < low) | (history > high)):
            warnings.append(str(Extrapolation(schema.treatments[place], schema.scale.sign * history[place], *span)))
        return warnings


def _uncovered(search: MeasuredSearch, history: Floats, mean: Floats, widths: Floats) -> dict[int, Floats]:
    """The ends of the mean outcome that the data allow, for the open treatments where those lie apart."""
    forecaster, shifts = search.forecaster, np.zeros((len(history), 2))
    for spot, inside in forecaster.inside(history[None]):
        noise = spot.shift(widths[spot.treatment] / _DEVIATIONS_IN_RANGE)
        shifts[spot.treatment] += inside * (forecaster.span - mean[spot.treatment]).clip(-noise, noise)
    wide = search.open(history) & (np.ptp(shifts, axis=1) > _NOTABLE_RANGE * widths)
    return {place: mean[place] + shifts[place] for place in np.flatnonzero(wide).tolist()}


def _rounded(figure: float) -> float:
    return float(f"{figure:.10g}") + 0.0
