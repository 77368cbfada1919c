"""How the page shows a count, or a rate that stands for one.

Counts from 0 to 4 look alike. Larger ones are banded or rounded too, since a small count is the difference of two
large ones. A rate and its interval are worked out from the rounded counts, so they give nothing back. Only `open_rate`
is not rounded, for the rates from which no subtraction leads to a few subjects.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from trynext.evaluation.comparing.compare_result import Comparison, Row
from trynext.evaluation.comparing.verdict import EFFICACY, Verdict
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import ESTIMATED
from trynext.evaluation.figures import AfterTrial
from trynext.evaluation.scoring.calibration import Calibration
from trynext.evaluation.scoring.intervals import clopper_pearson
from trynext.messages.display import percent
from trynext.numerics.rates import ENOUGH_SUBJECTS

FEWEST_SHOWN = 5
# Among fewer subjects, hiding one side of a split would give the other side away.
FEWEST_FOR_A_RATE = 2 * FEWEST_SHOWN
NOT_SHOWN = "?"

_BANDS = (FEWEST_SHOWN, FEWEST_FOR_A_RATE, ENOUGH_SUBJECTS, 100, 300, 1_000, 3_000, 10_000)
# How far rounding can move a count.
_SLACK = FEWEST_SHOWN // 2


def band(count: int) -> str:
    """Such as "<5" or "30 to 99"."""
    place = bisect(_BANDS, count)
    if place == len(_BANDS):
        return f"{_BANDS[-1]:,} or more"
    return f"{_BANDS[place - 1]:,} to {_BANDS[place] - 1:,}" if place else f"<{FEWEST_SHOWN}"


def is_small(count: float) -> bool:
    return round(count) < FEWEST_SHOWN


def in_fives(count: float) -> int:
    return round(round(count) / FEWEST_SHOWN) * FEWEST_SHOWN


class Rate(NamedTuple):
    """About `part` of `whole`. A side that is small stands at the middle of 0 to 4."""

    part: int
    whole: int

    @classmethod
    def of(cls, share: float, among: float) -> "Rate":
        count, whole = round(share * among), in_fives(among)
        if is_small(count):
            return cls(_SLACK, whole)
        if is_small(among - count):
            return cls(whole - _SLACK, whole)
        return cls(in_fives(count), in_fives(count) + in_fives(among - count))

    @property
    def is_bound(self) -> bool:
        return _SLACK in (self.part, self.whole - self.part)

    @property
    def estimate(self) -> Estimate:
        """With Clopper and Pearson's 95% interval, wide enough for all the counts that look like these."""
        hits, misses = self.part, self.whole - self.part
        # A small side is 4 at most, but the rounding of the whole then falls on the other side too.
        reach = 2 * _SLACK if self.is_bound else _SLACK

        def lowest(some: int, others: int) -> float:
            return clopper_pearson(max(some - reach, 0), others + _SLACK)[0]

        return Estimate(hits / self.whole, lowest(hits, misses), 1 - lowest(misses, hits))

    @property
    def counts(self) -> str:
        if not self.is_bound:
            return f"{self.part:,} of {self.whole:,}"
        return f"{'' if self.part == _SLACK else 'all but '}<{FEWEST_SHOWN} of {self.whole:,}"

    def text(self, decimals: int = 0) -> str:
        """Such as "40%", or "<4%" or ">96%" where a side is small."""
        if not self.is_bound:
            return percent(self.part / self.whole)
        return _bound(self.whole, decimals) if self.part == _SLACK else _bound(self.whole, decimals, small_parts=1)


def _bound(whole: int, decimals: int = 0, small_parts: int = 0) -> str:
    """On a small part's share or, given their number, on what the small parts leave."""
    edge = math.ceil(10**decimals * 100 * FEWEST_SHOWN * max(small_parts, 1) / whole) / 10**decimals
    return f">{max(100 - edge, 0):.{decimals}f}%" if small_parts else f"<{edge:.{decimals}f}%"


def split_texts(shares: Sequence[float], among: int) -> list[str]:
    """The parts of one whole. The large ones add up to 100%, so that they do not give the small ones back."""
    counts = [0 if is_small(share * among) else in_fives(share * among) for share in shares]
    if among < FEWEST_FOR_A_RATE or not any(counts):
        return [NOT_SHOWN] * len(shares)
    whole, small = in_fives(among), counts.count(0)
    alone = _bound(whole, small_parts=small) if small else percent(1)
    return [
        alone if count == sum(counts) else percent(count / sum(counts)) if count else _bound(whole) for count in counts
    ]


def widened(low: float, high: float, among: int) -> tuple[float, float]:
    """A range of shares whose ends are counts, moved outward to the next five subjects."""
    fives = among // FEWEST_SHOWN
    if not fives:
        return 0.0, 1.0
    return math.floor(round(low * fives, 9)) / fives, math.ceil(round(high * fives, 9)) / fives


def private_share(share: Estimate, subjects: int, groups: int, method: str) -> Estimate:
    """A share of all subjects. It tells of no kind or treatment, so it is exact unless a side is small."""
    rate = Rate.of(share.estimate, subjects)
    if not rate.is_bound:
        return share
    # As wide as if each group were one subject.
    wide = Rate.of(round(share.estimate), max(groups, FEWEST_FOR_A_RATE)).estimate
    return _spanning(rate, wide, share if method == ESTIMATED else wide)


