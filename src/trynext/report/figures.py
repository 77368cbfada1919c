"""The page's figures, as functions that draw on Matplotlib axes and return them."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from trynext.data.cohort import Cohort, require_cohort
from trynext.evaluation.checks.trends import Trend
from trynext.evaluation.comparing.compare_result import Comparison, Row
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import Evaluation
from trynext.evidence.evidence import Evidence
from trynext.messages.errors import InputError, refusal
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.plotting import COLOURS, series_style
from trynext.report.escalation import escalations
from trynext.report.headline import BASELINE_NAMES, Finding, exact_percent
from trynext.report.privacy import Rate
from trynext.report.sweep import Sweep

__all__ = ["plot_best_by_trial", "plot_calibration", "plot_escalation", "plot_trade_off"]

_POLICY, _REGRET = "This policy", "Gap to the best outcome (regret)"
_POLICY_STYLE: dict[str, Any] = series_style(0) | {"zorder": 3}
_BASELINE_STYLES = {
    "ranked": series_style(1),
    "logged": series_style(2),
    "portfolio": series_style(3),
    "guideline": series_style(4),
}
_GUIDE = "#767676"


def plot_trade_off(comparison: Comparison, ax: Axes) -> Axes:
    """Draw efficacy against trials, or cost, over δ, with 95% intervals. The list's points are its caps on trials.

    On measurements, the regret takes the place of efficacy.

    Parameters
    ----------
    comparison : Comparison
        What `compare` found.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.

    Raises
    ------
    InputError
        If `comparison` is anything else.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> cohort = trynext.TraitWorld(seed=0, treatments=3).panel(200, seed=0)
    >>> comparison = trynext.compare(cohort, trynext.SearchPolicy("smoothed"), planners=[], folds=2)
    >>> trynext.plot_trade_off(comparison, Figure().subplots()).get_xlabel()
    'Trials per subject'
    """
    if not isinstance(comparison, Comparison):
        raise InputError(f"Expected the result of compare, not a {type(comparison).__name__}.")
    finding = Finding(comparison)

    def points(rows: Iterable[Row]) -> list[tuple[Estimate, Estimate]]:
        return [(row.cost, row.regret if finding.measured else row.efficacy) for row in rows]

    curves = [list(rows) for _, rows in groupby(comparison.rows, lambda row: (row.model, row.planner))]
    for place, rows in enumerate(curves):
        label = _POLICY if len(curves) == 1 else f"{rows[0].model}, {rows[0].planner}"
        _curve(ax, points(rows), label, series_style(place and place + 3) | {"zorder": 3})
    for planner, baselines in groupby(comparison.baselines, lambda row: row.planner):
        _curve(ax, points(baselines), BASELINE_NAMES[planner], _BASELINE_STYLES[planner])
    if len(curves) == 1 and len(comparison.rows) > 1 and not finding.measured:
        _name_the_ends(ax, comparison)
    ax.set_xlabel("Cost per subject" if finding.priced else "Trials per subject")
    ax.set_ylabel(_REGRET if finding.measured else "Best outcome found (efficacy)")
    if not finding.measured:
        _shares(ax.yaxis)
    _legend(ax)
    return ax


def plot_best_by_trial(result: Comparison | Evaluation, ax: Axes) -> Axes:
    """Draw the share of the subjects who have had the best level by each trial or, on measurements, the regret.

    Parameters
    ----------
    result : Comparison or Evaluation
        What `compare` or `evaluate` found. A comparison adds its baselines.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.

    Raises
    ------
    InputError
        If `result` is anything else.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.log(300, seed=0))
    >>> ax = trynext.plot_best_by_trial(trynext.evaluate(policy, world.panel(300, seed=1)), Figure().subplots())
    >>> ax.get_xlabel()
    'Trial'
    """
    series = [(_POLICY, _own(result).best_by_trial, _POLICY_STYLE)]
    for row in Finding(result).references if isinstance(result, Comparison) else ():
        series.append((BASELINE_NAMES[row.planner], row.best_by_trial, _BASELINE_STYLES[row.planner]))
    top = next(reversed(series[0][1][0].levels), None)
    for label, progress, style in series:
        figures = [after.regret.estimate if top is None else after.levels[top] for after in progress]
        ax.plot([after.trial for after in progress], figures, label=label, **style)
    ax.set_xlabel("Trial")
    ax.set_ylabel(
        _REGRET if top is None else textwrap.fill(f"Subjects who have reached {_short(top, 28)}", 30), parse_math=False
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if top is not None:
        _shares(ax.yaxis)
    _legend(ax)
    return ax


def plot_calibration(result: Comparison | Evaluation, ax: Axes) -> Axes:
    """Draw the policy's own chance of better at its stops, against the share for whom something better was there.

    Parameters
    ----------
    result : Comparison or Evaluation
        What `compare` or `evaluate` found.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.

    Raises
    ------
    InputError
        If `result` is anything else.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.log(300, seed=0))
    >>> ax = trynext.plot_calibration(trynext.evaluate(policy, world.panel(300, seed=1)), Figure().subplots())
    >>> ax.get_ylabel()
    'Misses that followed'
    """
    found = _own(result).calibration
    bins = found.bins if found else ()
    missed = [one.missed for one in bins]
    style: dict[str, Any] = _POLICY_STYLE | {"linestyle": "none", "clip_on": False}
    expected, rates = [one.predicted for one in bins], [rate.estimate for rate in missed]
    ax.errorbar(expected, rates, _reaches(missed), label="Stops (95% interval)", elinewidth=1, **style)
    ax.axline((0, 0), slope=1, color=_GUIDE, linestyle="--", linewidth=1, label="Just as expected")
    right = min(1.25 * max(expected, default=0.04), 1)
    ax.set(xlim=(0, right), ylim=(0, min(1.05 * max([right, *(rate.high for rate in missed)]), 1)))
    ax.set(xlabel="Chance of a miss that the policy expected", ylabel="Misses that followed")
    _shares(ax.xaxis)
    _shares(ax.yaxis)
    _legend(ax)
    return ax


def plot_escalation(cohort: Cohort, ax: Axes, *, epsilon: float = 0) -> Axes:
    """Draw, for each treatment that failed, how often each other one worked. A star marks a cell under 30 subjects.

    Parameters
    ----------
    cohort : Cohort
        The subjects to count. No model is used.
    ax : matplotlib.axes.Axes
        Where to draw.
    epsilon : float
        A result within this of the best level counts as working.

    Returns
    -------
    matplotlib.axes.Axes
        The same axes.

    Raises
    ------
    InputError
        If `cohort` is no cohort.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> trynext.plot_escalation(trynext.HospitalWorld().panel(300, seed=0), Figure().subplots()).get_ylabel()
    'After this one failed'
    """
    require_cohort(cohort, "plot_escalation")
    if cohort.schema.scale.continuous:
        raise refusal("An escalation table counts failures, so it does not go with --continuous. Use --cuts.")
    _, table = next(escalations(Evidence.of(cohort), epsilon))
    places, names = range(len(table.treatments)), [_short(name, 26) for name in table.treatments]
    depths = np.full((len(names), len(names)), np.nan)
    for failed, other in product(places, places):
        cell = table.cell(failed, other)
        if failed != other:
            depths[failed, other] = np.nan if cell.depth is None else cell.depth
            text = "\n".join(filter(None, [cell.rate, cell.interval, cell.counts + cell.marks]))
            ax.text(other, failed, text, ha="center", va="center", color="black", fontsize=min(8, 60 / len(places)))
    # The dark half of the colours stays unused, so that black text can be read on every cell.
    ax.imshow(depths, cmap="Blues", vmin=0, vmax=2, aspect="auto")
    ax.set_xticks(places, names, rotation=30, ha="right", rotation_mode="anchor", parse_math=False)
    ax.set_yticks(places, names, parse_math=False)
    key = "counts in fives; * under 30 subjects; † tried only for some of the row"
    ax.set(xlabel=f"How often this one worked\n({key})", ylabel="After this one failed")
    ax.grid(False)
    return ax


def plot_quotas(sweep: Sweep, figure: str, ax: Axes) -> Axes:
    """Draw the rows' "first_choice", "efficacy" or "cost" against the use of the reserved group, over its quotas."""
    finding = Finding(sweep.comparison)
    lists = zip(*(point.lists for point in sweep.points), strict=True)
    for rows in ([point.policy for point in sweep.points], *lists):
        points, name = [(row.quotas[sweep.varied].use, getattr(row, figure)) for row in rows], rows[0].planner
        _curve(ax, points, BASELINE_NAMES.get(name, _POLICY), _BASELINE_STYLES.get(name, _POLICY_STYLE))
    ax.set_xlabel(f"Subjects who get {_short(sweep.comparison.policy.quotas[sweep.varied].name, 36)}", parse_math=False)
    ax.set_xlim(left=0)
    _shares(ax.xaxis)
    if figure == "cost":
        ax.set_ylabel("Cost per subject" if finding.priced else "Trials per subject")
    else:
        ax.set_ylabel("First choice works" if figure == "first_choice" else "Best outcome found (efficacy)")
        _shares(ax.yaxis)
    _legend(ax)
    return ax


