"""Measurements and real costs through the public interface: `SearchPolicy`, `evaluate` and `next`."""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import trynext
from benchmarks.measured import cohorts
from benchmarks.measured.search import folds
from benchmarks.tables import markdown
from trynext import Cohort, Evaluation, SearchPolicy

Split = tuple[Cohort, Cohort]
Changes = dict[str, object]

DELTAS = (0.05, 0.1, 0.2, 0.3)
_LOGS = 10
_CAPS = (1, 2, 3, 4, 6, 8, 11, 16, 24)


def _evaluated(splits: Sequence[Split], ways: Sequence[Changes], epsilon: float = 0) -> list[list[Evaluation]]:
    """For each way of searching, an evaluation on each split. Each split is fitted once."""
    by_split = []
    for train, test in splits:
        policy = SearchPolicy(epsilon=epsilon).fit(train)
        by_split.append([trynext.evaluate(policy.with_settings(**way), test, jobs=1) for way in ways])
    return [list(own) for own in zip(*by_split, strict=True)]


def _mean(found: Sequence[Evaluation], figures: Sequence[float]) -> float:
    return float(np.average(figures, weights=[one.subjects for one in found]))


def _regret_after(found: Sequence[Evaluation], trial: int) -> float:
    return _mean(found, [one.best_by_trial[:trial][-1].regret.estimate for one in found])


def oboe(data: Path, seed: int) -> str:
    splits = list(folds(replace(cohorts.oboe(data), costs=None), seed))
    ways: list[Changes] = [{"planner": name, "delta": 0, "max_trials": 10} for name in ("auto", "portfolio", "ranked")]
    rows = [
        [way["planner"], *(f"{_regret_after(found, trial):.3f}" for trial in (3, 5, 10))]
        for way, found in zip(ways, _evaluated(splits, ways), strict=True)
    ]
    return markdown(("Planner", "Regret after 3 trials", "5", "10"), rows)


def _at_equal_cost(splits: Sequence[Split], ways: Sequence[Changes], epsilon: float) -> str:
    """The portfolio at a way's cost is a blend of the two neighbouring caps."""
    caps = [cap for cap in _CAPS if cap <= len(splits[0][0].schema.treatments)]
    lists: list[Changes] = [{"planner": "portfolio", "max_trials": cap} for cap in caps]
    every = _evaluated(splits, [*ways, *lists], epsilon)
    trials, costs, regrets = (
        [_mean(found, [getattr(one, name).estimate for one in found]) for found in every]
        for name in ("trials", "cost", "regret")
    )
    rows = []
    for place, way in enumerate(ways):
        rival = np.interp(costs[place], costs[len(ways) :], regrets[len(ways) :], left=np.nan, right=np.nan)
        overruns = [one.over_budget.estimate for one in every[place] if one.over_budget]
        rows.append(
            [
                ", ".join(f"{name} {value}" for name, value in way.items() if name != "planner"),
                *(f"{figures[place]:.1f}" for figures in (trials, costs)),
                f"{regrets[place]:.2f}",
                "" if np.isnan(rival) else f"{rival:.2f}",
                f"{_mean(every[place], overruns):.0%}" if overruns else "",
            ]
        )
    return markdown(("Setting", "Trials", "Seconds", "Regret", "Portfolio's regret", "Over budget"), rows)


def oboe_seconds(data: Path, seed: int) -> str:
    ways: list[Changes] = [
        {"delta": 0.5},
        *({"planner": "penalty", "penalty": penalty} for penalty in (0.1, 0.03)),
        {"delta": 0, "budget": 30},
    ]
    return _at_equal_cost(list(folds(cohorts.oboe(data), seed)), ways, epsilon=1)


def solver_seconds(data: Path, seed: int) -> str:
    """A trial costs its own run time."""
    table = cohorts.solvers(data, features=False)
    ways: list[Changes] = [
        *({"delta": delta} for delta in (0.5, 0.3, 0.1)),
        *({"planner": "penalty", "penalty": penalty} for penalty in (0.3, 0.1, 0.03)),
        {"delta": 0.1, "budget": 600},
    ]
    return _at_equal_cost(list(folds(replace(table, costs=table.measurements), seed, 2)), ways, epsilon=10)


