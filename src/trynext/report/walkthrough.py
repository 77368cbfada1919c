"""The policy's advice for every case that the page can walk through, worked out in advance.

The page only follows links between the nodes here. Equal nodes are stored once, whatever their profile and settings.
"""

import heapq
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from trynext.data.cells.text import number_text
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.evidence.population import hidden
from trynext.messages.display import printable
from trynext.planning.plan import Plan
from trynext.policy.advisor import Advisor
from trynext.policy.branching import root_of
from trynext.policy.tree import Tree, place_of
from trynext.report.outline import WITHHELD, Marks, Outline, outline
from trynext.report.paths import likeliest_paths
from trynext.report.privacy import NOT_SHOWN
from trynext.report.profiles import OfferedProfile
from trynext.report.steps import StepText, StepWriter
from trynext.runtime.progress import track

_MOST_BYTES = 1_600_000
# For one profile and one advisor. Seven treatments with three levels fit whole. `lookahead` thinks anew at every node.
_MOST_NODES = 400
_MOST_LOOKAHEAD_NODES = 100
# On measurements, finding one trial's ranges takes some thirty looks at the model.
_MOST_MEASURED_NODES, _MEASURED_WORK = 28, 14_000_000
# Work is counted as the planners count it, so that every machine writes the same page. This much takes some 20 s.
_MOST_WORK = 200_000_000
_LOOKAHEAD_WORK, _SHORTLIST_WORK = 15_000_000, 2_000_000
# Finding a step's close calls takes a plan for each rival, so only the main steps of a tree get them.
_STEPS_WITH_RIVALS, _STEPS_AMONG_MANY, _MANY_TREATMENTS = 12, 2, 11
_WITHHELD, _BEYOND = -1, -2

Item = TypeVar("Item", bound=Hashable)


class Node(NamedTuple):
    """`treatments` are tried next or, at a stop, the one is stayed with. `best` is the level of the best result so far.

    `support`, `cautions`, `chance` (of better), `outcomes`, `had`, `rivals` and `together` are places in the texts, as
    in `StepText`. A stop has no `outcomes`. `after` holds a node for each result, with the last part's level running
    fastest, or -1 where the advice is withheld. It is empty at a stop and where the page ends. On measurements,
    `ranges` are the places of the results' names, and `best` is 0 after any result.
    """

    treatments: tuple[int, ...]
    best: int
    support: int
    cautions: tuple[int, ...]
    chance: int
    outcomes: tuple[int, ...]
    after: tuple[int, ...]
    had: int
    rivals: int
    together: int
    capped: int
    ranges: tuple[int, ...] = ()


class _Pool(Generic[Item]):
    def __init__(self) -> None:
        self.places: dict[Item, int] = {}
        self.nbytes = 0

    def add(self, item: Item) -> int:
        if item not in self.places:
            self.places[item] = len(self.places)
            self.nbytes += len(json.dumps(item, separators=(",", ":")))
        return self.places[item]


class Entry(NamedTuple):
    """One offered profile. `roots` and `charts` have a place for each advisor.

    `first_notes` stand for the `notes` at the first trial, where late covariates are not known yet.
    """

    choices: tuple[str, ...]
    numbers: str
    warnings: list[str]
    notes: list[str]
    first_notes: list[str]
    roots: list[int]
    charts: list[int]


@dataclass(frozen=True)
class Walkthrough:
    entries: list[Entry]
    nodes: list[Node]
    texts: list[str]
    charts: list[str]

    @property
    def cut(self) -> bool:
        """Whether some rare paths end before the policy stops."""
        return any((node.outcomes and not node.after) or _BEYOND in node.after for node in self.nodes)


def walkthrough(
    advisors: Sequence[Advisor], offers: Sequence[OfferedProfile], draw: Callable[[Outline], str]
) -> Walkthrough:
    """Take the offers in order while there is room. `draw` makes a flowchart.

    The advisors differ only in δ and in their quotas' shares.
    """
    fitted = advisors[0].fitted
    encoder, charts = _Encoder(fitted.schema), _Pool[str]()
    entries: list[Entry] = []
    work = 0
    for offer in track(offers, "Working out the advice", len(offers)):
        if entries and (work > _MOST_WORK or encoder.nbytes + charts.nbytes > _MOST_BYTES):
            break
        if advisors[0].refusal(replace(advisors[0].case(None, None, None), profile=offer.profile)):
            continue
        writers: _Writers = {}
        first = _Course(advisors[0], offer.profile, writers)
        if first.later.writer.withholds(first.later.plan.search.start):
            continue
        notes, first_notes = (list(map(printable, view.writer.notes)) for view in (first.later, first.opening))
        numbers = _numbers(fitted.schema, offer.profile)
        entry = Entry(offer.choices, numbers, first.later.writer.warnings, notes, first_notes, [], [])
        for advisor in advisors:
            course = first if advisor is advisors[0] else _Course(advisor, offer.profile, writers)
            plan, marks = course.later.plan, dict[int, Marks]()
            nodes, more = _nodes_and_work(plan)
            tree, work = likeliest_paths(advisor, plan, nodes), work + more
            entry.roots.append(encoder.add(tree, course, course.close_calls(tree), marks))
            entry.charts.append(charts.add(draw(outline(tree, marks))))
        entries.append(entry)
    return Walkthrough(entries, list(encoder.nodes.places), list(encoder.texts.places), list(charts.places))


