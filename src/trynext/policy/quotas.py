"""Finding the prices at which a policy meets its quotas on subjects like the training ones.

A price on a reserved group makes each subject's plan give it only where it saves more than that. So the policy at the
lowest prices that meet the quotas has the fewest trials of all that use no more (Everett, 1963). Use moves in steps,
though, and a large kind of subject may step far under a quota. So each common kind then gets whichever of its plans,
at any price and with any first choice, makes the best whole: a small knapsack problem.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trynext.arrays import Floats, distinct_rows, systematic_sample
from trynext.data.schema import Profile
from trynext.errors import InputError, listed
from trynext.planning.baselines import whole_moves
from trynext.planning.plan import STOP
from trynext.planning.totals import USE
from trynext.policy.fitted import Fitted
from trynext.policy.pricing import Pricing, Terms
from trynext.policy.settings import Settings
from trynext.progress import track

# Prices are in cheapest trials. One under the lowest moves hardly any plan, and the highest is in misses under a cap.
_LOWEST_PRICE, _FIRST_PRICE, _HIGHEST_MISSES = 1e-4, 0.1, 1000
# Steps in the logarithm of a price: the first, the first after a pilot, and one too small to matter.
_FIRST_STEP, _STEP_AFTER_PILOT, _LEAST_STEP = 1.5, 0.05, 0.002
_MOST_ROUNDS, _MOST_RAISES = 60, 30
# With many kinds, use is nearly continuous. This much of a quota may then go unused.
_NEAR = 0.002
_ROUNDING = 1e-9
_PILOT_KINDS, _MOST_OWN_KINDS = 150, 64
# The prices that a common kind tries are this factor apart.
_RUNG = 1.2


class QuotaError(InputError):
    """No policy with these settings meets the quotas."""


class _Option(NamedTuple):
    """One plan for a kind, with its loss before prices and its use of each group."""

    terms: Terms
    loss: float
    use: Floats


@dataclass(eq=False)
class _Kind:
    """Training subjects who share a plan. Its `options` are by prices, each list with the plan's own choice first."""

    example: Profile
    share: float
    is_common: bool = False
    options: dict[tuple[float, ...], list[_Option]] = field(default_factory=dict)

    def known(self, prices: Floats, margin: float) -> _Option | None:
        """Use falls as a price rises. So a plan that has about the same use at a higher price holds in between."""
        if own := self.options.get(tuple(prices)):
            return own[0]
        if len(prices) > 1:
            return None
        below = max((price for price in self.options if price < (prices[0],)), default=None)
        above = min((price for price in self.options if price > (prices[0],)), default=None)
        if below is None or above is None:
            return None
        cheap, dear = self.options[below][0], self.options[above][0]
        return cheap if abs(cheap.use - dear.use).max() <= (_ROUNDING if self.is_common else margin) else None


def priced(fitted: Fitted, settings: Settings) -> Pricing:
    return _Market(fitted, settings).pricing()


