"""The policy against the guideline, as a page may show it."""

import math
from typing import NamedTuple

from trynext.evaluation.contrast import Contrast, Paired
from trynext.evaluation.estimate import Estimate
from trynext.messages.display import percent
from trynext.report.privacy import FEWEST_SHOWN, Rate, band, in_fives, is_small, rounded_share


class ShownContrast(NamedTuple):
    """`figures` has each figure's name and its difference. `rows` has the cells of the rows that differ most."""

    figures: list[tuple[str, str]]
    rows: list[list[str]]


def shown_contrast(contrast: Contrast, subjects: int, groups: int, method: str) -> ShownContrast:
    figures = [(name, _gap(one.difference, subjects, in_points=True)) for name, one in contrast.shares.items()]
    rows = [
        [
            row.label,
            ", then ".join(row.choices),
            band(row.subjects),
            *(shown_share(share, row.subjects, row.groups, method) for share in row.first_choice[:2]),
            _gap(row.first_choice.difference, row.subjects, in_points=True),
            _trials(row.trials, row.subjects),
        ]
        for row in contrast.rows
    ]
    return ShownContrast([*figures, ("Trials", _trials(contrast.trials, subjects))], rows)


def shown_share(share: Estimate, subjects: int, groups: int, method: str) -> str:
    """Such as "85% (80% to 89%)", from counts that are rounded to fives."""
    _, low, high = rounded_share(share, subjects, groups / subjects, method)
    return f"{Rate.of(share.estimate, subjects).text()} ({percent(low)} to {percent(high)})"


def _trials(trials: Paired, subjects: int) -> str:
    return _gap(trials.difference, subjects, in_points=False)


def _gap(difference: Estimate, subjects: int, in_points: bool) -> str:
    """A difference is a count of subjects or trials too, so it is rounded to fives and its interval moves outward."""
    whole, (middle, low, high) = in_fives(subjects), (end * subjects for end in difference)
    if is_small(abs(middle)):
        middle, low, high = 0, min(low, -2 * FEWEST_SHOWN), max(high, 2 * FEWEST_SHOWN)
    low, high = math.floor(low / FEWEST_SHOWN) * FEWEST_SHOWN, math.ceil(high / FEWEST_SHOWN) * FEWEST_SHOWN
    shown = Estimate(in_fives(middle) / whole, low / whole, high / whole)
    return ("" if middle else "about ") + (shown.points() if in_points else shown.text("+z.2f"))
