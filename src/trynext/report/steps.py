"""What the page says at each step for one kind of subject: the advice's own evidence, without its small counts."""

from dataclasses import replace
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from trynext.data.schema import Profile
from trynext.evidence.intervals import Chances
from trynext.evidence.wording import any_of
from trynext.messages.display import percent
from trynext.messages.errors import listed
from trynext.messages.notice import Notice, Public
from trynext.numerics.arrays import DIGITS, Histories
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.planning.plan import STOP
from trynext.planning.search import Search
from trynext.policy.advisor import Advisor
from trynext.policy.tree import Tree, place_of
from trynext.report.disclosure import for_page
from trynext.report.gaps import UNNAMED, left_out_notes, unjudged, unjudged_in
from trynext.report.privacy import (
    FEWEST_FOR_A_RATE,
    NOT_SHOWN,
    band,
    is_small,
    split_texts,
    widened,
)
from trynext.report.rules import ban_notes

THIN = "*"
_MOST_UNJUDGED = 3


class StepText(NamedTuple):
    """`had` is the part of the `support` with a result for the treatment, if less. `chance` is that of better.

    `outcomes` has each level's chance for one part of the trial after another. A combination has the chance that any
    part gives the best level, `together`. `plain` says that those are the model's chances as they stand, so a chart may
    average them.
    """

    support: str
    had: str
    cautions: list[str]
    chance: str
    outcomes: list[str]
    together: str
    thin: bool
    plain: bool


