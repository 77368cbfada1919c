"""What the page's tables of results share: who is counted, by which categories, and how a rate is shown."""

from typing import NamedTuple

import numpy as np

from trynext.data.schema import Schema
from trynext.evaluation.estimate import Estimate
from trynext.evidence.evidence import Evidence
from trynext.messages.display import percent
from trynext.numerics.arrays import Flags, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.planning.search import level_ceilings
from trynext.report.privacy import FEWEST_SHOWN

EVERYONE = "All subjects"
_MOST_UNCOUNTED = 0.05


class Cell(NamedTuple):
    """`rate` and `interval` are empty where they would give a small count away. `depth` is the rate for shading.

    `selected` says that a notable part of these subjects hardly ever had the treatment.
    """

    rate: str
    interval: str
    counts: str
    few: bool
    depth: float | None
    selected: bool = False

    @property
    def marks(self) -> str:
        return "*" * self.few + "†" * self.selected


LEFT_OUT = Cell("", "", "left out", False, None)


class Category(NamedTuple):
    covariate: int
    code: int
    name: str
    value: str

    @property
    def label(self) -> str:
        return f"{self.name}: {self.value}"


def interval_text(rate: Estimate) -> str:
    start, end = percent(rate.low if rate.low >= 0.001 else 0), percent(rate.high if rate.high <= 0.999 else 1)
    return f"{start.removesuffix('%')}–{end}"


def counted_kinds(kind_sizes: Ints, subjects: Ints) -> Flags:
    """A few subjects of rare kinds are in no count. Many hide among each other, and the rates need them."""
    rare = kind_sizes < FEWEST_SHOWN
    return ~(rare & (subjects[rare].sum() <= _MOST_UNCOUNTED * subjects.sum()))


def lowest_working(schema: Schema, epsilon: float) -> int:
    """A result within ε of the best level works."""
    ceilings = level_ceilings(np.array(schema.scale.values), epsilon)
    return int((ceilings < len(ceilings) - 1).sum())


def commonest_categories(evidence: Evidence, most: int) -> list[Category]:
    records, panels, found = evidence.records, evidence.panels, []
    for covariate, (name, values) in enumerate(evidence.schema.categorical.items()):
        sizes = panels.subjects[panels.of_covariate(covariate)][:-1]
        for code in np.flatnonzero(sizes >= ENOUGH_SUBJECTS).tolist():
            # The subjects outside the category must not be few either, since they are the difference.
            if records.take(records.cells[:, covariate] != code).support >= ENOUGH_SUBJECTS:
                found.append((-sizes[code], Category(covariate, code, name, values[code])))
    return sorted(category for _, category in sorted(found)[:most])
