"""Building a subject's tree from a plan."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from trynext.messages.display import counted
from trynext.messages.errors import refusal
from trynext.messages.notice import Names, Notice, Public
from trynext.numerics.arrays import DIGITS, Floats, Histories, Ints, Outcomes
from trynext.planning.greedy import GreedyPlan
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Search
from trynext.policy.advisor import Advisor, is_capped
from trynext.policy.case import Case
from trynext.policy.result_ranges import MOST_RANGES, branches
from trynext.policy.settings import JOINT
from trynext.policy.step_warnings import LIKELY
from trynext.policy.tree import Place, Tree, place_of
from trynext.runtime.progress import track

_MOST_NODES = 5_000
_DEEPEST = 150  # deeper JSON is beyond many readers, Python's own among them
_MOST_LATE_VALUES = 12
# Finding one trial's ranges takes some thirty looks at the model.
_DEPTH_OF_RANGES = 3


def build_tree(advisor: Advisor, case: Case, max_depth: int | None) -> Tree:
    """`max_depth` is the number of trials whose outcomes are shown."""
    fitted, settings = advisor.fitted, advisor.settings
    root = _whole_tree(advisor, case, max_depth)
    late = [fitted.schema.covariates[place] for place in np.flatnonzero(settings.is_late & case.profile.untold)]
    if late and any(below.treatments for below in root.after.values()):
        completions = fitted.completions(settings, case.profile)
        for share, profile in completions[:_MOST_LATE_VALUES] if set(late) <= set(fitted.schema.categorical) else ():
            given = fitted.schema.given(profile)
            name = ", ".join(f"{covariate} = {given.get(covariate, '(blank)')}" for covariate in late)
            root.once_known[name] = _whole_tree(advisor, replace(case, profile=profile, warnings=()), max_depth)
            root.once_known[name].certificate, root.once_known[name]._share = None, share
        if len(root.once_known) < len(completions):
            root.warnings.append(
                Notice(
                    "After the first trial, the plan depends on {late}. Give a value to see the plan for it.",
                    late=Names(late),
                )
            )
    return root


def _whole_tree(advisor: Advisor, case: Case, max_depth: int | None) -> Tree:
    plan, subject = advisor.plan(case), advisor.fitted.about(advisor.settings, case.profile)
    if plan.thinks_anew:
        # Its tree takes long to grow, and greedy's tells at once whether it would be too large.
        _nodes(advisor, GreedyPlan(plan.search), max_depth)

    nodes = _nodes(advisor, plan, max_depth)
    for node in nodes:
        if node.treatments:
            history, _, choice = place_of(node)
            node._thin = bool(subject.thin(history)[plan.search.actions.parts[choice]].any())
    root, (start, _, first) = nodes[0], place_of(nodes[0])
    root.certificate, uncertified = advisor.cover(case)
    at_root = advisor.step_warnings(subject, plan.search, start, first, root.chance_of_better)
    root.warnings = [*advisor.warnings(case, advisor.reasons_left_out(case)), *at_root, *uncertified]
    if likely_misses := sum(node.action == "stop" and node.chance_of_better > LIKELY for node in nodes):
        stops = Public(counted(likely_misses, "stop"))
        root.warnings.append(
            Notice("At {stops} of this plan, something untried is likelier than not to be better.", stops=stops)
        )
    return root


def _nodes(advisor: Advisor, plan: Plan, max_depth: int | None) -> list[Tree]:
    """The root, and then all nodes below it."""
    search = plan.search
    nodes = layer = [root_of(advisor, plan)]
    usual = search.cap if search.belief.tabulates else _DEPTH_OF_RANGES
    for depth in range(usual if max_depth is None else max_depth):
        size = sum(len(node.outcomes) or MOST_RANGES for node in layer if node.treatments)
        if size and (len(nodes) + size > _MOST_NODES or depth >= _DEEPEST):
            raise refusal(
                "This tree is too large to print. Give --max-depth of {depth} or less. "
                "A small depth is quicker, and easier to read.",
                depth=depth,
            )
        layer = grow(advisor, plan, [node for node in layer if node.treatments])
        nodes = nodes + layer
    return nodes


def root_of(advisor: Advisor, plan: Plan) -> Tree:
    return _nodes_at(advisor, plan, plan.search.start[None], plan.search.cap)[0]


def grow(advisor: Advisor, plan: Plan, parents: Sequence[Tree]) -> list[Tree]:
    """Give each of these trials the nodes after it. Returns those."""
    if not plan.search.belief.tabulates:
        return [node for parent in track(parents, "Planning", len(parents)) for node in _split(advisor, plan, parent)]
    grown: list[Tree] = []
    for left in dict.fromkeys(place_of(parent).left for parent in parents):
        own = [parent for parent in parents if place_of(parent).left == left]
        histories = np.concatenate([_every_result(plan.search, parent._recorded or place_of(parent)) for parent in own])
        grown += (nodes := _nodes_at(advisor, plan, histories, left - 1))
        children = iter(nodes)
        for parent in own:
            parent.after = dict(zip(parent.outcomes, children, strict=False))
    return grown


def _split(advisor: Advisor, plan: Plan, parent: Tree) -> list[Tree]:
    place = place_of(parent)
    names, ranges, chances, histories, actions = zip(
        *branches(plan, place, advisor.fitted.schema.scale.sign, advisor.fitted.training.sample), strict=True
    )
    nodes = _nodes_at(advisor, plan, np.array(histories), place.left - 1, np.array(actions))
    parent.outcomes, parent.ranges = dict(zip(names, chances, strict=True)), dict(zip(names, ranges, strict=True))
    parent.after = dict(zip(names, nodes, strict=True))
    return nodes


def _every_result(search: Search, place: Place, parts: int | None = None) -> Histories:
    """The history after each result of the action, or of its first `parts`. The worst comes first."""
    treatments = search.actions.parts_of(place.action)[:parts]
    after = np.tile(place.history, (len(search.values) ** len(treatments), 1))
    after[:, treatments] = list(product(range(len(search.values)), repeat=len(treatments)))
    return after


def _nodes_at(advisor: Advisor, plan: Plan, recorded: Outcomes, left: int, choices: Ints | None = None) -> list[Tree]:
    """A node for each history, with nothing after it yet. Only a trial on levels has its outcomes by then."""
    schema, search, nodes = advisor.fitted.schema, plan.search, []
    histories = search.known(recorded)
    outlook = search.look(histories)
    if choices is None and plan.thinks_anew:
        label = f"Planning trial {search.cap - left + 1}"
        choices = np.concatenate([plan.act(one[None], left) for one in track(histories, label, len(histories))])
    elif choices is None:
        choices = plan.act(histories, left, outlook)
    figures = (
        search.estimates(histories, outlook).outcomes,
        outlook.chance.round(DIGITS),
        is_capped(plan, histories, left),
    )
    for history, own, choice, outcomes, chance, capped in zip(
        histories, recorded, choices.tolist(), *figures, strict=True
    ):
        node = Tree(
            "stop", None, float(chance), advisor.best(plan, history, own), {}, capped=bool(capped) and choice == STOP
        )
        node._place, node._recorded = Place(history, left, choice), Place(own, left, choice)
        if choice != STOP:
            node.action, node.treatment = "try", advisor.settings.label(schema, choice)
            node.treatments = advisor.settings.names(schema, choice)
        if choice != STOP and search.belief.tabulates:
            results = map(JOINT.join, product(schema.scale.levels, repeat=len(node.treatments)))
            node.outcomes = dict(zip(results, _chances(search, node._place, outcomes).tolist(), strict=True))
        nodes.append(node)
    return nodes


def _chances(search: Search, place: Place, outcomes: Floats) -> Floats:
    """Those of `_every_result`, from each treatment's own."""
    first, *others = search.actions.parts_of(place.action)
    chances = outcomes[first]
    for known, part in enumerate(others, 1):
        then = (search.levels.estimate or search.levels).predict(_every_result(search, place, known))[:, part]
        chances = (chances[:, None] * then).ravel()
    return np.asarray(chances.round(DIGITS))
