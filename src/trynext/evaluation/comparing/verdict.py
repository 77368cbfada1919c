"""Whether a policy beats a fixed list.

Any policy can save trials by giving up sooner, and so can a list with a cap on its trials. So the policy is held
against the capped list that spends just as much, which is a blend of two neighbouring caps.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.intervals import Measure
from trynext.messages.display import amount_style

BETTER, WORSE, NO_BETTER, CHEAPER = "better", "worse", "no_better", "cheaper"
# So starts the last sentence of a verdict that comes out better at another δ.
AT_OTHER_DELTA = "At δ = "
# On measurements, a gain matters if it is this share of the regret after the list's first entry.
_REGRET_THAT_MATTERS = 0.01
# Saving this share of the trials matters too, at no loss of efficacy.
_SAVING_THAT_MATTERS = 0.05
# To show a gain four times in five, an interval must reach no further than this share of it.
_REACH_FOR_POWER = 0.7


class Aim(NamedTuple):
    """What the verdict goes by. Unless the interval rules out a gain that `matters`, "as good" overstates the evidence.

    A gain is at `most` this large, and moves by about `step` for a subject who fares otherwise.
    """

    name: str
    matters: float
    most: float
    step: float

    def text(self, gain: Estimate) -> str:
        return gain.points() if self is EFFICACY else gain.text("+z" + amount_style(self.matters, digits=2))

    def difference(self, gain: Estimate) -> str:
        """The policy's figure minus the list's. Less regret is a gain."""
        own = gain if self is EFFICACY else Estimate(-gain.estimate, -gain.high, -gain.low)
        return f"{self.name} differs by {self.text(own)}"


EFFICACY = Aim("efficacy", 0.005, 1.0, 1.0)


def regret_aim(first_regret: float, step: float) -> Aim:
    return Aim("regret", _REGRET_THAT_MATTERS * first_regret, math.inf, step)


class Point(NamedTuple):
    """Under the aim of regret, `efficacy` is the regret negated."""

    efficacy: Measure
    cost: Measure


@dataclass(frozen=True)
class Verdict:
    """`gain` is the policy's efficacy minus that of a fixed list, capped so as to spend the same. On measurements
    the `measure` is "regret", and `gain` is the list's regret minus the policy's.

    `finding` is "better", "no_better" or "worse", or "cheaper" if it spends and finds less than any capped list.
    A "no_better" is `conclusive` only if a gain that matters is ruled out. Otherwise `subjects_needed` says about how
    many subjects would tell, or is None if more of the same data would not.
    """

    finding: str
    gain: Estimate
    text: str
    conclusive: bool = True
    subjects_needed: int | None = None
    measure: str = EFFICACY.name

    def to_dict(self) -> dict[str, object]:
        return {**vars(self), "gain": self.gain.to_dict()}

    def __str__(self) -> str:
        return self.text


def judge(
    policy: Point, rivals: Mapping[str, Sequence[Point]], spending: str, dearest: float, aim: Aim = EFFICACY
) -> Verdict:
    """The least favourable of the verdicts against the named lists.

    Each list comes by rising cap, the last without one. `dearest` is the highest cost of a trial.
    """
    verdicts = [
        replace(_against(policy, lists, name, spending, dearest, aim), measure=aim.name)
        for name, lists in rivals.items()
    ]
    order = (WORSE, NO_BETTER, CHEAPER, BETTER)
    return min(
        verdicts,
        key=lambda one: (order.index(one.finding), not one.conclusive, round(one.gain.estimate / aim.matters, 6)),
    )


def _against(policy: Point, lists: Sequence[Point], name: str, spending: str, dearest: float, aim: Aim) -> Verdict:
    # Under a quota, a list with a higher cap may spend less.
    lists = sorted(lists, key=lambda point: point.cost.mean)
    cheaper = [point for point in lists if point.cost.mean <= policy.cost.mean]
    nearest = cheaper[-1] if cheaper else lists[0]
    gained, spent = policy.efficacy - nearest.efficacy, policy.cost - nearest.cost
    if 0 < len(cheaper) < len(lists):
        above = lists[len(cheaper)]
        slope = (above.efficacy.mean - nearest.efficacy.mean) / (above.cost.mean - nearest.cost.mean)
        gained -= spent * max(slope, 0)
        rival = f"the {name}, capped to the same {spending}"
    else:
        rival = f"the full {name}" if cheaper else f"the first choice of the {name} alone"
    gain, extra = gained.estimate(-aim.most, aim.most, aim.step), spent.estimate(-float("inf"), float("inf"), dearest)
    evidence = f"Against {rival}, the policy's {aim.difference(gain)}"

    if not cheaper and extra.high < 0:
        evidence += f" and its {spending} by {extra.text('+.3g')}"
        if gain.low < -2 * aim.matters:
            return Verdict(CHEAPER, gain, f"The policy spends less than a fixed list, but may find less. {evidence}.")
        return Verdict(BETTER, gain, f"The policy beats a fixed list. {evidence}.")
    if len(cheaper) == len(lists) and extra.low > 0 and gain.low <= 0:
        evidence += f" and its {spending} by {extra.text('+.3g')}"
        return Verdict(WORSE, gain, f"A fixed list does better than the policy. {evidence}.")
    if gain.low > 0:
        return Verdict(BETTER, gain, f"The policy beats a fixed list. {evidence}.")
    if gain.high < 0:
        return Verdict(WORSE, gain, f"A fixed list does better than the policy. {evidence}.")
    if gain.high < aim.matters and not (len(cheaper) < len(lists) and _may_save(policy, lists[-1], dearest)):
        return Verdict(NO_BETTER, gain, f"A fixed list is as good as the policy. {evidence}.")
    needed = _subjects_needed(gained, gain, aim.matters)
    remedy = (
        f"About {needed:,} subjects would tell."
        if needed
        else "More data of this kind would not tell, since the figures need outcomes that were hardly ever tried."
    )
    text = f"These data cannot tell whether the policy beats a fixed list. {evidence}. {remedy}"
    return Verdict(NO_BETTER, gain, text, conclusive=False, subjects_needed=needed)


def _may_save(policy: Point, full_list: Point, dearest: float) -> bool:
    """Where nearly every search succeeds, efficacy cannot differ much, but spending less for it is a gain too."""
    lost, spent = full_list.efficacy - policy.efficacy, policy.cost - full_list.cost
    saving = -spent.estimate(-float("inf"), float("inf"), dearest).low
    return lost.mean <= 0 and saving > _SAVING_THAT_MATTERS * full_list.cost.mean


def _subjects_needed(gained: Measure, gain: Estimate, matters: float) -> int | None:
    """Enough to show the estimated gain or, if that is smaller, one that matters. Rounded up to two digits."""
    target, unchecked = _REACH_FOR_POWER * max(abs(gain.estimate), matters), sum(gained.unidentified) / 2
    if unchecked >= target:
        return None
    noise = (gain.high - gain.low) / 2 - unchecked
    needed = len(gained.groups) * max((noise / (target - unchecked)) ** 2, 2)
    step = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
    return int(math.ceil(needed / step) * step)


def with_better_delta(own: Verdict, others: Mapping[float, Verdict], aim: Aim = EFFICACY) -> Verdict:
    """Point to the δ with the largest gain, if a list is beaten there and not at the policy's own.

    The gain must stand after a Bonferroni correction for the number of values tried.
    """
    if own.finding == BETTER or not others:
        return own
    stretch = NormalDist().inv_cdf(0.025 / len(others)) / NormalDist().inv_cdf(0.025)
    gains = {delta: other.gain for delta, other in others.items()}
    clear = [delta for delta, gain in gains.items() if gain.estimate > stretch * (gain.estimate - gain.low)]
    if not clear:
        return own
    delta = max(clear, key=lambda delta: gains[delta].estimate)
    hint = f"{AT_OTHER_DELTA}{delta:g} the policy does beat a list that spends as much, by {aim.text(gains[delta])}."
    return replace(own, text=f"With these settings, {own.text[0].lower()}{own.text[1:]} {hint}")
