"""A plan's expected trials and cost, from following it on some of the model's draws.

Asking the model after every trial of every path would take seconds. So a stand-in answers: on a scale that makes the
draws normal, each result shifts the other draws by linear regression, and stretches them as a t distribution does.
"""

import numpy as np

from trynext.arrays import Flags, Floats, Ints, Outcomes
from trynext.planning.measured.forecast import PRICE
from trynext.planning.measured.search import MeasuredSearch
from trynext.planning.plan import STOP, Plan, Remaining
from trynext.planning.totals import COST, DRUGS, TRIALS, no_totals

# The paths hold about this many numbers together. Each has four times as many draws as there are paths, or more.
_CELLS, _FEWEST_PATHS, _MOST_PATHS, _FEWEST_DRAWS = 400_000, 16, 160, 100
# The regression takes at least this many draws.
_FEWEST_FITTED = 400
# The t distribution's degrees of freedom, and the share of a treatment's variance that no other result explains.
_FREEDOM, _OWN_SHARE = 6, 0.01
# A gain is brought back to the outcome's units by the slope over this stretch above the best so far.
_STRETCH = 0.3
# Late in a long search one result changes little, so the stand-in is asked again once there are this share more.
_REFRESH = 0.15
_BY_PATH = (
    "truths",
    "histories",
    "prices",
    "_scores",
    "_means",
    "_surprise",
    "_residuals",
    "_surprises",
    "_factors",
    "_innovations",
)


def rehearsed(plan: Plan, history: Outcomes, left: int) -> Remaining:
    search = plan.search
    assert isinstance(search, MeasuredSearch)
    totals, outlook = no_totals(search, 1)[0], search.look(history[None])
    if (first := int(plan.act(history[None], left, outlook)[0])) == STOP:
        return Remaining(totals)
    totals[[TRIALS, DRUGS]], totals[COST] = 1, search.trial_costs(outlook.outcomes).reshape(-1)[first]
    if left == 1 or outlook.open.sum() == 1:
        return Remaining(totals)

    paths = _Paths(search, history, outlook.outcomes[0, :, PRICE])
    chosen, count, asked = np.full(len(paths.truths), first), len(paths.truths), 0
    for trial in range(1, left):
        paths.reveal(chosen)
        if trial >= asked * (1 + _REFRESH):
            (figures, rho), asked = paths.forecast(), trial
        outlook = search.outlook(paths.histories, figures, rho * search.open(paths.histories).any(axis=1))
        chosen = plan.act(paths.histories, left - trial, outlook)
        if not (going := chosen != STOP).all():
            paths.keep(going)
            chosen, figures, rho = chosen[going], figures[going], rho[going]
        if not len(chosen):
            break
        totals[[TRIALS, DRUGS]] += len(chosen) / count
        totals[COST] += paths.prices[np.arange(len(chosen)), chosen].sum() / count
    return Remaining(totals, is_estimate=True)


