"""A policy's tree, folded and cut until it fits on one printed page.

Outcomes that lead to the same decisions share a branch, and stops stand beside the trial that they end. If that is
still too long, the likeliest paths are kept. A chance on a branch is the average over the paths that meet there.
With late covariates, the branches after the first trial are by their values too.
"""

import heapq
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby, product
from typing import NamedTuple

from trynext.messages.display import percent
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.settings import JOINT
from trynext.policy.step_warnings import LIKELY
from trynext.policy.tree import Tree

# A trial takes two lines, and one more for each exit after its first.
_LINES_ON_A_PAGE = 28

# The nodes that one box stands for, each with the chance of getting there.
_Paths = list[tuple[float, Tree]]


# In place of a node whose advice may not be shown.
WITHHELD = Tree("withheld", None, 0.0, None, {})


class Marks(NamedTuple):
    """What the evidence says of a node. Only `plain` chances are drawn, and `rivals` is None if nobody looked."""

    thin: bool
    plain: bool = True
    rivals: list[str] | None = None


class Exit(NamedTuple):
    """The chart ends here. `kind` is "best", "stop" (under the best level), "risky" (better is likely) or "cut"."""

    outcomes: str
    chance: float | None
    text: str
    kind: str


@dataclass
class Step:
    """One trial. `outcomes` and `chance` tell what leads here from the trial before. Best outcomes come first.

    `rivals` are about as good on every path that meets here.
    """

    treatment: str
    outcomes: str = ""
    chance: float | None = 1.0
    exits: list[Exit] = field(default_factory=list)
    steps: list["Step"] = field(default_factory=list)
    thin: bool = False
    rivals: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"Try {self.treatment}{' *' * self.thin}"


def odds(way: Exit | Step) -> str:
    """What follows the outcomes' names on a branch."""
    return "" if way.chance is None else f" ({percent(way.chance)})"


class Outline(NamedTuple):
    """`cut` is the chance that a subject's path leaves the chart, or None where nothing is cut.

    `thin` says that some box is marked, and `plain` that no chance is left out. `capped` says that some stop is for
    the cap, and `partial` that only the commonest values of the late covariates are drawn. A `ranged` chart branches on
    ranges of measurements.
    """

    first: Step
    cut: float | None
    thin: bool
    plain: bool
    capped: bool
    partial: bool
    ranged: bool = False

    @property
    def note(self) -> str:
        notes = ["Percentages are the model's chance of that result, among those who get that far."]
        if self.ranged:
            notes.append(
                "What follows a range is planned for its typical result, so advice on the exact one may differ."
            )
        if not self.plain:
            notes.append("They are left out where the data allow a wide range, or where they would be bare counts.")
        if self.thin:
            notes.append(
                f"* Fewer than {ENOUGH_SUBJECTS} such past subjects bear this out, so it rests mostly on the model."
            )
        if self.capped:
            notes.append("A stop at the cap is for the limit on trials or cost, not because more are unlikely to help.")
        if self.partial:
            notes.append(
                "Only the commonest values after the first trial are drawn, and the percentages are for those."
            )
        if self.cut is not None:
            share = f"; {percent(self.cut)} of subjects take one" if self.plain else ""
            notes.append(f"Paths marked … go on beyond this chart{share}.")
        return " ".join(notes)


class _Branch(NamedTuple):
    """`results` are places among the outcomes of the trial before. `given` are the late values that it is for."""

    results: tuple[int, ...]
    paths: _Paths
    given: tuple[str, ...] = ()

    @property
    def mass(self) -> float:
        return sum(mass for mass, _ in self.paths)

    @property
    def node(self) -> Tree:
        return self.paths[0][1]


def outline(tree: Tree, marks: Mapping[int, Marks] | None = None) -> Outline:
    """`marks` are by the `id` of the node. Without them, the chart marks what the tree itself calls thin."""
    return _Folder(tree, marks or {}).fold()


