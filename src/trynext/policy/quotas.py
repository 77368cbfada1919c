"""Finding the prices at which a policy meets its quotas on subjects like the training ones.

A price on a reserved group, its Lagrange multiplier, makes each subject's plan give it only where it saves more than
that. So the policy at the lowest prices that meet the quotas has the fewest trials of all that use no more (Everett,
1963). Use moves in steps, though, and a large kind of subject may step far under a quota. So each common kind then gets
whichever of its plans, at any price and with any first choice, makes the best whole: a small knapsack problem.

Under a belief that does not tabulate, the totals come from following the plans on subjects who are drawn from it. Those
all have the same prices, since a knapsack would pick whatever plan their luck favours.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from trynext.data.schema import Profile
from trynext.messages.errors import InputError, listed
from trynext.messages.notice import Names, Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Floats, Outcomes, distinct_rows, systematic_sample
from trynext.planning.baselines import whole_moves
from trynext.planning.plan import STOP
from trynext.planning.simulation import simulate
from trynext.planning.totals import USE
from trynext.policy.fitted import Fitted
from trynext.policy.knapsack import best_choices
from trynext.policy.pricing import Pricing, Terms
from trynext.policy.settings import Settings
from trynext.runtime.progress import track
from trynext.runtime.threads import serial_arithmetic

# Prices are in typical trials. One under the lowest moves hardly any plan, and the highest is in misses under a cap.
_LOWEST_PRICE, _FIRST_PRICE, _HIGHEST_MISSES = 1e-4, 0.1, 1000
# Steps in the logarithm of a price: the first, the first after a pilot, and one too small to matter.
_FIRST_STEP, _STEP_AFTER_PILOT, _LEAST_STEP = 1.5, 0.05, 0.002
_MOST_ROUNDS, _MOST_RAISES = 60, 30
# A fitted model cannot tell uses apart that are this near, so this much of a quota may go unused.
_NEAR = 0.002
_ROUNDING = 1e-9
_PILOT_KINDS, _MOST_OWN_KINDS, _MOST_LATE_KINDS = 150, 64, 12
# The prices that a common kind tries are this factor apart. A fitted model's plans differ too little for the fine one.
_FINE_RUNG, _COARSE_RUNG = 1.2, 2.5
_FIRMER = (8, 4, 2)
_MOST_TABLE_BYTES = 2**29
# So many drawn subjects give a use to about a point. More than twice the training subjects would tell little more.
_MOST_DRAWN, _DRAWN_IN_A_KIND = 2000, 4


class QuotaError(InputError):
    """No policy with these settings meets the quotas. The prices in `nearest` come as near as any that were found."""

    nearest: Pricing


class _Option(NamedTuple):
    """One plan for a kind, with its loss before prices and its use of each group."""

    terms: Terms
    loss: float
    use: Floats


@dataclass(eq=False)
class _Kind:
    """Training subjects who share a plan. Its `options` are by prices, each list with the plan's own choice first.

    Subjects who were drawn have their `outcomes`.
    """

    key: bytes
    example: Profile
    share: float
    is_common: bool = False
    outcomes: Outcomes | None = None
    by_prices: tuple[Callable[[Floats], Floats], Floats] | None = None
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
        return cheap if abs(cheap.use - dear.use).max() <= margin else None


def priced(fitted: Fitted, settings: Settings) -> Pricing:
    # The plans are many small matrix products, on which threads mostly wait for each other.
    with serial_arithmetic():
        return _PriceSearch(fitted, settings).pricing()


class _PriceSearch:
    def __init__(self, fitted: Fitted, settings: Settings) -> None:
        self._fitted, self._settings, self._kinds = fitted, settings, _kinds(fitted, settings)
        self._quotas = np.array([quota.share for quota in settings.quotas])
        self._highest = _HIGHEST_MISSES * fitted.miss_price * settings.actions.costs.max() / settings.typical_cost
        self._margin = _NEAR if fitted.is_learned or len(self._kinds) > _MOST_OWN_KINDS else _ROUNDING
        self._table_bytes = 0
        self._least_gain = np.append(1e-4 if fitted.is_learned else 1e-8, np.zeros(len(self._quotas)))
        # Policies that differ only in their quotas' shares have the same options.
        unshared = {**settings.to_dict(fitted.schema), "quotas": [quota.treatments for quota in settings.quotas]}
        self._name = settings.planner, repr(unshared)

    def pricing(self) -> Pricing:
        everyone, shares = self._kinds, np.array([kind.share for kind in self._kinds])
        kept, own_shares = systematic_sample(shares, _PILOT_KINDS)
        prices, is_met = self._lowest_prices([everyone[place] for place in kept], own_shares, None)
        if len(kept) < len(everyone):
            prices, is_met = self._lowest_prices(everyone, shares, prices if is_met and prices.any() else None)
        usual = [self._option(kind, prices) for kind in everyone]
        chosen = self._fitted_in(usual, prices) if prices.any() else usual
        chosen = [self._firmer(kind, option) for kind, option in zip(everyone, chosen, strict=True)]
        use = shares @ [option.use for option in chosen]
        own = [
            (kind.example, one.terms)
            for kind, one, other in zip(everyone, chosen, usual, strict=True)
            if one is not other
        ]
        if (use > self._quotas + _ROUNDING).any():
            error = QuotaError(self._why_not(everyone, shares, use))
            error.nearest = Pricing(prices, use, tuple(own))
            raise error
        return Pricing(prices, np.minimum(use, self._quotas), tuple(own))

    def _option(self, kind: _Kind, prices: Floats) -> _Option:
        if self._settings.plans.is_baseline:
            prices = whole_moves(prices, len(self._settings.actions))
        return kind.known(prices, self._margin) or self._worked_out(kind, prices)

    def _firmer(self, kind: _Kind, option: _Option) -> _Option:
        """The same plan at a higher price. At the lowest, any exclusion may tip it into giving a reserved group."""
        prices, first = option.terms
        if kind.is_common and prices.any() and first == STOP and not self._settings.plans.is_baseline:
            for factor in _FIRMER:
                own = self._worked_out(kind, np.minimum(prices * factor, self._highest))
                if own.loss <= option.loss + 10 * self._least_gain[0] and (own.use <= option.use + 1e-12).all():
                    return own
        return option

    def _worked_out(self, kind: _Kind, prices: Floats) -> _Option:
        key = self._name, kind.key, prices.tobytes()
        kind.options[tuple(prices)] = own = self._fitted.kept_options.get(key, lambda: self._options(kind, prices))
        return cast(_Option, own[0])

    def _options(self, kind: _Kind, prices: Floats) -> list[_Option]:
        fitted, settings = self._fitted, self._settings
        if kind.outcomes is not None:
            plan = fitted.plan(settings, kind.example, terms=Terms(prices))
            played = simulate(plan, kind.outcomes, with_chance=not plan.is_baseline)
            return [_option_of(prices, played.totals(plan.search, kind.outcomes), plan.weights)]
        if not (kind.is_common or settings.late or settings.plans.is_baseline or kind.by_prices):
            plan = fitted.later_plan(settings, kind.example, prices, fitted.advisable(settings, kind.example))
            if totals := plan.by_prices():
                if self._table_bytes < _MOST_TABLE_BYTES:
                    kind.by_prices, self._table_bytes = (totals, plan.weights), self._table_bytes + plan.nbytes
                return [_option_of(prices, totals(prices), plan.weights)]
        if kind.by_prices:
            return [_option_of(prices, kind.by_prices[0](prices), kind.by_prices[1])]
        opening, weights = self._fitted.first_choices(
            self._settings, kind.example, Terms(prices), rivals=kind.is_common
        )
        firsts, losses = [STOP, *opening.actions[1:].tolist()], opening.totals[:, :USE] @ weights[:USE]
        return [
            _Option(Terms(prices, first), loss, use)
            for first, loss, use in zip(firsts, losses.tolist(), opening.totals[:, USE:], strict=True)
        ]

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
        kinds, chosen = self._kinds, list(usual)
        common = [place for place, kind in enumerate(kinds) if kind.is_common]
        offers = [self._offers(kinds[place], usual[place], prices) for place in common]
        # Only changes count, and each must gain something.
        changes = [
            kinds[place].share
            * (_figures(own) - _figures(own[:1]) + np.outer(np.arange(len(own)) > 0, self._least_gain))
            for place, own in zip(common, offers, strict=True)
        ]
        room = self._quotas - sum(kind.share * option.use for kind, option in zip(kinds, usual, strict=True))
        choices = best_choices(changes, room + _ROUNDING / 2, prices) if common else None
        if choices and (
            (room < -_ROUNDING).any() or sum(own[one, 0] for own, one in zip(changes, choices, strict=True)) < 0
        ):
            for place, own, choice in zip(common, offers, choices, strict=True):
                chosen[place] = own[choice]
        return chosen

    def _offers(self, kind: _Kind, usual: _Option, prices: Floats) -> list[_Option]:
        """The usual option, and the kind's others that none beats in both loss and use."""
        fitted, settings = self._fitted, self._settings
        allowed = fitted.advisable(settings, kind.example)
        # Under late covariates a kind has many plans, and many kinds leave little of a quota unused anyway.
        is_dear = bool(settings.late) and len(self._kinds) > _MOST_LATE_KINDS
        if not is_dear and not fitted.later_plan(settings, kind.example, prices, allowed).thinks_anew:
            is_fine = len(prices) == 1 and (settings.plans.is_baseline or not fitted.is_learned)
            for rung in _ladder(prices, self._highest, _FINE_RUNG if is_fine else _COARSE_RUNG):
                self._option(kind, rung)
        options = [usual, *sorted((one for own in kind.options.values() for one in own), key=_plainness)]
        figures = _figures(options)
        matched = (figures[:, None] <= figures + _ROUNDING).all(axis=2)
        beaten = (matched & (~matched.T | np.tri(len(options), k=-1, dtype=bool).T)).any(axis=0)
        return [usual, *(option for option, lost in zip(options[1:], beaten[1:], strict=True) if not lost)]

    def _why_not(self, kinds: Sequence[_Kind], shares: Floats, use: Floats) -> Notice:
        settings, names = self._settings, [quota.names(self._fitted.schema) for quota in self._settings.quotas]
        for group, quota in enumerate(self._quotas):
            floor = self._totals(kinds, shares, self._highest * (np.arange(len(names)) == group))[1][group]
            if floor > quota + _ROUNDING:
                lowest = math.ceil(round(1000 * floor, 6)) / 1000
                is_ruled = settings.plans.obeys_stop_rule and settings.max_trials is None
                delta = Setting("--delta", settings.rule.delta)
                cause = Notice("The stop rule at {delta} needs", app="{delta} needs", delta=delta)
                return Notice(
                    "The quota of {quota:g}% on {names} cannot be met. {cause} it for more subjects: the lowest share "
                    "that can be met is {lowest}. {remedy}",
                    app="The limit of {quota:g}% on {names} cannot be met. {cause} it for more subjects: the lowest "
                    "share that can be met is {lowest}. {remedy}",
                    quota=100 * quota,
                    names=Names(names[group]),
                    cause=cause if is_ruled else "The policy needs",
                    lowest=Notice("{share:g} ({share:.1%})", app="{share:.1%}", share=lowest),
                    remedy=Notice(
                        "Raise the quota or --delta, or give --max-trials.",
                        app="Raise the limit, accept a higher chance of a miss, or fill in --max-trials.",
                    )
                    if is_ruled
                    else Notice("Raise the quota.", app="Raise the limit."),
                )
        each = " and ".join(
            f"{100 * quota:g}% on {listed(own)}" for quota, own in zip(self._quotas, names, strict=True) if quota < 1
        )
        reached = ", ".join(f"{share:.1%}" for share, quota in zip(use, self._quotas, strict=True) if quota < 1)
        return Notice(
            "The quotas of {each} can each be met alone, but no policy was found that meets them together. The "
            "last one tried used {reached}. Raise one of them.",
            each=each,
            reached=reached,
        )