def _own(result: Comparison | Evaluation) -> Row | Evaluation:
    if not isinstance(result, Comparison | Evaluation):
        raise InputError(f"Expected the result of compare or evaluate, not a {type(result).__name__}.")
    return result.policy if isinstance(result, Comparison) else result


def _curve(ax: Axes, points: Sequence[tuple[Estimate, Estimate]], label: str, style: dict[str, Any]) -> None:
    across, up = zip(*points, strict=True)
    x, y = [one.estimate for one in across], [one.estimate for one in up]
    ax.errorbar(x, y, _reaches(up), _reaches(across), fmt="none", ecolor=style["color"], elinewidth=1, alpha=0.35)
    ax.plot(x, y, label=label, **style)


def _name_the_ends(ax: Axes, comparison: Comparison) -> None:
    """Label the lowest and the highest δ on the side away from the list, unless the two lie too close."""
    ax.margins(y=0.1)
    (left, right), lowest, highest = ax.get_xlim(), comparison.rows[0], comparison.rows[-1]
    room = (right - left) / 5
    if lowest.cost.estimate - highest.cost.estimate < room:
        return
    ax.set_xlim(left=min(left, highest.cost.estimate - room))
    ranked = [(row.cost.estimate, row.efficacy.estimate) for row in comparison.baselines if row.planner == "ranked"]
    for row, shift, side in ((lowest, (0, 10), "center"), (highest, (-6, 4), "right")):
        text, point = f"δ = {exact_percent(row.delta or 0)}", (row.cost.estimate, row.efficacy.estimate)
        if point[1] < np.interp(point[0], *np.transpose(ranked)) - np.ptp(ax.get_ylim()) / 50:
            shift, side = (5, -14), "left"
        ax.annotate(text, point, shift, textcoords="offset points", ha=side, color=COLOURS[0], fontsize=9)