class _Folder:
    def __init__(self, tree: Tree, marks: Mapping[int, Marks]) -> None:
        self._levels, self._marks, self._known = _levels(tree), marks, tree.once_known
        self._any_thin, self._all_plain, self._any_capped = False, True, False
        starts = list(self._known.values()) or [tree]
        self._drawn = sum(start._share for start in starts)
        self._root = _Branch((), [(start._share / self._drawn, start) for start in starts])
        self._shapes: dict[Hashable, int] = {}
        self._shape_of: dict[int, int] = {}
        for start in starts:
            self._number(start)
        self._shown: dict[int, list[_Branch]] = {}
        self._cut: list[float] = []

    def fold(self) -> Outline:
        root, order, lines = self._root, count(), 0
        waiting = [(-1.0, next(order), root)]
        while waiting:
            _, _, branch = heapq.heappop(waiting)
            branches = self._by_late_value() if branch is root and self._known else self._branches(branch)
            lines += 1 + max(len(branches) - 1, 1)
            if lines > _LINES_ON_A_PAGE and self._shown:
                break
            self._shown[id(branch)] = branches
            for below in branches:
                if below.node.after:
                    heapq.heappush(waiting, (-below.mass, next(order), below))
        first = self._step(root)
        cut = min(sum(self._cut), 1.0) if self._cut else None
        return Outline(
            first, cut, self._any_thin, self._all_plain, self._any_capped, self._is_partial, bool(root.node.ranges)
        )

    @property
    def _is_partial(self) -> bool:
        return bool(self._known) and self._drawn < 1 - 1e-9

    def _number(self, node: Tree) -> int:
        """Give the same number to nodes with the same decisions from there on."""
        shape = (
            node.action,
            node.treatment,
            tuple(node.ranges),
            node.capped,
            tuple(node.outcomes),
            tuple(map(self._number, node.after.values())),
        )
        self._shape_of[id(node)] = self._shapes.setdefault(shape, len(self._shapes))
        return self._shape_of[id(node)]

    def _branches(self, branch: _Branch) -> list[_Branch]:
        found = (
            _Branch((place,), [(mass * node.outcomes[result], node.after[result]) for mass, node in branch.paths])
            for place, result in reversed(list(enumerate(branch.node.after)))
        )
        return _joined(found, self._sequel)

    def _by_late_value(self) -> list[_Branch]:
        """The branches after the first trial. One that holds whatever the value does not name it."""
        found = (
            below._replace(given=(name,))
            for name, path in zip(self._known, self._root.paths, strict=True)
            for below in self._branches(_Branch((), [path]))
        )
        branches = _joined(found, lambda below: (below.results, self._sequel(below)))
        for place, below in enumerate(branches):
            if len(below.given) == len(self._known) and (self._has_top(below.node) or not self._is_partial):
                branches[place] = below._replace(given=())
        return branches

    def _sequel(self, branch: _Branch) -> Hashable:
        return self._shape_of[id(branch.node)], self._has_top(branch.node)

    def _has_top(self, node: Tree) -> bool:
        return node.best_so_far is not None and node.best_so_far.outcome == self._levels[-1]

    def _step(self, branch: _Branch) -> Step:
        marks = [self._marks_of(node) for _, node in branch.paths]
        plain, calls = all(mark.plain for mark in marks), [mark.rivals for mark in marks if mark.rivals is not None]
        self._all_plain &= plain
        step = Step(str(branch.node.treatment), thin=self._is_thin(branch))
        step.rivals = [name for name in (calls[0] if calls else ()) if all(name in call for call in calls)]
        for below in self._with_cuts_joined(self._shown[id(branch)]):
            outcomes = self._name(below, branch.node)
            chance = min(below.mass / (branch.mass or 1), 1.0) if plain else None
            if id(below) in self._shown:
                following = self._step(below)
                following.outcomes, following.chance = outcomes, chance
                step.steps.append(following)
            elif below.node is WITHHELD:
                self._cut.append(below.mass)
                step.exits.append(Exit(outcomes, chance, "Too few past subjects to show …", "cut"))
            elif below.node.treatment is None:
                step.exits.append(Exit(outcomes, chance, *self._stop(below)))
            else:
                self._cut.append(below.mass)
                step.exits.append(Exit(outcomes, chance, f"Try {below.node.treatment} …", "cut"))
        if not branch.node.after:
            self._cut.append(branch.mass)
            step.treatment += " …"
        return step

    def _marks_of(self, node: Tree) -> Marks:
        return self._marks.get(id(node)) or Marks(node._thin)

    def _is_thin(self, branch: _Branch) -> bool:
        """Whether it is so for at least half of those who come to this box."""
        thin = [mass for mass, node in branch.paths if self._marks_of(node).thin]
        is_thin = bool(thin) and 2 * sum(thin) >= branch.mass
        self._any_thin |= is_thin
        return is_thin

    def _stop(self, branch: _Branch) -> tuple[str, str]:
        """The text and the kind of its exit."""
        text, mark = self._stop_text(branch), " *" * self._is_thin(branch)
        self._any_capped |= branch.node.capped
        risky = [node.chance_of_better > LIKELY for _, node in branch.paths]
        if any(risky):
            where = "" if all(risky) else " on some paths"
            return f"{text}. Caution: something untried is likelier than not to be better{where}{mark}", "risky"
        return text + mark, "best" if self._has_top(branch.node) else "stop"

    def _with_cuts_joined(self, branches: list[_Branch]) -> list[_Branch]:
        """Branches that are cut at the same treatment look alike, whatever follows."""

        def look(branch: _Branch) -> Hashable:
            is_cut = branch.node.treatment is not None and id(branch) not in self._shown
            return (branch.node.treatment, branch.given) if is_cut else id(branch)

        return _joined(branches, look)

    def _stop_text(self, branch: _Branch) -> str:
        bests = {node.best_so_far for _, node in branch.paths if node.best_so_far}
        treatments, outcomes = {best.treatment for best in bests}, {best.outcome for best in bests}
        stop, top = "Stop at the cap" if branch.node.capped else "Stop", self._levels[-1]
        if (worst := self._levels[0]) in outcomes and len(self._levels) > 1:
            if len(outcomes) == 1:
                return f"{stop}: nothing has worked"
            return f"{stop}. If every result is {worst}, nothing has worked. Otherwise stay with the best so far"
        # A measurement here is only the typical one of its range.
        if len(treatments) != 1 or len(outcomes) != 1 or not outcomes <= set(self._levels):
            return f"{stop} and stay with {f'one that gave {top}' if outcomes == {top} else 'the best so far'}"
        if outcomes != {top}:
            return f"{stop} and stay with {treatments.pop()} ({outcomes.pop()})"
        return f"{stop} and stay with {treatments.pop()}"

    def _name(self, branch: _Branch, trial: Tree) -> str:
        parts = _parts(trial)
        results = (
            self._joint_name(branch.results, parts) if parts > 1 else _level_names(branch.results, list(trial.outcomes))
        )
        return f"{results}, and {_either(branch.given)}" if branch.given else results

    def _joint_name(self, places: Sequence[int], parts: int) -> str:
        """A combination's results by the best among them, if that tells them from the others."""
        every, top = list(product(range(len(self._levels)), repeat=parts)), len(self._levels) - 1
        bests = {max(every[place]) for place in places}
        if len(places) == 1 or len(places) < sum(max(levels) in bests for levels in every):
            own = sorted((every[place] for place in places), reverse=True)
            return _either([JOINT.join(self._levels[level] for level in levels) for levels in own])
        if bests in ({top}, set(range(top))):
            return f"{'any' if top in bests else 'no'} {self._levels[top]}"
        return f"at best {_level_names(bests, self._levels)}"


