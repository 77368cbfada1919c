"""The policy's advice for every case that the page can walk through, worked out in advance.

The page only follows links between the nodes here. Equal nodes are stored once, whatever their profile and δ.
"""

import heapq
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, NamedTuple, TypeVar

from trynext.arrays import Histories
from trynext.data.cells.text import number_text
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.display import printable
from trynext.planning.plan import Plan
from trynext.policy.advisor import Advisor
from trynext.policy.tree import Tree, place_of
from trynext.progress import track
from trynext.report.outline import WITHHELD, Marks, Outline, outline
from trynext.report.paths import likeliest_paths
from trynext.report.privacy import NOT_SHOWN
from trynext.report.profiles import OfferedProfile
from trynext.report.steps import Teller

_MOST_BYTES = 1_600_000
# For one profile and one δ. Seven treatments with three levels fit whole. `lookahead` thinks anew at every node.
_MOST_NODES = 400
_MOST_LOOKAHEAD_NODES = 100
# Work is counted as the planners count it, so that every machine writes the same page. This much takes some 20 s.
_MOST_WORK = 200_000_000
_LOOKAHEAD_WORK = 15_000_000
# Finding a step's close calls takes a plan for each rival, so only the main steps of a tree get them.
_STEPS_WITH_RIVALS, _STEPS_AMONG_MANY, _MANY_TREATMENTS = 12, 2, 11
_WITHHELD = -1

Item = TypeVar("Item", bound=Hashable)


class Node(NamedTuple):
    """`treatment` is tried next or, at a stop, stayed with. `best` is the level of the best result so far.

    `support`, `cautions`, `chance` (of better), `outcomes`, `had` and `rivals` are places in the texts. A stop has no
    `outcomes`. `after` holds a node for each level, or -1 where the advice is withheld. It is empty at a stop and where
    the page ends.
    """

    treatment: int
    best: int
    support: int
    cautions: tuple[int, ...]
    chance: int
    outcomes: tuple[int, ...]
    after: tuple[int, ...]
    had: int
    rivals: int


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
    """One offered profile. `roots` and `charts` have a place for each δ."""

    choices: tuple[str, ...]
    numbers: str
    warnings: list[str]
    notes: list[str]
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
        return any(node.outcomes and not node.after for node in self.nodes)


def walkthrough(
    advisors: Sequence[Advisor], offers: Sequence[OfferedProfile], draw: Callable[[Outline], str]
) -> Walkthrough:
    """Take the offers in order while there is room. The advisors differ only in δ, and `draw` makes a flowchart."""
    fitted = advisors[0].fitted
    encoder, charts = _Encoder(fitted.schema), _Pool[str]()
    entries: list[Entry] = []
    work = 0
    for offer in track(offers, "Working out the advice", len(offers)):
        if entries and (work > _MOST_WORK or encoder.nbytes + charts.nbytes > _MOST_BYTES):
            break
        if not fitted.with_evidence(advisors[0].settings, offer.profile).any():
            continue
        search = fitted.plan(advisors[0].settings, offer.profile).search
        teller = Teller(advisors[0], offer.profile, search)
        if teller.withholds(search.start):
            continue
        notes = list(map(printable, teller.notes))
        entry = Entry(offer.choices, _numbers(fitted.schema, offer.profile), teller.warnings, notes, [], [])
        for advisor in advisors:
            plan = fitted.plan(advisor.settings, offer.profile)
            tree = likeliest_paths(advisor, plan, _MOST_LOOKAHEAD_NODES if plan.thinks_anew else _MOST_NODES)
            work += _LOOKAHEAD_WORK if plan.thinks_anew else plan.table_work
            rivals, marks = _rivals(advisor, offer.profile, plan, tree, teller), dict[int, Marks]()
            entry.roots.append(encoder.add(tree, search.start, teller, rivals, marks))
            entry.charts.append(charts.add(draw(outline(tree, marks))))
        entries.append(entry)
    return Walkthrough(entries, list(encoder.nodes.places), list(encoder.texts.places), list(charts.places))


def _numbers(schema: Schema, profile: Profile) -> str:
    given = schema.given(profile)
    named = (f"{printable(name)} = {number_text(float(given[name]))}" for name in schema.numeric if name in given)
    return ",\n".join(named)


def steps_with_rivals(schema: Schema) -> int:
    return _STEPS_WITH_RIVALS if len(schema.treatments) < _MANY_TREATMENTS else _STEPS_AMONG_MANY


def _rivals(advisor: Advisor, profile: Profile, plan: Plan, tree: Tree, teller: Teller) -> dict[int, list[str]]:
    """The close calls by the `id` of the node: where the first trials all fail, and then at the likeliest steps."""
    found: dict[int, list[str]] = {}
    order, most = count(), steps_with_rivals(advisor.fitted.schema)
    waiting = [(False, -1.0, next(order), tree, plan.search.start)]
    while waiting and len(found) < most:
        _, mass, _, node, history = heapq.heappop(waiting)
        if node.treatment is None or teller.withholds(history):
            continue
        if set(teller.tell(node, history).outcomes) != {NOT_SHOWN}:
            found[id(node)] = advisor.rivals(plan, *place_of(node), advisor.drawn(profile, plan, history))
        treatment = advisor.fitted.schema.treatments.index(node.treatment)
        for level, (name, below) in enumerate(node.after.items()):
            longer = _after(history, treatment, level)
            can_wait = longer.max() > 0 or (longer == 0).sum() > most // 2
            heapq.heappush(waiting, (bool(can_wait), mass * node.outcomes[name], next(order), below, longer))
    return found


def _after(history: Histories, treatment: int, level: int) -> Histories:
    longer = history.copy()
    longer[treatment] = level
    return longer


class _Encoder:
    def __init__(self, schema: Schema) -> None:
        self.nodes, self.texts = _Pool[Node](), _Pool[str]()
        self._treatments = {name: place for place, name in enumerate(schema.treatments)}
        self._levels = {name: place for place, name in enumerate(schema.scale.levels)}

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.texts.nbytes

    def add(
        self, tree: Tree, history: Histories, teller: Teller, rivals: dict[int, list[str]], marks: dict[int, Marks]
    ) -> int:
        """The place of the node at this history. For the chart, fills `marks` and cuts off what is withheld."""
        best, told, close = tree.best_so_far, teller.tell(tree, history), rivals.get(id(tree))
        treatment = self._treatments[best.treatment if best and tree.treatment is None else str(tree.treatment)]
        marks[id(tree)] = Marks(told.thin, told.plain, close)
        after = []
        for level, name in enumerate(tree.after):
            if teller.withholds(longer := _after(history, treatment, level)):
                tree.after[name] = WITHHELD
                after.append(_WITHHELD)
            else:
                after.append(self.add(tree.after[name], longer, teller, rivals, marks))
        node = Node(
            treatment,
            self._levels[str(best.outcome)] if best else UNTRIED,
            self.texts.add(told.support),
            tuple(self.texts.add(printable(caution)) for caution in told.cautions),
            self.texts.add(told.chance),
            tuple(map(self.texts.add, told.outcomes)),
            tuple(after),
            self.texts.add(told.had),
            self.texts.add(printable(", ".join(close or ()))),
        )
        return self.nodes.add(node)