class StepWriter:
    """Only a node's ranges depend on δ or a quota. The chances of a model that only counts are treated as counts."""

    def __init__(self, advisor: Advisor, profile: Profile, search: Search) -> None:
        fitted, evidence = advisor.fitted, advisor.fitted.evidence
        self._advisor, self._profile, self._search = advisor, profile, search
        self._subject, self._cell = fitted.about(advisor.settings, profile), evidence.cell(profile)
        self._counted = fitted.model.counted_among(evidence.known_part(profile))
        strata = list(evidence.stratum_shares(evidence.known_part(profile))) if fitted.is_learned else []
        self._unjudged = unjudged(evidence, strata)
        if len(strata) == 1:
            self._unjudged = [replace(one, among=None) for one in unjudged_in(evidence, strata[0])]
        self._chances: dict[bytes, Chances | None] = {}
        self._texts: dict[tuple[bytes, int, tuple[str, ...]], StepText] = {}

    @property
    def warnings(self) -> list[str]:
        """Those that hold at every step."""
        novel = self._advisor.fitted.is_learned and self._advisor.fitted.training.novelty_warnings(self._profile)
        unlike = ["These measurements are unlike those of the subjects from whom the policy learned."] if novel else []
        return [*self._advisor.settings.warnings, *unlike]

    @property
    def notes(self) -> list[str]:
        """What was left out, and the treatments whose place the data cannot judge."""
        fitted, first, others = self._advisor.fitted, self._unjudged[:_MOST_UNJUDGED], self._unjudged[_MOST_UNJUDGED:]
        if not fitted.is_learned:
            return []
        idle = list(compress(fitted.schema.covariates, fitted.without_effect))
        return [
            *[f"The fit found no effect of {listed(idle)}, so the advice is the same for all values."] * bool(idle),
            *ban_notes(fitted, self._profile),
            *left_out_notes(fitted.evidence, self._cell, fitted.heeds_evidence(self._advisor.settings)),
            *(f"Place not settled: {one}" for one in first),
            *[f"Nor can the data judge the place of {listed(list(dict.fromkeys(one.treatment for one in others)))}."]
            * bool(others),
        ]

    def withholds(self, history: Histories) -> bool:
        """Whether the advice itself would only repeat the results of a few subjects."""
        if self._counted is None or self._search.finished(history):
            return False
        return is_small(self._trials_counted(history, STOP))

    def chances(self, history: Histories) -> Chances | None:
        if (key := history.tobytes()) not in self._chances:
            self._chances[key] = self._advisor.fitted.chances(self._advisor.settings, self._subject, history)
        return self._chances[key]

    def text_at(self, node: Tree) -> StepText:
        history, _, action = place_of(node)
        if (key := (history.tobytes(), action, tuple(node.ranges))) not in self._texts:
            self._texts[key] = self._write(node, history, action)
        return self._texts[key]

    def _write(self, node: Tree, history: Histories, action: int) -> StepText:
        subject, search = self._subject, self._search
        if search.finished(history):
            # Support matters no more, and beside the step before it would count those who did not get here.
            return StepText("", "", [], percent(node.chance_of_better), [], "", thin=False, plain=True)
        parts = [] if action == STOP else search.actions.parts_of(action)
        support, thin = band(subject.support(history)), subject.thin(history)
        if search.belief.tabulates:
            chance, (chances, any_best) = min(node.chance_of_better, 0.9999), _by_part(node, len(search.values))
        else:
            # A share of the model's draws is never a certainty. The ranges are of the whole trial's best result.
            chance, any_best = float(np.clip(node.chance_of_better, 1e-4, 0.9999)), None
            chances = [list(node.outcomes.values())] * bool(parts)
        better, outcomes = percent(chance), [list(map(percent, own)) for own in chances]
        if self._counted is not None:
            anyone = self._trials_counted(history, STOP)
            better = split_texts([node.chance_of_better, 1 - node.chance_of_better], anyone)[0]
            outcomes = list(map(split_texts, chances, (self._trials_counted(history, part) for part in parts)))
            thin = thin | (self._counted.count_groups(self._counted.next_trials(history))[0] < ENOUGH_SUBJECTS)
        found = self._advisor.step_warnings(subject, search, history, action, node.chance_of_better)
        found = [self._without_rare_results(one, history) if "ends" in one.figures else one for one in found]
        cautions = list(filter(None, (for_page(one, self._advisor.fitted.schema.treatments) for one in found)))
        if NOT_SHOWN in chain([better], *outcomes):
            cautions.append(f"A chance shown as {NOT_SHOWN} would only repeat the results of a few past subjects.")
        ranges = [one.figures for one in found if "ends" in one.figures]
        for reach in ranges:
            shown = [*[NOT_SHOWN] * (len(search.values) - 1), f"{reach['low']} to {reach['high']}"]
            outcomes[node.treatments.index(reach["treatment"])] = shown
        all_thin = bool(thin[search.open(history)].all())
        is_thin = bool(thin[parts].any()) if parts else all_thin
        marks = [is_thin] if len(outcomes) == 1 else thin[parts].tolist()
        had = band(subject.results_for_all(history, parts)) if parts else support
        plain = self._counted is None and not ranges
        return StepText(
            support,
            "" if had == support else had,
            cautions,
            _marked(better, all_thin),
            [_marked(text, mark) for mark, own in zip(marks, outcomes, strict=True) for text in own],
            _marked(percent(any_best), is_thin) if plain and len(parts) > 1 and any_best is not None else "",
            is_thin,
            plain,
        )

    def _trials_counted(self, history: Histories, choice: int) -> int:
        """The groups who went on from this history to this treatment or, for a stop, to any."""
        assert self._counted is not None
        trials = self._counted.next_trials(history)
        return self._counted.take(trials.sum(axis=1) > 0 if choice == STOP else trials[:, choice]).support

    def _without_rare_results(self, warning: Notice, history: Histories) -> Notice:
        """For a warning that gives the range of a chance."""
        ends, untried = warning.figures["ends"], warning.figures["untried"]
        if self._counted is not None:
            among = self._trials_counted(history, STOP)
            ends = widened(*ends, among) if among >= FEWEST_FOR_A_RATE else (0.0, 1.0)  # type: ignore[call-arg]
        where = next((one.where for one in self._unjudged if one.treatment == untried), (UNNAMED,))
        low, high = (Public(percent(end)) for end in ends)
        return warning.replace_figures(where=Public(any_of(where)), low=low, high=high)


def _by_part(node: Tree, levels: int) -> tuple[list[list[float]], float]:
    """Each part's chances, and the chance that any gives the best level."""
    if not (parts := len(node.treatments)):
        return [], 0.0
    joint = np.reshape(list(node.outcomes.values()), [levels] * parts)
    own = [np.moveaxis(joint, part, 0).reshape(levels, -1).sum(axis=1) for part in range(parts)]
    digits = DIGITS - 2 * (parts > 1)
    return np.round(own, digits).tolist(), round(1 - float(joint[(slice(-1),) * parts].sum()), digits)


def _marked(chance: str, thin: bool) -> str:
    return chance + THIN * (thin and chance != NOT_SHOWN)