def _joined(branches: Iterable[_Branch], key: Callable[[_Branch], Hashable]) -> list[_Branch]:
    """Those with the same key become one. A branch that stays alone stays the same object."""
    joined: dict[Hashable, _Branch] = {}
    for branch in branches:
        if other := joined.get(own := key(branch)):
            results, given = (
                tuple(dict.fromkeys(other.results + branch.results)),
                tuple(dict.fromkeys(other.given + branch.given)),
            )
            joined[own] = _Branch(results, other.paths + branch.paths, given)
        else:
            joined[own] = branch
    return list(joined.values())


def _parts(trial: Tree) -> int:
    """How many results an outcome holds. On measurements, a combination has one: the best of its parts'."""
    return 1 if trial.ranges else len(trial.treatments)


def _levels(trial: Tree) -> list[str]:
    """From the worst. A combination's outcomes hold each level once for all its parts, at even steps."""
    results, parts = list(trial.outcomes), _parts(trial)
    count = round(len(results) ** (1 / parts))
    alike = results[:: max((len(results) - 1) // max(count - 1, 1), 1)]
    return [text[: (len(text) + len(JOINT)) // parts - len(JOINT)] for text in alike]


def _level_names(places: Iterable[int], levels: list[str]) -> str:
    """From the best, with only the ends of a long run."""
    names = []
    for _, pairs in groupby(enumerate(sorted(places, reverse=True)), sum):
        run = [levels[place] for _, place in pairs]
        names += run if len(run) < 4 else [f"{run[0]} through {run[-1]}"]
    return _either(names)


def _either(names: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
