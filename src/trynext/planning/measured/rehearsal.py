"""A plan's expected trials and cost, from following it on some of the model's draws.

Asking the model after every trial of every path would take seconds. So a stand-in answers: on a scale that makes the
draws normal, it takes the draws that are nearest to a path's results, and shifts them there by linear regression.
Among many treatments its small errors add up in ρ, so that is scaled down until it fits the paths' own truths.
"""

import numpy as np

from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes
from trynext.planning.measured.forecast import PRICE
from trynext.planning.measured.search import MeasuredSearch
from trynext.planning.plan import STOP, Plan, Remaining
from trynext.planning.totals import COST, TRIALS, no_totals

# Each path goes by as many near draws as there are paths, so that all hold about this many numbers together.
_CELLS, _FEWEST_PATHS, _MOST_PATHS, _FEWEST_NEAR = 80_000, 28, 120, 48
_FEWEST_DRAWS = 450
# The share of a treatment's variance that no other result explains.
_OWN_SHARE = 0.01
# A gain is brought back to the outcome's units by the slope over this stretch above the best so far.
_STRETCH = 0.3
# Late in a long search one result changes little, so the stand-in is asked again once there are this share more.
_REFRESH = 0.3
# No path is followed for more trials than this.
_LONGEST = 28
# An excess of ρ within this many standard errors is left to chance.
_CHANCE_ERRORS = 0.5
# The shares of the draws at which the normal scale is fixed. They lie closer together toward the ends.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 128))) / 2