class _Market:
    def __init__(self, fitted: Fitted, settings: Settings) -> None:
        self._fitted, self._settings, self._kinds = fitted, settings, _kinds(fitted, settings)
        self._quotas = np.array([quota.share for quota in settings.quotas])
        self._highest = _HIGHEST_MISSES * fitted.miss_price * settings.actions.costs.max() / settings.costs.min()
        self._margin = _NEAR if len(self._kinds) > _MOST_OWN_KINDS else _ROUNDING

    def pricing(self) -> Pricing:
        everyone, shares = self._kinds, np.array([kind.share for kind in self._kinds])
        kept, own_shares = systematic_sample(shares, _PILOT_KINDS)
        prices, is_met = self._lowest_prices([everyone[place] for place in kept], own_shares, None)
        if len(kept) < len(everyone):
            prices, is_met = self._lowest_prices(everyone, shares, prices if is_met and prices.any() else None)
        usual = [self._option(kind, prices) for kind in everyone]
        chosen = self._fitted_in(usual, prices) if prices.any() else usual
        use = shares @ [option.use for option in chosen]
        if (use > self._quotas + _ROUNDING).any():
            raise QuotaError(self._why_not(everyone, shares, use))
        own = [
            (kind.example, one.terms)
            for kind, one, other in zip(everyone, chosen, usual, strict=True)
            if one is not other
        ]
        return Pricing(prices, use, tuple(own))

    def _option(self, kind: _Kind, prices: Floats) -> _Option:
        if self._settings.plans.is_baseline:
            prices = whole_moves(prices, len(self._settings.actions))
        if known := kind.known(prices, self._margin):
            return known
        opening, weights = self._fitted.first_choices(
            self._settings, kind.example, Terms(prices), rivals=kind.is_common
        )
        firsts, losses = [STOP, *opening.actions[1:].tolist()], opening.totals[:, :USE] @ weights[:USE]
        kind.options[tuple(prices)] = own = [
            _Option(Terms(prices, first), loss, use)
            for first, loss, use in zip(firsts, losses.tolist(), opening.totals[:, USE:], strict=True)
        ]
        return own[0]

    def _totals(self, kinds: Sequence[_Kind], shares: Floats, prices: Floats) -> tuple[float, Floats]:
        options = [self._option(kind, prices) for kind in track(kinds, "Meeting the quotas", len(kinds))]
        return float(shares @ [option.loss for option in options]), shares @ [option.use for option in options]

    def _lowest_prices(self, kinds: Sequence[_Kind], shares: Floats, start: Floats | None) -> tuple[Floats, bool]:
        """The best prices that were found, and whether they meet the quotas.

        Each price steps up while its quota is broken and down while it holds, and halves its step when it turns. For
        one quota that is bisection. Several push use toward each other, so a step that keeps its way grows again.
        """
        quotas, count = self._quotas, len(self._quotas)
        if start is None and (self._totals(kinds, shares, np.zeros(count))[1] <= quotas + _ROUNDING).all():
            return np.zeros(count), True
        logs = np.log(np.full(count, _FIRST_PRICE) if start is None else np.maximum(start, _LOWEST_PRICE / 2))
        steps = np.full(count, _FIRST_STEP if start is None else _STEP_AFTER_PILOT)
        ways, runs, has_turned = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        lowest, highest = math.log(_LOWEST_PRICE), math.log(self._highest)
        best, least_loss = None, np.inf
        for attempt in range(_MOST_ROUNDS + _MOST_RAISES):
            prices = np.where(logs < lowest, 0, np.exp(logs))
            loss, use = self._totals(kinds, shares, prices)
            broken = use > quotas + _ROUNDING
            if not broken.any() and (loss < least_loss or count == 1):
                best, least_loss = prices, loss
            if attempt >= _MOST_ROUNDS:
                if best is not None:
                    break
                logs = np.minimum(logs + broken * _STEP_AFTER_PILOT * 1.3 ** (attempt - _MOST_ROUNDS), highest)
                continue
            way = np.where(broken, 1.0, -1.0)
            runs, has_turned = np.where(way == ways, runs + 1, 0), has_turned | (way == -ways)
            grows = np.where(has_turned, (runs > 1) & (count > 1), runs > 0)
            steps, ways = steps * np.where(grows, 1.6, np.where(has_turned, 0.5, 1)), way
            is_done = np.where(broken, logs >= highest, (prices == 0) | (use >= quotas - self._margin))
            if (is_done | ((steps < _LEAST_STEP) & (best is not None))).all():
                break
            steps = np.clip(steps, _LEAST_STEP / 2, highest - lowest)
            logs = np.clip(logs + way * steps, lowest - 1e-3, highest)
        return (prices, False) if best is None else (best, True)

    def _fitted_in(self, usual: list[_Option], prices: Floats) -> list[_Option]:
        """The best option for each common kind, given the usual ones for the others."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        common = [place for place, kind in enumerate(self._kinds) if kind.is_common]
        offers = [(place, one) for place in common for one in self._offers(self._kinds[place], usual[place], prices)]
        if not offers:
            return usual
        owners, shares = np.array([place for place, _ in offers]), np.array([kind.share for kind in self._kinds])
        room = self._quotas - shares @ [option.use for option in usual]
        # Only changes count, and each must gain something.
        losses = shares[owners] * [option.loss - usual[place].loss + 1e-6 for place, option in offers]
        uses = shares[owners, None] * [option.use - usual[place].use for place, option in offers]
        # The solver's tolerances are absolute.
        scale = 1e4
        found = milp(
            losses * scale,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(uses.T * scale, ub=(room + _ROUNDING / 2) * scale),
                LinearConstraint(owners == np.unique(owners)[:, None], ub=1),
            ],
            options={"mip_rel_gap": 1e-4, "node_limit": 2000},
        )
        taken = np.zeros(len(offers), bool) if found.x is None else found.x > 0.5
        if (taken @ uses > room + _ROUNDING).any():
            return usual
        changes = dict(offers[place] for place in np.flatnonzero(taken))
        return [changes.get(place, option) for place, option in enumerate(usual)]

    def _offers(self, kind: _Kind, usual: _Option, prices: Floats) -> list[_Option]:
        """The kind's other plans that no plan beats in both loss and use."""
        fitted, settings = self._fitted, self._settings
        allowed = fitted.with_evidence(settings, kind.example)
        if not fitted.later_plan(settings, kind.example, prices, allowed).thinks_anew:
            for rung in _ladder(prices, self._highest):
                self._option(kind, rung)
        options = [usual, *sorted((one for own in kind.options.values() for one in own), key=_plainness)]
        figures = np.array([[option.loss, *option.use] for option in options])
        matched = (figures[:, None] <= figures + _ROUNDING).all(axis=2)
        beaten = matched & (~matched.T | np.tri(len(options), k=-1, dtype=bool).T)
        return [option for option, lost in zip(options[1:], beaten.any(axis=0)[1:], strict=True) if not lost]

    def _why_not(self, kinds: Sequence[_Kind], shares: Floats, use: Floats) -> str:
        settings, names = self._settings, [quota.names(self._fitted.schema) for quota in self._settings.quotas]
        for group, quota in enumerate(self._quotas):
            floor = self._totals(kinds, shares, self._highest * (np.arange(len(names)) == group))[1][group]
            if floor > quota + _ROUNDING:
                lowest = math.ceil(round(1000 * floor, 6)) / 1000
                is_ruled = settings.plans.obeys_stop_rule and settings.max_trials is None
                cause = f"The stop rule at --delta {settings.rule.delta:g} needs" if is_ruled else "The policy needs"
                remedy = "Raise the quota or --delta, or give --max-trials." if is_ruled else "Raise the quota."
                return (
                    f"The quota of {100 * quota:g}% on {listed(names[group])} cannot be met. {cause} it for more "
                    f"subjects: the lowest share that can be met is {lowest:g} ({lowest:.1%}). {remedy}"
                )
        each = " and ".join(
            f"{100 * quota:g}% on {listed(own)}" for quota, own in zip(self._quotas, names, strict=True) if quota < 1
        )
        reached = ", ".join(f"{share:.1%}" for share, quota in zip(use, self._quotas, strict=True) if quota < 1)
        return (
            f"The quotas of {each} can each be met alone, but no policy was found that meets them together. The "
            f"last one tried used {reached}. Raise one of them."
        )


