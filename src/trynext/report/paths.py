"""The likeliest part of a plan's tree, for plans whose whole tree would never fit on a page."""

import heapq
from itertools import count

import numpy as np

from trynext.planning.plan import Plan
from trynext.policy.advisor import Advisor
from trynext.policy.tree import Tree, nodes_at

_AT_ONCE = 4
_DEEPEST = 100


def likeliest_paths(advisor: Advisor, plan: Plan, most_nodes: int) -> Tree:
    """A tree of about `most_nodes` nodes, truncated at its rarest paths.

    The path on which every trial gives the worst result may go on for as many nodes again, rare as it is, because
    that is the one that readers try.
    """
    levels, order = advisor.fitted.schema.scale.levels, count()
    root = nodes_at(advisor, plan, plan.search.start[None])[0]
    # Each entry: whether it is off the worst path, minus its chance, a tie-break, the node and its history.
    waiting = [(False, -1.0, next(order), root, plan.search.start)] if root.treatment is not None else []
    size = 1
    while waiting and size < most_nodes * (1 if waiting[0][0] else 2):
        parents = [heapq.heappop(waiting) for _ in range(min(len(waiting), _AT_ONCE if size < most_nodes else 1))]
        histories = np.array([history for *_, history in parents]).repeat(len(levels), axis=0)
        tried = [advisor.fitted.schema.treatments.index(str(parent[3].treatment)) for parent in parents]
        histories[np.arange(len(histories)), np.repeat(tried, len(levels))] = np.tile(range(len(levels)), len(parents))
        children = zip(nodes_at(advisor, plan, histories), histories, strict=True)
        size += len(histories)
        for off_worst, mass, _, parent, _ in parents:
            for level, (child, history) in zip(levels, children, strict=False):
                parent.after[level] = child
                if child.treatment is not None and (history >= 0).sum() < _DEEPEST:
                    rank = off_worst or level != levels[0], mass * parent.outcomes[level], next(order)
                    heapq.heappush(waiting, (*rank, child, history))
    return root
