"""Numbers that are no outcomes yet: MICs, zone diameters, and a mean with its spread."""

from collections.abc import Sequence

import numpy as np

from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.messages.notice import Notice, Public

_FEWEST_VALUES = 5
_NUMBER = "[0-9]*[.,]?[0-9]+ ?%?"
_WITH_SPREAD = rf"^[-−]?{_NUMBER} ?(?:(?:±|\+/?-) ?{_NUMBER}|[(\[] ?(?:±|\+/?-|(?i:sd|se)[ =]*)? ?{_NUMBER} ?[)\]])\*?$"


def raw_test(columns: Sequence[Outcomes], are_drugs: bool) -> str:
    """What the cells look like: "MICs", "zone diameters" or "". `are_drugs` is for antibiotics."""
    if kind_of(columns) != "numbers":
        return ""
    cells = np.concatenate([each.row_numbers[each.filled[each.column.codes]] for each in columns])
    cells = cells[~np.isnan(cells)]
    distinct = np.unique(cells)
    if are_drugs and any(each.cells(each.filled & each.is_reading) for each in columns) and np.median(cells) < 6:
        return "MICs"
    if len(distinct) < _FEWEST_VALUES or distinct[0] < 0:
        return ""
    if distinct[0] > 0:
        # Gradient strips have a mark at each doubling, and one halfway to the next. Both are printed rounded.
        steps = np.log2(distinct[:, None] / [1, 1.5])
        on_strip = (np.abs(steps - steps.round()) < np.where(distinct < 0.1, 0.13, 0.07)[:, None]).any(axis=1)
        if are_drugs and on_strip.mean() >= 0.9 and (distinct[0] < 1 or distinct[-1] >= 16):
            return "MICs"
        if on_strip.all() and distinct[0] < 0.5 and distinct[-1] >= 2 and len(distinct) >= 2 * _FEWEST_VALUES:
            return "MICs"
    # A disk is 6 mm wide, and some laboratories write 0 for no zone.
    are_widths = ((cells == 0) | ((cells >= 5) & (cells <= 60))).mean() > 0.98 and (cells % 1 == 0).mean() > 0.9
    return "zone diameters" if are_drugs and are_widths and np.median(cells) >= 10 else ""


def refuse_raw_tests(columns: Sequence[Outcomes], are_drugs: bool) -> None:
    """A panel may have MICs for some drugs and zones for others, so each column is looked at too."""
    for group in (columns, *([each] for each in columns if are_drugs and len(columns) > 1)):
        if what := raw_test(group, are_drugs):
            first = next(each for each in group if len(distinct_numbers([each])) or each.cells(each.is_reading))
            problem = Notice(
                "and the other numbers look like {what}, whose meaning depends on the drug and the organism. Export "
                "the interpretations (S, I, R) instead. Only where the same breakpoints hold for every drug and "
                "organism will --cuts do, with --lower-is-better for MICs.",
                what=Public(what),
            )
            first.table.refuse(first.column, first.filled & ~np.isnan(first.numbers), problem)


def refuse_spreads(columns: Sequence[Outcomes]) -> None:
    for each in columns:
        pairs = each.filled & each.column.matching(_WITH_SPREAD)
        if 2 * each.cells(pairs) > each.cells(each.filled) and not each.request.options.levels:
            problem = "holds two numbers, such as a mean and its spread. Keep only the first in each cell."
            each.table.refuse(each.column, pairs, problem)
