"""The figures as SVG that can stand inside the page."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from markupsafe import Markup
from matplotlib.axes import Axes

from trynext.evaluation.checks.trends import Trend
from trynext.evaluation.comparing.compare_result import Comparison
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.plotting import image_bytes, new_figure
from trynext.report.figures import plot_best_by_trial, plot_calibration, plot_quotas, plot_trade_off, plot_trends
from trynext.report.headline import Finding
from trynext.report.sweep import Sweep

# Narrow enough that a phone need not shrink the text much.
_WIDTH = 4.5
_MOST_TRENDS = 4
# The faint fill makes the whole ring take clicks.
_RING: dict[str, Any] = {"marker": "o", "ms": 14, "mec": "black", "mfc": (1, 1, 1, 0.01), "zorder": 4, "clip_on": False}
# The page has no use for the XML prologue, a style for all elements, or names that would clash between pictures.
_UNWANTED = re.compile(
    r'\A.*?(?=<svg)|<style.*?</style>|(?<=<g) id="(?!choice-)[^"]*"| xmlns(?::xlink)?="http://www.w3.org/[^"]*"',
    re.DOTALL,
)


def pictures(sweep: Sweep) -> dict[str, Markup]:
    comparison = sweep.comparison
    drawn = {
        "trade_off": _inline("t", 4.1, partial(_trade_off_to_choose_from, comparison)),
        "best_by_trial": _inline("b", 2.9, partial(plot_best_by_trial, comparison)),
        "calibration": _inline("c", 3.3, partial(plot_calibration, comparison)),
    }
    if sweep.points:
        # With a cap of one, every point has the same trials.
        second = "efficacy" if comparison.policy.max_trials == 1 and not Finding(comparison).priced else "cost"
        drawn["quota_first"] = _inline("f", 3.3, partial(_quotas_to_choose_from, sweep, "first_choice"))
        drawn["quota_second"] = _inline("s", 3.3, partial(_quotas_to_choose_from, sweep, second))
    return drawn


def trend_picture(trends: Sequence[Trend]) -> dict[str, Markup]:
    """Of the clearest trends, with the periods that are large enough to show."""
    shown = [one for one in trends if sum(results >= ENOUGH_SUBJECTS for *_, results in one.periods) > 1]
    return {"trends": _inline("m", 3.6, partial(plot_trends, shown[:_MOST_TRENDS]))} if shown else {}


def _trade_off_to_choose_from(comparison: Comparison, ax: Axes) -> Axes:
    """Each δ has a ring, which the page's style shows once it is chosen."""
    plot_trade_off(comparison, ax)
    for place, row in enumerate(comparison.rows):
        figure = row.regret if Finding(comparison).measured else row.efficacy
        ax.plot(row.cost.estimate, figure.estimate, gid=f"choice-{place}", **_RING)
    return ax


def _quotas_to_choose_from(sweep: Sweep, figure: str, ax: Axes) -> Axes:
    plot_quotas(sweep, figure, ax)
    for _, choice, row, _ in sweep.points:
        ax.plot(row.quotas[sweep.varied].use.estimate, getattr(row, figure).estimate, gid=f"choice-{choice}", **_RING)
    return ax


def _inline(prefix: str, height: float, draw: Callable[[Axes], Axes]) -> Markup:
    with new_figure(_WIDTH, height) as figure:
        draw(figure.add_subplot())
    svg = _UNWANTED.sub("", image_bytes(figure, "svg").decode())
    svg = re.sub(r'<g id="choice-(\d+)"', r'<g data-threshold="\1"', svg)
    # Matplotlib has escaped all text. Its markers are named by their content, so pictures would share names.
    return Markup(re.sub(r'( id="|href="#|url\(#)(?=[mp][0-9a-f]{10}\b)', rf"\1{prefix}", svg))
