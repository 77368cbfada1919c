"""A protocol's cells and figures in words, with small counts hidden."""

from dataclasses import dataclass
from typing import NamedTuple

from trynext.data.guidelines.matching import Course
from trynext.data.schema import Schema
from trynext.evaluation.contrast import Paired
from trynext.evaluation.protocol import Coverage, Tested
from trynext.messages.display import percent, typed_percent
from trynext.policy.advisor import Advisor
from trynext.policy.protocol import Entry, Expected
from trynext.policy.settings import JOINT
from trynext.report.contrast import shown_contrast, shown_share
from trynext.report.privacy import FEWEST_FOR_A_RATE, Rate, few_go_on, in_fives, widened

_MOST_STEPS_DOWN = 8


class Shown(NamedTuple):
    """A coverage with its interval, and the count that it rests on."""

    coverage: str
    subjects: str


@dataclass(frozen=True, eq=False)
class Draft:
    """All that a protocol is made from. Without `tested`, its figures are the model's expectations."""

    advisor: Advisor
    by: tuple[str, ...]
    without: tuple[str, ...]
    entries: tuple[Entry, ...]
    source: str | None
    tested: Tested | None = None

    @property
    def schema(self) -> Schema:
        return self.advisor.fitted.schema

    @property
    def basis(self) -> str:
        if self.tested is None:
            return "expected by the model, not tested"
        return "on the training subjects" if self.tested.is_training else "on held-out subjects"

    def shown(self, row: int, course: int) -> Shown:
        entry = self.entries[row]
        if not entry.courses[course]:
            return Shown("", "")
        if self.tested is None:
            return _expected(entry.expected[course], entry.subjects)
        return _found(self.tested.coverage[row][course], self.tested.method)

    def figures(self) -> list[list[str]]:
        """Each figure of the table as a whole, and the full policy's minus that."""
        if not (tested := self.tested) or tested.groups < FEWEST_FOR_A_RATE:
            return []
        against, about = tested.against, (tested.subjects, tested.groups, tested.method)
        limits = {f"Get {quota.name}": f" (quota {typed_percent(quota.share)})" for quota in tested.quotas}
        own = [shown_share(paired.guideline, *about) for paired in against.shares.values()]
        own.append(_trials(against.trials, tested.subjects))
        gaps = shown_contrast(against, *about).figures
        return [[name + limits.get(name, ""), value, gap] for (name, gap), value in zip(gaps, own, strict=True)]


def choices(course: Course, names: tuple[str, ...]) -> list[str]:
    return [JOINT.join(names[part] for part in parts) for parts in course]


def steps_down(entry: Entry, names: tuple[str, ...]) -> str:
    """The most preferred first. A star marks a treatment that another result can rule out."""
    starred, tiers, count = {place for places, _ in entry.caveats for place in places}, [], 0
    for tier in entry.step_down:
        if count < _MOST_STEPS_DOWN:
            tiers.append(" or ".join(names[place] + "*" * (place in starred) for place in tier))
            count += len(tier)
    return " > ".join(tiers)


def _found(coverage: Coverage | None, method: str) -> Shown:
    if coverage is None or min(coverage.groups, coverage.tested) < FEWEST_FOR_A_RATE:
        return Shown("too few to tell", "")
    share, subjects, groups, tested = coverage
    count = f"{in_fives(subjects):,}"
    if in_fives(tested) != in_fives(subjects):
        count += f", {in_fives(tested):,} tested"
    return Shown(shown_share(share, subjects, groups, method), count)


def _expected(expected: Expected | None, subjects: int) -> Shown:
    if expected is None or subjects < FEWEST_FOR_A_RATE:
        return Shown("too few to tell", "")
    # A model's chance is close to the count that it learned from.
    text = Rate.of(expected.chance, subjects).text()
    if expected.interval:
        text += " ({} to {})".format(*map(percent, widened(*expected.interval, subjects)))
    return Shown(text, f"{in_fives(subjects):,}")


def _trials(trials: Paired, subjects: int) -> str:
    return "about 1" if few_go_on(trials.guideline, subjects) else trials.guideline.text()
