"""The likeliest part of a plan's tree, for plans whose whole tree would never fit on a page."""

import heapq
from itertools import count

from trynext.numerics.arrays import is_tried
from trynext.planning.plan import Plan
from trynext.policy.advisor import Advisor
from trynext.policy.branching import grow, root_of
from trynext.policy.tree import Tree, place_of

_AT_ONCE = 4
_DEEPEST = 100


def likeliest_paths(advisor: Advisor, plan: Plan, most_nodes: int) -> Tree:
    """A tree of about `most_nodes` nodes, truncated at its rarest paths.

    The path on which every trial gives the worst result may go on for as many nodes again, rare as it is, because
    that is the one that readers try.
    """
    root, order, size = root_of(advisor, plan), count(), 1
    # Each entry: whether it is off the worst path, minus its chance, a tie-break and the node.
    waiting = [(False, -1.0, next(order), root)] if root.treatments else []
    while waiting and size < most_nodes * (1 if waiting[0][0] else 2):
        parents = [heapq.heappop(waiting) for _ in range(min(len(waiting), _AT_ONCE if size < most_nodes else 1))]
        size += len(grow(advisor, plan, [parent for *_, parent in parents]))
        for off_worst, mass, _, parent in parents:
            for place, (result, child) in enumerate(parent.after.items()):
                if child.treatments and is_tried(place_of(child).history).sum() < _DEEPEST:
                    heapq.heappush(
                        waiting, (off_worst or place > 0, mass * parent.outcomes[result], next(order), child)
                    )
    return root