def _stops(name: str, splits: Sequence[Split], epsilon: float) -> list[str]:
    treatments = len(splits[0][0].schema.treatments)
    capped: list[Changes] = [{"planner": planner, "delta": 0, "max_trials": 3} for planner in ("auto", "portfolio")]
    own, rival, *by_delta = _evaluated(splits, [*capped, *({"delta": delta} for delta in DELTAS)], epsilon)
    shares = []
    for found in by_delta:
        early = _mean(found, [1 - one.best_by_trial[: treatments - 1][-1].searching for one in found])
        shares.append(f"{_mean(found, [1 - one.efficacy.estimate for one in found]) / early:.1%}")
    return [name, f"{_regret_after(own, 3) / _regret_after(rival, 3):.2f}", *shares]


def stops(data: Path | None, seed: int) -> str:
    rows = [_stops("solver run times", list(folds(cohorts.solvers(data, False), seed, 2)), 10)] if data else []
    for name in ("clinic", "heavy tails"):
        world, epsilon = cohorts.WORLDS[name]
        everyone = world(1400, np.random.default_rng(seed))
        is_past = np.random.default_rng(seed).permutation(1400) < 1000
        log = trynext.prescribe(replace(everyone, costs=None).take(is_past), seed, stop_at_best=1)
        rows.append(_stops(f"{name}, from a log that stops on success", [(log, everyone.take(~is_past))], epsilon))
    header = ("Data", "Regret after 3 trials, over the portfolio's", *(f"Early misses, δ = {d}" for d in DELTAS))
    return markdown(header, rows)


def coverage(data: Path | None, seed: int) -> str:
    """How often the intervals of `evaluate` on a log that stops on success hold what a complete table shows."""
    rows, names = [], ("regret", "efficacy", "trials")
    for name in ("clinic", "heavy tails"):
        world, epsilon = cohorts.WORLDS[name]
        everyone = replace(world(3300, np.random.default_rng(seed)), costs=None)
        past, later = map(everyone.take, np.split(np.random.default_rng(seed).permutation(3300), [300]))
        policy = SearchPolicy(delta=0.2, epsilon=epsilon).fit(past)
        truth, covered = trynext.evaluate(policy, later, jobs=1), []
        for part in np.split(np.random.default_rng(seed).permutation(3000), _LOGS):
            found = trynext.evaluate(policy, trynext.prescribe(later.take(part), seed, stop_at_best=1), jobs=1)
            pairs = [(getattr(found, one), getattr(truth, one).estimate) for one in names]
            covered.append([own.low <= true <= own.high for own, true in pairs])
        rows.append([name, *(f"{count} of {_LOGS}" for count in np.sum(covered, axis=0))])
    return markdown(("World", *(f"{one.capitalize()}: covered" for one in names)), rows)


def asking(data: Path, seed: int) -> str:
    """The CPU seconds of `next`, and its expected trials against those of held-out subjects."""
    train, test = next(folds(replace(cohorts.oboe(data), costs=None), seed))
    fit, names, rows = SearchPolicy().fit(train), train.schema.treatments, []
    assert test.measurements is not None
    for delta, epsilon in ((0.3, 2), (0.1, 2)):
        policy, tried, seconds = fit.with_settings(delta=delta, epsilon=epsilon), dict[str, float](), []
        for _ in range(5):
            start = time.process_time()
            treatment = policy.next(tried=tried).treatment
            seconds.append(time.process_time() - start)
            tried |= {treatment: test.measurements[0, names.index(treatment)]} if treatment else {}
        made = trynext.evaluate(policy, test, jobs=1).trials.text(".1f")
        rows.append(
            [f"δ = {delta}, ε = {epsilon}", f"{max(seconds):.3f} s", f"{policy.next().expected_trials:.1f}", made]
        )
    return markdown(("Setting", "Slowest of five `next`", "Expected trials", "Trials made"), rows)


PARTS = {
    "oboe": oboe,
    "oboe-seconds": oboe_seconds,
    "solver-seconds": solver_seconds,
    "stops": stops,
    "next": asking,
    "coverage": coverage,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.measured.policies", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data; else only simulated worlds are used")
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="of the worlds, and of the split into folds")
    arguments = parser.parse_args()
    for part in arguments.only or PARTS:
        if arguments.data or part in ("stops", "coverage"):
            print(f"## {part}\n\n{PARTS[part](arguments.data, arguments.seed)}\n", flush=True)


if __name__ == "__main__":
    main()