class _Paths:
    """Each path has its `truths` and their `prices`, and sees them one by one. Scores are on the normal scale."""

    def __init__(self, search: MeasuredSearch, history: Outcomes, prices: Floats) -> None:
        self._search, costs = search, search.forecaster.costs
        draws, weights = search.forecaster.model.weighted_draws(history)
        count = int(np.clip(np.sqrt(_CELLS / len(history) / 4), _FEWEST_PATHS, _MOST_PATHS))
        each = max(4 * count, _FEWEST_DRAWS)
        size = max(count + each, _FEWEST_FITTED)
        # The draws are evenly spread in their order, so even steps through them would find only one corner.
        random, is_open = np.random.default_rng(0), search.open(history)
        order = random.permutation(len(weights))
        totals = weights[order].cumsum()
        draws = draws[order[np.searchsorted(totals, (random.permutation(size) + 0.5) / size * totals[-1])]]

        self._values, places, ties = np.unique(draws[:, is_open], return_inverse=True, return_counts=True)
        ranks, scores = ties.cumsum(), np.zeros(draws.shape)
        self._middles, self._tops = (_normal(at / (ranks[-1] + 1)) for at in (ranks - (ties - 1) / 2, ranks + 0.5))
        scores[:, is_open] = self._middles[places.reshape(size, -1)]
        centre = scores.mean(axis=0)
        residuals = (scores - centre).astype(np.float32)
        self._covariance = residuals.T @ residuals / size
        self._own = _OWN_SHARE * self._covariance.diagonal() + 1e-6

        self.truths, self._scores, self.histories = draws[-count:], scores[-count:], np.tile(history, (count, 1))
        self.prices = np.tile(search.costs, (count, 1)) if costs is None else costs.at(self.truths)
        self._means, self._surprise = np.tile(centre, (count, 1)), np.zeros((count, 1))
        self._residuals = np.tile(residuals[:each].T, (count, 1, 1))
        self._surprises = np.zeros((count, each), np.float32)
        self._factors = np.zeros((count, 0, len(history)), np.float32)
        self._innovations = np.zeros((count, 0, each), np.float32)
        # The mean cost is more than the cost at the middle outcome.
        self._markup = prices if costs is None else prices / costs.at(self._in_units(centre))

    def keep(self, going: Flags) -> None:
        for name in _BY_PATH:
            setattr(self, name, getattr(self, name)[going])

    def reveal(self, chosen: Ints) -> None:
        """One step of a Cholesky factorisation for each path. Its draws take the steps at the next `forecast`."""
        rows = np.arange(len(chosen))
        self.histories[rows, chosen] = self.truths[rows, chosen]
        earlier = self._factors[rows, None, :, chosen]
        column = self._covariance[chosen] - (earlier @ self._factors)[:, 0]
        spread = np.sqrt(column[rows, chosen].clip(min=0) + self._own[chosen])[:, None]
        surprise = (self._scores - self._means)[rows, chosen, None] / spread
        pending = earlier[:, :, earlier.shape[2] - self._innovations.shape[1] :] @ self._innovations
        innovation = (self._residuals[rows, chosen] - pending[:, 0]) / spread
        self._means += column / spread * surprise
        self._surprise += surprise**2
        self._surprises += innovation**2
        self._factors = np.concatenate([self._factors, (column / spread)[:, None]], axis=1)
        self._innovations = np.concatenate([self._innovations, innovation[:, None]], axis=1)

    def forecast(self) -> tuple[Floats, Floats]:
        """As `Forecaster.forecast` gives it."""
        search, best = self._search, self._search.highest(self.histories)
        self._residuals -= self._factors[:, -self._innovations.shape[1] :].transpose(0, 2, 1) @ self._innovations
        self._innovations = self._innovations[:, :0]
        level, mark = (np.interp(one, self._values, self._tops, left=-9, right=9) for one in (best, search.marks(best)))
        stretch = np.sqrt((_FREEDOM + self._surprise) / (_FREEDOM + self._surprises)).astype(np.float32)
        over = self._residuals * stretch[:, None]
        over += np.where(search.open(self.histories), self._means - level[:, None], -np.inf)[..., None].astype("f4")
        tops = over > (mark - level).astype(np.float32)[:, None, None]
        slope = (self._in_units(level + _STRETCH) - best).clip(min=0) / _STRETCH
        gains = np.maximum(over, 0, out=over).mean(axis=2) * slope[:, None]
        costs = search.forecaster.costs
        prices = np.zeros(gains.shape) if costs is None else costs.at(self._in_units(self._means)) * self._markup
        return np.stack([gains, tops.mean(axis=2, dtype=np.float32), prices], axis=-1), tops.any(axis=1).mean(axis=1)

    def _in_units(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self._middles, self._values))


def _normal(shares: Floats) -> Floats:
    """Tukey's approximation to the normal quantiles, which needs no SciPy."""
    return 4.91 * (shares**0.14 - (1 - shares) ** 0.14)