def _option_of(prices: Floats, totals: Floats, weights: Floats) -> _Option:
    return _Option(Terms(prices), float(totals[:USE] @ weights[:USE]), totals[USE:])


def _figures(options: Sequence[_Option]) -> Floats:
    return np.array([[option.loss, *option.use] for option in options])


def _plainness(option: _Option) -> tuple[bool, float]:
    return option.terms.first != STOP, float(option.terms.prices.sum())


def _ladder(prices: Floats, highest: float, rung: float) -> Iterator[Floats]:
    """Multiples of the prices, from the coarsest spacing to the finest, so that most lie between two equal plans."""
    count = math.ceil(math.log(highest / _LOWEST_PRICE, rung))
    yield np.zeros(len(prices))
    for place in sorted(range(count + 1), key=lambda place: (0 < place < count, -(place & -place))):
        yield prices / prices.max() * min(_LOWEST_PRICE * rung**place, highest)


def _kinds(fitted: Fitted, settings: Settings) -> list[_Kind]:
    population, by_key = fitted.population("--quota"), dict[bytes, _Kind]()
    if not fitted.estimate(settings, population.profile(0)).tabulates:
        question = "drawn", settings.allow_unobserved, settings.late
        drawn = fitted.kept_options.get(question, lambda: _drawn(fitted, settings))
        return [replace(kind, options={}) for kind in drawn]
    seen = population.cells[:, ~fitted.unheeded(settings)]
    first, alike, _ = distinct_rows(seen)
    for row, weight in zip(first, np.bincount(alike, population.weights) / population.weights.sum(), strict=True):
        profile = population.profile(row)
        key = fitted.kind(settings, profile)
        by_key.setdefault(key, _Kind(key, profile, 0)).share += weight
    kinds, subjects = list(by_key.values()), population.weights.sum()
    if len(kinds) <= _MOST_OWN_KINDS:
        kinds.sort(key=lambda kind: -kind.share)
    # A sample's shares are rough, and among many kinds a small one is unlikely to come again.
    fewest = 0 if len(kinds) <= _MOST_OWN_KINDS and not population.is_sample else max(0.005, 30 / subjects)
    for kind in sorted(kinds, key=lambda kind: -kind.share)[:_MOST_OWN_KINDS]:
        kind.is_common = kind.share >= fewest
    return kinds


def _drawn(fitted: Fitted, settings: Settings) -> list[_Kind]:
    """Subjects like the training ones, a few to a kind, with their outcomes drawn from the model."""
    population, random, kinds = fitted.population("--quota"), np.random.default_rng(0), list[_Kind]()
    count = min(2 * fitted.training.subjects, _MOST_DRAWN)
    sizes = np.diff(np.rint(population.weights.cumsum() * count / population.weights.sum()), prepend=0).astype(np.int64)
    for row in np.flatnonzero(sizes).tolist():
        profile = population.profile(row)
        belief = fitted.estimate(settings, profile)
        (outcomes,) = belief.draws(belief.start[None], sizes[row], random)
        for own in np.array_split(outcomes, math.ceil(len(outcomes) / _DRAWN_IN_A_KIND)):
            kinds.append(_Kind(b"%d" % len(kinds), profile, len(own) / count, outcomes=own))
    return kinds
