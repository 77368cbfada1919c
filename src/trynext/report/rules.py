"""The rules that bore on the page's advice."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trynext.data.schema import Profile
from trynext.evaluation.checks.rules import RulesCheck
from trynext.messages.errors import listed
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.report.privacy import is_small

_MOST_NAMED = 6


class ShownRule(NamedTuple):
    effect: str
    because: str
    source: str


def shown_rules(advisor: Advisor, checked: RulesCheck | None, profiles: Sequence[Profile]) -> list[ShownRule]:
    """Those that bore on enough subjects not to single any out, and the orders of preference for these profiles."""
    if checked is None or (bound := advisor.fitted.schema.bound) is None:
        return []
    shown = []
    for use in checked.rules:
        effects = (("Never advises", use.barred), ("Fills in", use.filled))
        common = [(verb, [name for name, n in counts.items() if not is_small(n)]) for verb, counts in effects]
        if done := [f"{verb} {listed(names, _MOST_NAMED)}" for verb, names in common if names][:1]:
            among = f" for {listed(use.among, 2)}" if use.among else ""
            shown.append(ShownRule(done[0] + among + f", after {use.after}" * bool(use.after), use.because, use.source))
    if advisor.settings.prefer is None:
        by = bound.preference(np.array([profile.categories for profile in profiles])).by
        orders = (bound.rules.rules[place] for place in np.unique(by[by >= 0]))
        shown += [ShownRule("Sets the preference", rule.because, rule.source) for rule in orders]
    return shown


def ban_notes(fitted: Fitted, profile: Profile) -> Iterator[str]:
    if (ruling := fitted.ruling(profile)) and (barred := np.flatnonzero(ruling.at_first >= 0)).size:
        names = [fitted.schema.treatments[place] for place in barred]
        yield f"Left out by the rules, which are listed below: {listed(names, _MOST_NAMED)}."