def rehearsed(plan: Plan, history: Outcomes, left: int) -> Remaining:
    search = plan.search
    assert isinstance(search, MeasuredSearch)
    totals, outlook = no_totals(search, 1)[0], search.look(history[None])
    if (first := int(plan.act(history[None], left, outlook)[0])) == STOP:
        return Remaining(totals)
    totals[[TRIALS, COST]] = 1, search.trial_costs(outlook.outcomes).reshape(-1)[first]
    if left == 1 or outlook.open.sum() == 1:
        return Remaining(totals)

    paths = _Paths(search, history, outlook.outcomes[0, :, PRICE])
    chosen, count, asked = np.full(len(paths.truths), first), len(paths.truths), 0
    shares, most = [1.0], min(left, int(outlook.open.sum()))
    for trial in range(1, min(most, _LONGEST)):
        paths.reveal(chosen)
        lag = 0.0
        if trial >= asked * (1 + _REFRESH):
            (figures, rho), lag, asked = paths.forecast(), (trial - asked - 1) / 2, trial
        chosen = plan.act(paths.histories, left - trial, search.outlook(paths.histories, figures, rho))
        if not (going := chosen != STOP).all():
            # With a fresh answer at every trial, these would have stopped sooner.
            totals[[TRIALS, COST]] *= 1 - lag * (~going).sum() / count / totals[TRIALS]
            paths.keep(going)
            chosen, figures, rho = chosen[going], figures[going], rho[going]
        shares.append(len(chosen) / count)
        if not len(chosen):
            return Remaining(totals, is_estimate=True)
        totals[[TRIALS, COST]] += shares[-1], paths.prices[np.arange(len(chosen)), chosen].sum() / count
    if len(shares) < most:
        # The rest go on ending at the rate of the later half so far, with one more end if there were any at all.
        staying = (shares[-1] / (shares[_LONGEST // 2 - 1] + (shares[-1] < 1) / count)) ** (2 / _LONGEST)
        further = shares[-1] * (staying ** np.arange(1, most - _LONGEST + 1)).sum()
        price = paths.prices[search.open(paths.histories)].mean()
        totals[[TRIALS, COST]] += further, min(further * price, shares[-1] * (search.budget or np.inf))
    return Remaining(totals, is_estimate=True)


class _Paths:
    """Each path has its `truths` and their `prices`, and sees them one by one. Scores are on the normal scale.

    The first draws are the truths. A draw's *surprise* at a trial is its standardised error of prediction there.
    """

    def __init__(self, search: MeasuredSearch, history: Outcomes, prices: Floats) -> None:
        self._search, costs, is_open = search, search.forecaster.costs, search.open(history)
        count = int(np.clip(np.sqrt(_CELLS / len(history)), _FEWEST_PATHS, _MOST_PATHS))
        draws = search.forecaster.sample(history, max(count * count // 5, _FEWEST_DRAWS))
        ordered = np.sort(draws[:, is_open], axis=None)
        self._values = np.unique(ordered[(_KNOTS * (len(ordered) - 1)).round().astype(np.intp)])
        below, upto = (np.searchsorted(ordered, self._values, side) for side in ("left", "right"))
        self._middles, self._tops = (_normal((at + 0.5) / (len(ordered) + 1)) for at in ((below + upto) / 2, upto))
        scores = np.zeros(draws.shape, np.float32)
        scores[:, is_open] = np.interp(draws[:, is_open], self._values, self._middles)
        self._centre = scores.mean(axis=0)
        self._residuals = scores - self._centre
        self._covariance = self._residuals.T @ self._residuals / len(draws)
        self._own = _OWN_SHARE * self._covariance.diagonal() + 1e-6

        self.truths, self._places, self.histories = draws[:count], np.arange(count), np.tile(history, (count, 1))
        self.prices = np.tile(search.costs, (count, 1)) if costs is None else costs.at(self.truths)
        self._factors = np.zeros((count, 0, len(history)), np.float32)
        self._surprises = np.zeros((count, 0, len(draws)), np.float32)
        self._distances = np.zeros((count, len(draws)), np.float32)
        # A path's own draw would give its truths away.
        self._distances[self._places, self._places], self._nearest = np.inf, max(count, _FEWEST_NEAR)
        # The mean cost is more than the cost at the middle outcome.
        self._markup = prices if costs is None else prices / costs.at(self._in_units(self._centre))

    def keep(self, going: Flags) -> None:
        for name in ("truths", "histories", "prices", "_places", "_factors", "_surprises", "_distances"):
            setattr(self, name, getattr(self, name)[going])

    def reveal(self, chosen: Ints) -> None:
        """One step of a Cholesky factorisation for each path."""
        rows = np.arange(len(chosen))
        self.histories[rows, chosen] = self.truths[rows, chosen]
        earlier = self._factors[rows, None, :, chosen]
        column = self._covariance[chosen] - (earlier @ self._factors)[:, 0]
        spread = np.sqrt(column[rows, chosen].clip(min=0) + self._own[chosen])[:, None]
        surprises = (self._residuals.T[chosen] - (earlier @ self._surprises)[:, 0]) / spread
        self._distances += (surprises - surprises[rows, self._places, None]) ** 2
        self._factors = np.concatenate([self._factors, (column / spread)[:, None]], axis=1)
        self._surprises = np.concatenate([self._surprises, surprises[:, None]], axis=1)

    def forecast(self) -> tuple[Floats, Floats]:
        """As `Forecaster.forecast` gives it."""
        search, best, rows = self._search, self._search.highest(self.histories), np.arange(len(self.truths))
        near = np.argpartition(self._distances, self._nearest, axis=1)[:, : self._nearest]
        own, theirs = self._surprises[rows, None, :, self._places], self._surprises[rows[:, None], :, near]
        means = self._centre + (own @ self._factors)[:, 0]
        level, mark = (np.interp(one, self._values, self._tops, left=-9, right=9) for one in (best, search.marks(best)))
        over = self._residuals[near] - theirs @ self._factors
        over += np.where(search.open(self.histories), means - level[:, None], -np.inf).astype(np.float32)[:, None]
        tops = over > (mark - level).astype(np.float32)[:, None, None]
        slope = (self._in_units(level + _STRETCH) - best).clip(min=0) / _STRETCH
        gains = np.maximum(over, 0, out=over).mean(axis=1) * slope[:, None]
        costs = search.forecaster.costs
        prices = np.zeros(gains.shape) if costs is None else costs.at(self._in_units(means)) * self._markup
        rho = tops.any(axis=2).mean(axis=1)
        beaten = (search.open(self.histories) & (self.truths > search.marks(best)[:, None])).any(axis=1).sum()
        rho *= min((beaten + 1 + _CHANCE_ERRORS * np.sqrt(rho @ (1 - rho))) / (rho.sum() + 1), 1)
        return np.stack([gains, tops.mean(axis=1, dtype=np.float32), prices], axis=-1), rho

    def _in_units(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self._middles, self._values))


def _normal(shares: Floats) -> Floats:
    """Tukey's approximation to the normal quantiles, which needs no SciPy."""
    return 4.91 * (shares**0.14 - (1 - shares) ** 0.14)