def _nodes_and_work(plan: Plan) -> tuple[int, int]:
    if not plan.search.belief.tabulates:
        return _MOST_MEASURED_NODES, _MEASURED_WORK
    if not plan.thinks_anew:
        return _MOST_NODES, plan.table_work
    return _MOST_LOOKAHEAD_NODES, _SHORTLIST_WORK if plan.shortlist_size else _LOOKAHEAD_WORK


def _numbers(schema: Schema, profile: Profile) -> str:
    given = schema.given(profile)
    named = (f"{printable(name)} = {number_text(float(given[name]))}" for name in schema.numeric if name in given)
    return ",\n".join(named)


def steps_with_rivals(schema: Schema) -> int:
    return _STEPS_WITH_RIVALS if len(schema.treatments) < _MANY_TREATMENTS else _STEPS_AMONG_MANY


class _View(NamedTuple):
    plan: Plan
    writer: StepWriter


# By which covariates are unknown and which treatments are allowed.
_Writers = dict[tuple[bytes, bytes], StepWriter]


class _Course:
    """One advisor's way with one profile. The `opening` is its view before the late covariates are known."""

    def __init__(self, advisor: Advisor, profile: Profile, writers: _Writers) -> None:
        def view(known: Profile) -> _View:
            plan = advisor.fitted.plan(advisor.settings, known)
            if (key := (known.unknown.tobytes(), plan.search.allowed.tobytes())) not in writers:
                writers[key] = StepWriter(advisor, known, plan.search)
            return _View(plan, writers[key])

        self._advisor, self.later, late = advisor, view(profile), advisor.settings.is_late
        self.opening = self.later if profile.unknown[late].all() else view(hidden(profile, late))

    def view(self, node: Tree) -> _View:
        return self.later if node.best_so_far else self.opening

    def text_at(self, node: Tree) -> StepText:
        if (view := self.view(node)) is self.later:
            return view.writer.text_at(node)
        # The chart keeps the node's own chances, which are those of the whole profile.
        step = view.writer.text_at(root_of(self._advisor, view.plan))
        return step._replace(plain=step.plain and self.later.writer.text_at(node).plain)

    def close_calls(self, tree: Tree) -> dict[int, list[str]]:
        """By the `id` of the node: where the first trials all fail, and then at the likeliest steps."""
        found: dict[int, list[str]] = {}
        advisor, order, most = self._advisor, count(), steps_with_rivals(self._advisor.fitted.schema)
        waiting = [(False, -1.0, next(order), tree)]
        while waiting and len(found) < most:
            _, mass, _, node = heapq.heappop(waiting)
            (plan, writer), place = self.view(node), place_of(node)
            if not node.treatments or writer.withholds(place.history):
                continue
            if set(self.text_at(node).outcomes) != {NOT_SHOWN}:
                found[id(node)] = advisor.rivals(plan, *place, writer.chances(place.history))
            for result, below in node.after.items():
                longer = place_of(below).history
                can_wait = longer.max() > 0 or (longer == 0).sum() > most // 2
                heapq.heappush(waiting, (bool(can_wait), mass * node.outcomes[result], next(order), below))
        return found


class _Encoder:
    def __init__(self, schema: Schema) -> None:
        self.nodes, self.texts = _Pool[Node](), _Pool[str]()
        self._treatments = {name: place for place, name in enumerate(schema.treatments)}
        self._levels = {name: place for place, name in enumerate(schema.scale.levels)}

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.texts.nbytes

    def add(self, tree: Tree, course: _Course, rivals: dict[int, list[str]], marks: dict[int, Marks]) -> int:
        """The node's place. For the chart, fills `marks` and cuts off what is withheld."""
        best, step, close = tree.best_so_far, course.text_at(tree), rivals.get(id(tree))
        marks[id(tree)] = Marks(step.thin, step.plain, close)
        after = []
        for result, below in tree.after.items():
            if course.later.writer.withholds(place_of(below).history):
                tree.after[result] = WITHHELD
                after.append(_WITHHELD)
            else:
                after.append(self.add(below, course, rivals, marks))
        names = [best.treatment] if best and not tree.treatments else tree.treatments
        if tree.treatments and not step.outcomes:
            # The page ends here, before the trial's ranges were found.
            return _BEYOND
        node = Node(
            tuple(self._treatments[name] for name in names),
            self._levels.get(str(best.outcome), 0) if best else UNTRIED,
            self.texts.add(step.support),
            tuple(self.texts.add(printable(caution)) for caution in step.cautions),
            self.texts.add(step.chance),
            tuple(map(self.texts.add, step.outcomes)),
            tuple(after),
            self.texts.add(step.had),
            self.texts.add(printable(", ".join(close or ()))),
            self.texts.add(step.together),
            int(tree.capped),
            tuple(map(self.texts.add, tree.ranges)),
        )
        return self.nodes.add(node)
