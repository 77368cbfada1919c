"""A subject's whole plan, as a tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from itertools import groupby
from typing import Any, NamedTuple

from trynext.messages.display import amount, percent
from trynext.messages.notice import Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import DIGITS, Outcomes
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.advice import Best
from trynext.policy.certificate import Certificate
from trynext.policy.settings import JOINT

_SCREEN = 30  # lines
TYPICAL = "What follows it is planned for its typical result, so for one subject's own numbers, ask `next`."


class Place(NamedTuple):
    """Where a node stands in its plan: the results so far, the trials `left` under the cap, and the action there."""

    history: Outcomes
    left: int
    action: int


class Range(NamedTuple):
    """The measurements from `low` to under `high`, for which the `typical` one stands. None is no end."""

    low: float | None
    high: float | None
    typical: float


@dataclass(repr=False)
class Tree:
    """A subject's plan, as `SearchPolicy.tree` gives it. Each node is a `Tree` too. Print it to see all branches.

    Attributes
    ----------
    action : {"try", "stop"}
        Whether to make another trial.
    treatment : str or None
        The treatment to try, or a combination as in "a + b". None on a stop.
    treatments : list of str
        What to try: one name, several for a combination, and none on a stop.
    capped : bool
        Whether the search stops only for `max_trials` or the `budget`.
    chance_of_better : float
        The chance that something untried beats the best so far by more than ε.
    best_so_far : Best or None
        The `treatment` to stay with, and its `outcome`. None at the root.
    outcomes : dict
        The chance of each outcome of `treatment`. Those of a combination are as in "R + S".
    after : dict
        The next node for each outcome of `treatment`. It is empty on a stop, and where the node is `truncated`.
    ranges : dict
        On measurements, each outcome is a range such as "<12", and this has its `low` and `high` end and its `typical`
        result. The figures and decisions after it are those for that result. A combination's is the best of its parts'.
    once_known : dict
        At the root, if late covariates are not given, the tree for each of their commonest values. `after` is then
        the plan for when they stay unknown.
    certificate : Certificate or None
        At the root, the policy's certificate if it covers this subject.
    warnings : list of str
        At the root, what to know before acting on the plan.

    Examples
    --------
    >>> tree = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().panel(500, seed=0)).tree()
    >>> {outcome: node.action for outcome, node in tree.after.items()}
    {'R': 'try', 'I': 'try', 'S': 'stop'}
    """

    action: str
    treatment: str | None
    chance_of_better: float
    best_so_far: Best | None
    outcomes: dict[str, float]
    after: dict[str, "Tree"] = field(default_factory=dict)
    certificate: Certificate | None = None
    warnings: list[str] = field(default_factory=list)
    _thin: bool = False
    treatments: list[str] = field(default_factory=list)
    capped: bool = False
    once_known: dict[str, "Tree"] = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)
    _share: float = 1.0
    _place: Place | None = field(default=None, compare=False)
    # The same without what the rules conclude from it.
    _recorded: Place | None = field(default=None, compare=False)

    @property
    def truncated(self) -> bool:
        """Whether the plan goes on here, below the depth that was asked for."""
        return self.action == "try" and not self.after

    def to_dict(self) -> dict[str, object]:
        """The tree in JSON's types, as `trynext tree --json` prints it."""
        node: dict[str, Any] = {"action": self.action}
        if self.action == "try":
            node["treatment"] = self.treatment
        if len(self.treatments) > 1:
            node["treatments"] = list(self.treatments)
        node["chance_of_better"] = self.chance_of_better
        if self.action == "try":
            node["after"] = {level: below.to_dict() for level, below in self.after.items()}
        if self.ranges:
            node["ranges"] = {
                name: {**one._asdict(), "chance": self.outcomes[name]} for name, one in self.ranges.items()
            }
        if self.truncated:
            node["truncated"] = True
        if self.capped:
            node["capped"] = True
        if self.once_known:
            node["once_known"] = {name: tree.to_dict() for name, tree in self.once_known.items()}
        if self.certificate:
            node["certificate"] = self.certificate.to_dict()
        return {**node, "warnings": list(self.warnings)} if self.warnings else node

    def __str__(self) -> str:
        if not self.outcomes:
            return self._label(None)
        worst, best = self._ends
        lines = [self._label(None), *([] if self.once_known else self._branches("", worst, best))]
        for name, tree in self.once_known.items():
            lines += ["", f"if {name} ({percent(tree._share)}):", *tree._branches("", worst, best)]
        notes = [f"Each branch is an outcome and its chance, best first: {best} counts as best."]
        if self.ranges:
            notes = [f"Each branch is a range of results and its chance, best first. {TYPICAL}"]
            notes += ["A combination's result is the best of its parts'."] * any(JOINT in line for line in lines)
        if any(tree._any_thin() for tree in self.once_known.values() or [self]):
            notes.append(
                f"* Fewer than {ENOUGH_SUBJECTS} training subjects had the results so far and one for this treatment, "
                "so its branches rest mostly on the model."
            )
        if len(lines) > _SCREEN:
            if not self.once_known:
                poor = "in its worst range" if self.ranges else worst
                notes.append(f"While every outcome is {poor}: {', then '.join(self._escalation())}.")
            flowchart = Notice(
                "give {svg}",
                python="run `trynext tree` with the format svg",
                svg=Setting("--format", "svg"),
            )
            notes.append(
                Notice("For less, give --max-depth. For a flowchart on one page, {flowchart}.", flowchart=flowchart)
            )
        return "\n".join([*lines, "", *notes, *([str(self.certificate)] if self.certificate else [])])

    @property
    def _ends(self) -> tuple[str, str]:
        """The worst level and the best. A combination's first and last outcome repeat one for each part."""
        first, *_, last = [*self.outcomes, next(reversed(self.outcomes))]
        parts = 1 if self.ranges else len(self.treatments) or 1
        worst, best = (text[: (len(text) + len(JOINT)) // parts - len(JOINT)] for text in (first, last))
        return worst, best

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</pre>'

    def _label(self, worst: str | None) -> str:
        if self.action == "try":
            return f"try {self.treatment}{' ...' if self.truncated else ' *' if self._thin else ''}"
        assert self.best_so_far is not None
        treatment, outcome = self.best_so_far
        stay = "nothing has worked" if outcome == worst else f"stay with {treatment} ({outcome})"
        if not isinstance(outcome, str):
            stay = "stay with the best so far"
        chance = f"; chance of better {percent(self.chance_of_better)}" if self.chance_of_better else ""
        limit = " for the budget" if self._place and self._place.left > 0 else " at the cap"
        return f"stop{limit * self.capped}, {stay}{chance}"

    def _branches(self, indent: str, worst: str, best: str) -> Iterator[str]:
        """Neighbouring outcomes that end in the same stop share a line, as do a combination's that have the best."""
        floor, results = worst if len(self.after) > 1 else None, list(reversed(self.after))
        runs: list[tuple[str, str, list[str]]] = []
        if len(self.treatments) > 1 and results and not self.ranges:
            won = [result for result in results if (found := self.after[result].best_so_far) and found.outcome == best]
            runs, results = (
                [(f"any {best}", f"stop, stay with one that gave {best}", won)],
                [r for r in results if r not in won],
            )

        def ending(result: str) -> tuple[str, str]:
            return self.after[result]._label(floor), result if self.after[result].action == "try" or self.ranges else ""

        for (label, _), run in groupby(results, ending):
            runs.append((" or ".join(own := list(run)), label, own))
        for place, (name, label, own) in enumerate(runs, 1):
            last, chance = place == len(runs), round(sum(self.outcomes[result] for result in own), DIGITS - 2)
            typical = f", typically {amount(self.ranges[name].typical)}" if self.ranges else ""
            yield f"{indent}{'└─' if last else '├─'} {name} ({percent(chance)}{typical}): {label}"
            yield from self.after[own[0]]._branches(indent + ("   " if last else "│  "), worst, best)

    def _any_thin(self) -> bool:
        return (self._thin and not self.truncated) or any(below._any_thin() for below in self.after.values())

    def _escalation(self) -> list[str]:
        if self.treatment is None:
            return ["stop"]
        if not self.after:
            return [f"{self.treatment} ..."]
        return [self.treatment, *next(iter(self.after.values()))._escalation()]


def place_of(node: Tree) -> Place:
    assert node._place is not None
    return node._place
