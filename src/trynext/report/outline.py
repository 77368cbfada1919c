"""A policy's tree, folded and cut until it fits on one printed page.

Outcomes that lead to the same decisions share a branch, and stops stand beside the trial that they end. If that is
still too long, the likeliest paths are kept. A chance on a branch is the average over the paths that meet there.
"""

import heapq
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import NamedTuple

from trynext.display import percent
from trynext.policy.tree import Tree

# A trial takes two lines, and one more for each exit after its first.
_LINES_ON_A_PAGE = 28

# The nodes that one box stands for, each with the chance of getting there.
_Paths = list[tuple[float, Tree]]


class Exit(NamedTuple):
    """The chart ends here. `kind` is "best" or "stop" for a stop at or under the best level, or "cut"."""

    outcomes: str
    chance: float
    text: str
    kind: str


@dataclass
class Step:
    """One trial. `outcomes` and `chance` tell what leads here from the trial before. Best outcomes come first."""

    treatment: str
    outcomes: str = ""
    chance: float = 1.0
    exits: list[Exit] = field(default_factory=list)
    steps: list["Step"] = field(default_factory=list)


class Outline(NamedTuple):
    """`cut` is the chance that a subject's path leaves the chart, or None where nothing is cut."""

    first: Step
    cut: float | None

    @property
    def note(self) -> str:
        key = "Percentages are the model's chance of that result, among those who get that far."
        if self.cut is None:
            return key
        return f"{key} Paths marked … go on beyond this chart; {percent(self.cut)} of subjects take one."


class _Branch(NamedTuple):
    levels: list[int]
    paths: _Paths

    @property
    def mass(self) -> float:
        return sum(mass for mass, _ in self.paths)

    @property
    def node(self) -> Tree:
        return self.paths[0][1]


def outline(tree: Tree) -> Outline:
    return _Folder(tree).fold()


class _Folder:
    def __init__(self, tree: Tree) -> None:
        self._tree, self._levels = tree, list(tree.outcomes)
        self._shapes: dict[Hashable, int] = {}
        self._shape_of: dict[int, int] = {}
        self._number(tree)
        self._shown: dict[int, list[_Branch]] = {}
        self._cut: list[float] = []

    def fold(self) -> Outline:
        root, order, lines = _Branch([], [(1.0, self._tree)]), count(), 0
        waiting = [(-1.0, next(order), root)]
        while waiting:
            _, _, branch = heapq.heappop(waiting)
            branches = self._branches(branch)
            lines += 1 + max(len(branches) - 1, 1)
            if lines > _LINES_ON_A_PAGE and self._shown:
                break
            self._shown[id(branch)] = branches
            for below in branches:
                if below.node.after:
                    heapq.heappush(waiting, (-below.mass, next(order), below))
        first = self._step(root)
        return Outline(first, min(sum(self._cut), 1.0) if self._cut else None)

    def _number(self, node: Tree) -> int:
        """Give the same number to nodes with the same decisions from there on."""
        shape = node.treatment, tuple(map(self._number, node.after.values()))
        self._shape_of[id(node)] = self._shapes.setdefault(shape, len(self._shapes))
        return self._shape_of[id(node)]

    def _branches(self, branch: _Branch) -> list[_Branch]:
        groups: dict[Hashable, _Branch] = {}
        for place, level in reversed(list(enumerate(branch.node.after))):
            paths = [(mass * node.outcomes[level], node.after[level]) for mass, node in branch.paths]
            below = paths[0][1]
            key = self._shape_of[id(below)], below.treatment is None and level == self._levels[-1]
            group = groups.setdefault(key, _Branch([], []))
            group.levels.append(place)
            group.paths.extend(paths)
        return list(groups.values())

    def _step(self, branch: _Branch) -> Step:
        step = Step(str(branch.node.treatment))
        for below in self._with_cuts_joined(self._shown[id(branch)]):
            outcomes = self._name(below.levels)
            chance = min(below.mass / branch.mass, 1.0) if branch.mass else 0.0
            if id(below) in self._shown:
                following = self._step(below)
                following.outcomes, following.chance = outcomes, chance
                step.steps.append(following)
            elif below.node.treatment is None:
                kind = "best" if below.levels[0] == len(self._levels) - 1 else "stop"
                step.exits.append(Exit(outcomes, chance, self._stop_text(below.paths), kind))
            else:
                self._cut.append(below.mass)
                step.exits.append(Exit(outcomes, chance, f"Try {below.node.treatment} …", "cut"))
        if not branch.node.after:
            self._cut.append(branch.mass)
            step.treatment += " …"
        return step

    def _with_cuts_joined(self, branches: list[_Branch]) -> list[_Branch]:
        """Branches that are cut at the same treatment look alike, whatever follows."""
        joined: dict[Hashable, _Branch] = {}
        for branch in branches:
            is_cut = branch.node.treatment is not None and id(branch) not in self._shown
            key = branch.node.treatment if is_cut else id(branch)
            other = joined.get(key)
            joined[key] = _Branch(other.levels + branch.levels, other.paths + branch.paths) if other else branch
        return list(joined.values())

    def _stop_text(self, paths: _Paths) -> str:
        bests = {node.best_so_far for _, node in paths if node.best_so_far}
        treatments, outcomes = {best.treatment for best in bests}, {best.outcome for best in bests}
        if outcomes == {self._levels[0]} and len(self._levels) > 1:
            return f"Stop: nothing did better than {self._levels[0]}"
        if len(treatments) != 1 or len(outcomes) != 1:
            return "Stop and stay with the best so far"
        if outcomes != {self._levels[-1]}:
            return f"Stop and stay with {treatments.pop()} ({outcomes.pop()})"
        return f"Stop and stay with {treatments.pop()}"

    def _name(self, places: list[int]) -> str:
        """The levels' names from the best, with only the ends of a long run."""
        names = []
        for _, pairs in groupby(enumerate(sorted(places, reverse=True)), sum):
            run = [self._levels[place] for _, place in pairs]
            names += run if len(run) < 4 else [f"{run[0]} through {run[-1]}"]
        return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
