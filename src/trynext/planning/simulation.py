"""Following a plan through rows of outcomes, which may be real subjects' or drawn from a belief."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from trynext.messages.errors import InputError
from trynext.models.sampled import SampledBelief
from trynext.models.surrogate import Surrogate
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes, as_codes, distinct_rows, is_tried
from trynext.planning.actions import STOP
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import BEST, COST, CUT, DRUGS, MISS, TRIALS, USE, Remaining, no_totals, stop_totals

# A search in thought is followed for at most this many trials.
_LONGEST = 16


class Chooser(Protocol):
    """What it takes to be followed. Every `Plan` is one."""

    search: Search

    @property
    def open_levels(self) -> int: ...
    def act(self, histories: Outcomes, left: int, outlook: Outlook | None = None) -> Ints: ...


@dataclass(frozen=True, eq=False)
class Replay:
    """What one plan did with n rows of outcomes.

    `choices` (n, k) lists the actions in the order tried, padded with STOP, and `given` (n, k) marks their treatments.
    `cost` is at the actions' stated costs. `best` is the best outcome of those trials, and `chance` the plan's own ρ at
    the stop. A row is `missed` if any treatment, even one that may not be advised, tops `best` by more than ε.
    """

    choices: np.ndarray
    given: Flags
    trials: Ints
    cost: Floats
    best: Outcomes
    chance: Floats
    missed: Flags

    @classmethod
    def of(cls, search: Search, choices: np.ndarray, chance: Floats, outcomes: Outcomes) -> "Replay":
        given, trials, cost = np.zeros(outcomes.shape, bool), np.zeros(len(choices), np.int64), np.zeros(len(choices))
        best = np.full(len(choices), outcomes.min())
        for step, (rows, actions) in enumerate(by_step(choices), 1):
            trials[rows], parts = step, search.actions.parts[actions]
            cost[rows] += search.actions.costs[actions]
            given[rows[:, None], parts] = True
            best[rows] = np.maximum(best[rows], outcomes[rows[:, None], parts].max(axis=1))
        return cls(choices, given, trials, cost, best, chance, outcomes.max(axis=1) > search.marks(best))

    def staying_with(self, search: Search, implied: Flags, outcomes: Outcomes) -> "Replay":
        """Where the rules `implied` (n, k) the best result, a subject may end on a treatment that was never tried."""
        ranks = np.where(implied, search.action_ranks[: implied.shape[1]], np.inf)
        own = outcomes[np.arange(len(outcomes)), ranks.argmin(axis=1)]
        best = np.where(implied.any(axis=1) & (own > self.best), own, self.best)
        return replace(self, best=best, missed=outcomes.max(axis=1) > search.marks(best))

    def totals(self, search: Search, outcomes: Outcomes) -> Floats:
        """The mean of the rows' totals."""
        totals, costs = no_totals(search, len(outcomes)), search.result_costs
        totals[:, COST] = self.cost if costs is None else costs.at(outcomes).sum(axis=1, where=self.given)
        totals[:, TRIALS], totals[:, DRUGS], totals[:, BEST] = self.trials, self.given.sum(1), search.worth(self.best)
        totals[:, MISS], totals[:, CUT] = self.chance, self.chance * (self.chance > search.rule.limit)
        totals[:, USE:] = self.given @ search.groups.T
        return np.asarray(totals.mean(axis=0))


def by_step(choices: np.ndarray) -> Iterator[tuple[Ints, Ints]]:
    """For each trial in turn, the rows that make it and their actions."""
    rows = np.arange(len(choices))
    for column in choices.T:
        if not len(rows := rows[column[rows] != STOP]):
            return
        yield rows, column[rows]


