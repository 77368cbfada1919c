"""`lookahead` and `greedy` against the optimum, by following each plan's whole tree under the model."""

from typing import NamedTuple

import numpy as np

from benchmarks.tables import markdown
from trynext import SearchPolicy
from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import sampled_walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.search import TOLERANCE, Search, StopRule
from trynext.planning.totals import COST
from trynext.policy.search_policy import advisor_of
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.traits import TraitWorld

SIZES = (6, 8, 10, 12, 14)


class Problem(NamedTuple):
    kind: str
    with_costs: bool
    treatments: int
    seed: int


def fitted(treatments: int, seed: int) -> Mixture:
    """The default model, learnt from a simulated log with three levels."""
    log = TraitWorld(seed, treatments, traits=3, correlation=0.8).log(500, seed)
    return advisor_of(SearchPolicy(random_state=seed).fit(log)).fitted.model.belief(log.profile(0))


def sharp(treatments: int, seed: int) -> Mixture:
    """Eight classes with three levels, whose outcomes are nearly certain."""
    random = np.random.default_rng(seed)
    return Mixture(random.dirichlet(np.ones(8)), random.dirichlet([0.3, 0.2, 0.1], (treatments, 8)).swapaxes(1, 2))


def covering(treatments: int, seed: int) -> Mixture:
    """As in the paper's Example 1, each treatment surely works for some classes and surely fails for the others."""
    random = np.random.default_rng(seed)
    works = random.random((treatments, 2 * treatments)) < 0.3
    return Mixture(random.dirichlet(np.full(2 * treatments, 3)), np.stack([~works, works], axis=1).astype(float))


KINDS = {"Fitted `latent`": fitted, "Sharp classes": sharp, "Like Example 1": covering}


def excess_costs(problem: Problem) -> tuple[float, float]:
    belief = KINDS[problem.kind](problem.treatments, problem.seed)
    random = np.random.default_rng([problem.seed, problem.treatments])
    costs = random.uniform(1, 5, problem.treatments) if problem.with_costs else np.ones(problem.treatments)
    rule = StopRule(random.choice([0.01, 0.05, 0.1, 0.2]))
    search = Search(belief, np.arange(belief.levels, dtype=float), np.ones(problem.treatments, bool), costs, rule)
    least = ExactPlan(search).remaining(search.start, search.cap).cost
    ahead, greedy = (
        sampled_walk(plan(search), search.start[None], search.cap, grain=0).totals[0, COST]
        for plan in (LookaheadPlan, GreedyPlan)
    )
    return ahead / least - 1, greedy / least - 1


def table(seeds: range, jobs: int) -> str:
    cases = [(kind, with_costs) for kind in KINDS for with_costs in (False, True)]
    problems = [Problem(*case, size, seed) for case in cases for size in SIZES for seed in seeds]
    excess = np.reshape(run_all(excess_costs, problems, jobs=jobs, label="Lookahead"), (len(cases), -1, 2))
    rows = [
        (
            kind,
            "1 to 5" if with_costs else "equal",
            len(own),
            *(f"{max(figure, 0):.2%}" for planner in own.T for figure in (planner.mean(), planner.max())),
            int((own[:, 0] > own[:, 1] + TOLERANCE).sum()),
        )
        for (kind, with_costs), own in zip(cases, excess, strict=True)
    ]
    figures = [f"`{planner}`, {figure}" for planner in ("lookahead", "greedy") for figure in ("mean", "worst")]
    return markdown(("Model", "Costs", "Problems", *figures, "Worse than `greedy`"), rows)