def few_go_on(trials: Estimate, subjects: int) -> bool:
    """A mean just over 1 counts those who needed a second trial."""
    return is_small((trials.estimate - 1) * subjects)


def private(comparison: Comparison, groups: int) -> Comparison:
    """The comparison as it may be drawn. An estimate is blurred too, since with few gaps it is nearly a count."""
    rows, baselines = (
        tuple(private_row(row, comparison, groups) for row in own) for own in (comparison.rows, comparison.baselines)
    )
    own, subjects = comparison.policy, comparison.subjects
    hides_misses = comparison.verdict.measure == EFFICACY.name and Rate.of(own.efficacy.estimate, subjects).is_bound
    return replace(
        comparison,
        policy=rows[comparison.rows.index(own)],
        rows=rows,
        baselines=baselines,
        verdict=_without_small_gain(comparison.verdict, subjects) if hides_misses else comparison.verdict,
    )


def private_row(row: Row, comparison: Comparison, groups: int) -> Row:
    """A row on the comparison's subjects. A share that tells of a treatment is rounded."""
    subjects, method = comparison.subjects, comparison.method

    def share(found: Estimate) -> Estimate:
        return private_share(found, subjects, groups, method)

    def rounded(found: Estimate, among: float = subjects) -> Estimate:
        return rounded_share(found, among, groups / subjects, method)

    def calibration(found: Calibration) -> Calibration:
        large = [one for one in found.bins if round(one.subjects) >= FEWEST_FOR_A_RATE]
        bins = (replace(one, missed=rounded(one.missed, one.subjects)) for one in large)
        return Calibration(found.predicted, share(found.missed), tuple(bins))

    def progress(after: AfterTrial) -> AfterTrial:
        rates = {level: Rate.of(part, subjects) for level, part in after.levels.items()}
        return replace(after, levels={level: rate.part / rate.whole for level, rate in rates.items()})

    trials = row.trials
    if row.max_trials != 1 and few_go_on(trials, subjects):
        trials = Estimate(*(1 + end for end in share(Estimate(*(end - 1 for end in trials)))))
    drawn = len(list(takewhile(lambda after: not is_small(after.searching * subjects), row.best_by_trial))) + 1
    return replace(
        row,
        efficacy=share(row.efficacy),
        trials=trials,
        cost=trials if row.cost == row.trials else row.cost,
        calibration=row.calibration and calibration(row.calibration),
        best_by_trial=tuple(map(progress, row.best_by_trial[:drawn])),
        first_choice=rounded(row.first_choice),
        over_budget=row.over_budget and rounded(row.over_budget),
        use={name: rounded(use) for name, use in row.use.items()},
        quotas=tuple(quota._replace(use=rounded(quota.use)) for quota in row.quotas),
    )


def rounded_share(share: Estimate, subjects: float, independent: float, method: str) -> Estimate:
    """The interval is that of so many subjects as there are groups, which is the share `independent` of them."""
    rate = Rate.of(share.estimate, subjects)
    wide = Rate.of(rate.part / rate.whole, max(rate.whole * independent, FEWEST_FOR_A_RATE)).estimate
    return _spanning(rate, wide, share if method == ESTIMATED else wide)


def open_rate(found: Estimate, subjects: int, method: str) -> tuple[str, Estimate]:
    """A rate among many singles out nobody, unless it holds for all of them. So "all" and "all but one" look alike.

    With one exception, that subject would know the result of every other.
    """
    count = round(found.estimate * subjects)
    if min(count, subjects - count) > 1:
        return f"{min(max(found.estimate, 0.01), 0.99):.0%}", found
    edge, reach = 100 // subjects + 1, clopper_pearson(1, subjects - 1)[1]
    text, shown = f"<{edge}%", Estimate(0.5 / subjects, 0.0, reach)
    if count > 1:
        text, shown = f">{100 - edge}%", Estimate(1 - 0.5 / subjects, 1 - reach, 1.0)
    return text, _including(shown, found, subjects) if method == ESTIMATED else shown


def _spanning(rate: Rate, wide: Estimate, found: Estimate) -> Estimate:
    middle, low, high = rate.estimate
    return _including(Estimate(middle, min(low, wide.low), max(high, wide.high)), found, rate.whole)


def _including(shown: Estimate, found: Estimate, among: int) -> Estimate:
    """Untried outcomes can make the interval that was found wider than that of any count."""
    middle, low, high = shown
    lower, higher = widened(found.low, found.high, among)
    return Estimate(middle, lower if found.low < low else low, higher if found.high > high else high)


def _without_small_gain(verdict: Verdict, subjects: int) -> Verdict:
    """Beside a list that misses nobody, the gain, its interval and the subjects needed would all count the misses."""
    if not is_small(abs(verdict.gain.estimate) * subjects):
        return verdict
    gain, few = verdict.gain, f"fewer than {FEWEST_SHOWN} subjects in {subjects:,}"
    # An interval that reaches further than a small count can make it owes that to untried outcomes.
    if max(-gain.low, gain.high) * subjects > 3 * FEWEST_SHOWN:
        few += f" ({math.floor(100 * gain.low):+} to {math.ceil(100 * gain.high):+} points)"
    text = verdict.text.replace(gain.points(), few, 1)
    if needed := verdict.subjects_needed:
        size = 10 ** math.floor(math.log10(needed))
        text = text.replace(f"About {needed:,} subjects", f"Between {size:,} and {10 * size:,} subjects")
    return replace(verdict, text=text)