def _reaches(estimates: Sequence[Estimate]) -> np.ndarray:
    return np.array([[one.estimate - one.low, one.high - one.estimate] for one in estimates]).reshape(-1, 2).T.clip(0)


def _shares(axis: Any) -> None:
    """Ticks in percent, and none beyond 100%."""
    low, high = axis.get_view_interval()
    ticks = [tick for tick in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
    axis.set_ticks([tick for tick in ticks if tick <= 1 + 1e-9])
    axis.set_major_formatter(PercentFormatter(1, decimals=0 if len(ticks) < 2 or ticks[1] - ticks[0] > 0.009 else 1))


def _legend(ax: Axes) -> None:
    """Above the axes, where it can cover no point."""
    spacing = {"handlelength": 1.8, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0.2}
    legend = ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=9, frameon=False, **spacing)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _short(name: str, longest: int) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def plot_trends(trends: Sequence[Trend], ax: Axes) -> Axes:
    """A share is rounded as the page's other rates are."""
    for place, trend in enumerate(trends):
        periods = [period for period in trend.periods if period[2] >= ENOUGH_SUBJECTS]
        means = [Rate.of(mean, count).estimate.estimate if trend.is_share else mean for _, mean, count in periods]
        label = trend.treatment + (f", {trend.among}" if trend.among else "")
        ax.plot([start for start, *_ in periods], means, label=textwrap.shorten(label, 50), **series_style(place))
    if trends[0].is_share:
        ax.set_ylim(0, 1)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_ylabel("At the best level, of those tested" if trends[0].is_share else "Mean outcome")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), frameon=False)
    return ax
