"""Growing a subject's tree from a plan."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from trynext.messages.display import counted
from trynext.messages.errors import InputError, listed
from trynext.numerics.arrays import Floats, Histories
from trynext.planning.greedy import GreedyPlan
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Search
from trynext.policy.advice import DIGITS
from trynext.policy.advisor import Advisor, is_capped
from trynext.policy.case import Case
from trynext.policy.doubts import LIKELY
from trynext.policy.measured.growing import branch, measured_nodes, node_at
from trynext.policy.settings import JOINT
from trynext.policy.tree import Place, Tree, place_of
from trynext.runtime.progress import track

_MOST_NODES = 5_000
_DEEPEST = 150  # deeper JSON is beyond many readers, Python's own among them
_MOST_LATE_VALUES = 12


def build_tree(advisor: Advisor, case: Case, max_depth: int | None) -> Tree:
    """`max_depth` is the number of trials whose outcomes are shown."""
    fitted, settings = advisor.fitted, advisor.settings
    root = _whole_tree(advisor, case, max_depth)
    late = [fitted.schema.covariates[place] for place in np.flatnonzero(settings.is_late & case.profile.unknown)]
    if late and any(below.treatments for below in root.after.values()):
        completions = fitted.completions(settings, case.profile)
        for share, profile in completions[:_MOST_LATE_VALUES] if set(late) <= set(fitted.schema.categorical) else ():
            given = fitted.schema.given(profile)
            name = ", ".join(f"{covariate} = {given.get(covariate, '(blank)')}" for covariate in late)
            root.once_known[name] = _whole_tree(advisor, replace(case, profile=profile, warnings=()), max_depth)
            root.once_known[name].certificate, root.once_known[name]._share = None, share
        if len(root.once_known) < len(completions):
            root.warnings.append(
                f"After the first trial, the plan depends on {listed(late)}. Give a value to see the plan for it."
            )
    return root


def _whole_tree(advisor: Advisor, case: Case, max_depth: int | None) -> Tree:
    plan, backing = advisor.plan(case), advisor.backing(case.profile)
    if plan.thinks_anew:
        # Its tree takes long to grow, and greedy's tells at once whether it would be too large.
        _nodes(advisor, GreedyPlan(plan.search), max_depth)

    nodes = (measured_nodes if advisor.fitted.schema.scale.continuous else _nodes)(advisor, plan, max_depth)
    for node in nodes:
        if node.treatments:
            history, _, choice = place_of(node)
            node._thin = bool(backing.thin(advisor.bands(history))[plan.search.actions.parts[choice]].any())
    root, (start, _, first) = nodes[0], place_of(nodes[0])
    root.certificate, uncovered = advisor.cover(case)
    doubts = advisor.prospects(plan, backing, start, plan.search.look(start[None]), first)["warnings"]
    root.warnings = [*advisor.warnings(case, backing), *doubts, *uncovered]
    if likely_misses := sum(node.action == "stop" and node.chance_of_better > LIKELY for node in nodes):
        stops = counted(likely_misses, "stop")
        root.warnings.append(f"At {stops} of this plan, something untried is likelier than not to be better.")
    return root


def _nodes(advisor: Advisor, plan: Plan, max_depth: int | None) -> list[Tree]:
    """The root, and then all nodes below it."""
    search = plan.search
    nodes = layer = [root_of(advisor, plan)]
    for depth in range(search.cap if max_depth is None else max_depth):
        size = sum(len(search.values) ** len(node.treatments) for node in layer if node.treatments)
        if size and (len(nodes) + size > _MOST_NODES or depth >= _DEEPEST):
            raise InputError(
                f"This tree is too large to print. Give --max-depth of {depth} or less. "
                "A small depth is quicker, and easier to read."
            )
        layer = grow(advisor, plan, [node for node in layer if node.treatments])
        nodes = nodes + layer
    return nodes


def root_of(advisor: Advisor, plan: Plan) -> Tree:
    if advisor.fitted.schema.scale.continuous:
        return node_at(advisor, plan, plan.search.start, plan.search.cap)
    return _nodes_at(advisor, plan, plan.search.start[None], plan.search.cap)[0]


def grow(advisor: Advisor, plan: Plan, parents: Sequence[Tree]) -> list[Tree]:
    """Give each of these trials the nodes after it. Returns those."""
    if advisor.fitted.schema.scale.continuous:
        return [below for parent in parents for below in branch(advisor, plan, parent)]
    grown: list[Tree] = []
    for left in dict.fromkeys(place_of(parent).left for parent in parents):
        own = [parent for parent in parents if place_of(parent).left == left]
        histories = np.concatenate([_every_result(plan.search, place_of(parent)) for parent in own])
        grown += (nodes := _nodes_at(advisor, plan, histories, left - 1))
        children = iter(nodes)
        for parent in own:
            parent.after = dict(zip(parent.outcomes, children, strict=False))
    return grown


def _every_result(search: Search, place: Place, parts: int | None = None) -> Histories:
    """The history after each result of the action, or of its first `parts`. The worst comes first."""
    treatments = search.actions.parts_of(place.action)[:parts]
    after = np.tile(place.history, (len(search.values) ** len(treatments), 1))
    after[:, treatments] = list(product(range(len(search.values)), repeat=len(treatments)))
    return after


def _nodes_at(advisor: Advisor, plan: Plan, histories: Histories, left: int) -> list[Tree]:
    """A node for each history, with nothing after it yet."""
    schema, search, nodes = advisor.fitted.schema, plan.search, []
    outlook = search.look(histories)
    if plan.thinks_anew:
        label = f"Planning trial {search.cap - left + 1}"
        choices = np.concatenate([plan.act(one[None], left) for one in track(histories, label, len(histories))])
    else:
        choices = plan.act(histories, left, outlook)
    figures = search.estimates(histories, outlook), outlook.chance.round(DIGITS), is_capped(plan, histories, left)
    for history, choice, outcomes, chance, capped in zip(histories, choices.tolist(), *figures, strict=True):
        node = Tree("stop", None, float(chance), advisor.best(plan, history), {}, capped=bool(capped))
        node._place = Place(history, left, choice)
        if choice != STOP:
            node.action, node.treatment = "try", advisor.settings.label(schema, choice)
            node.treatments = advisor.settings.names(schema, choice)
            results = map(JOINT.join, product(schema.scale.levels, repeat=len(node.treatments)))
            node.outcomes = dict(zip(results, _chances(search, node._place, outcomes).tolist(), strict=True))
        nodes.append(node)
    return nodes


def _chances(search: Search, place: Place, outcomes: Floats) -> Floats:
    """Those of `_every_result`, from each treatment's own."""
    first, *others = search.actions.parts_of(place.action)
    chances = outcomes[first]
    for known, part in enumerate(others, 1):
        then = (search.belief.estimate or search.belief).predict(_every_result(search, place, known))[:, part]
        chances = (chances[:, None] * then).ravel()
    return np.asarray(chances.round(DIGITS))