def simulate(
    plan: Chooser,
    outcomes: Outcomes,
    *,
    with_chance: bool = True,
    history: Outcomes | None = None,
    left: int | None = None,
    first: int = STOP,
    view: Search | None = None,
) -> Replay:
    """Follow the plan through complete rows of outcomes. Rows with the same results so far move as one.

    It starts after the `history`, with `left` trials to go and, if one is given, with the action `first`. The plan
    sees the forecasts of the search `view` in place of its own. Without the chance, a baseline never asks the model.
    """
    search, actions, count = plan.search, plan.search.actions, len(outcomes)
    histories, left = (search.start if history is None else history)[None], left or search.cap
    choices, chance = np.full(outcomes.shape, STOP, np.int16), np.zeros(count)
    rows, place = np.arange(count), np.zeros(count, np.int64)
    settled = np.zeros(outcomes.shape, bool)
    for step in range(outcomes.shape[1] + 1):
        is_fixed = step == 0 and first != STOP
        known = histories if view else search.known(histories)
        outlook = view.look(known) if view and not is_fixed else None
        trials_left = left - step if step < outcomes.shape[1] else 0
        chosen = np.array([first]) if is_fixed else np.asarray(plan.act(known, trials_left, outlook))
        stops = chosen == STOP
        if not actions.within(search.open(known))[~stops, chosen[~stops]].all() or (step == 0 and stops[0]):
            raise InputError("The planner stopped before any trial, or chose a treatment that is tried or left out.")
        if with_chance and (early := stops & ~search.finished(known)).any():
            at_stop = np.zeros(len(histories))
            at_stop[early] = outlook.chance[early] if outlook else search.look(known[early]).chance
            chance[rows] = at_stop[place]
        if known is not histories:
            settled[rows] = (
                is_tried(known) & ~is_tried(histories) & (known == search.best(known)[:, None]) & (known > 0)
            )[place]
        if stops.all():
            break
        rows, place = rows[~stops[place]], place[~stops[place]]
        choices[rows, step] = chosen[place]
        parts = actions.parts[chosen[place]]
        results = outcomes[rows[:, None], parts]
        leaders, branch, _ = distinct_rows(place[:, None], as_codes(results))
        histories, place = histories[place[leaders]], branch
        histories[np.arange(len(leaders))[:, None], parts[leaders]] = results[leaders]
    played = Replay.of(search, choices, chance, outcomes)
    return played.staying_with(search, settled & search.allowed, outcomes) if settled.any() else played


def simulated_totals(plan: Chooser, history: Outcomes, left: int, first: int = STOP) -> Remaining:
    """The trials and the cost to come under a sampled belief, from following the plan on its `Surrogate`."""
    search, outlook = plan.search, plan.search.look(history[None])
    first = int(plan.act(history[None], left, outlook)[0]) if first == STOP else first
    if first == STOP:
        return Remaining(stop_totals(search, outlook)[0])
    totals, costs = no_totals(search, 1)[0], search.trial_costs(outlook.forecast).ravel()
    totals[TRIALS], totals[COST] = 1, costs[first]
    others = outlook.open[0] & ~search.actions.flags(first)
    if (most := min(left, int(others.sum()) + 1)) == 1:
        return Remaining(totals)

    assert isinstance(search.belief, SampledBelief)
    surrogate = Surrogate(search.belief, history, search)
    view, paths = replace(search, belief=surrogate), surrogate.paths
    played = simulate(plan, paths, history=history, left=min(left, _LONGEST), first=first, view=view)
    # The first trial's cost is known without the paths' noise.
    later = replace(played, given=played.given & others, cost=played.cost - search.actions.costs[first])
    totals[TRIALS], totals[COST] = played.trials.mean(), costs[first] + later.totals(search, paths)[COST]
    if most > _LONGEST and (going := (played.trials == _LONGEST).mean()):
        # The rest go on ending at the rate of the later half so far, with one more end if there were any at all.
        midway = (played.trials >= _LONGEST // 2).mean() + (going < 1) / len(paths)
        further = going * ((going / midway) ** (2 / _LONGEST * np.arange(1, most - _LONGEST + 1))).sum()
        price = (costs[: len(others)] * (others & ~played.given)).sum() / (others & ~played.given).sum()
        totals[[TRIALS, COST]] += further, min(further * price, going * (search.budget or np.inf))
    return Remaining(totals, is_estimate=True)