def _plainness(option: _Option) -> tuple[bool, float]:
    return option.terms.first != STOP, float(option.terms.prices.sum())


def _ladder(prices: Floats, highest: float) -> Iterator[Floats]:
    """Multiples of the prices, from the coarsest spacing to the finest, so that most lie between two equal plans."""
    rung = _RUNG if len(prices) == 1 else _RUNG**4
    count = math.ceil(math.log(highest / _LOWEST_PRICE, rung))
    yield np.zeros(len(prices))
    for place in sorted(range(count + 1), key=lambda place: (0 < place < count, -(place & -place))):
        yield prices / prices.max() * min(_LOWEST_PRICE * rung**place, highest)


def _kinds(fitted: Fitted, settings: Settings) -> list[_Kind]:
    population, by_key = fitted.population("--quota"), dict[bytes, _Kind]()
    seen = population.cells[:, ~fitted.unheeded(settings)]
    first, alike, _ = distinct_rows(seen)
    for row, weight in zip(first, np.bincount(alike, population.weights) / population.weights.sum(), strict=True):
        profile = population.profile(row)
        by_key.setdefault(fitted.kind(settings, profile), _Kind(profile, 0)).share += weight
    kinds, subjects = list(by_key.values()), population.weights.sum()
    # A sample's shares are rough, and among many kinds a small one is unlikely to come again.
    fewest = 0 if len(kinds) <= _MOST_OWN_KINDS and not population.is_sample else max(0.005, 30 / subjects)
    for kind in sorted(kinds, key=lambda kind: -kind.share)[:_MOST_OWN_KINDS]:
        kind.is_common = kind.share >= fewest
    return kinds
