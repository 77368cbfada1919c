"""The pieces that the experiments' figures are made of."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from trynext.plotting import new_figure, series_style

MODELS = {
    "latent": "latent (our default)",
    "smoothed": "_H: historical smoothing",
    "forest": "_F: random forest",
    "known": "_T: true model",
    "table": "_U: uniform prior",
}
_AXES = {
    "efficacy": "Efficacy",
    "trials": "Mean trials",
    "subjects": "Training subjects",
    "delta": "δ",
    "penalty": "λ",
    "value": "δ, or λ for NDP",
    "trial": "Trial",
    "best": "Mean best outcome so far",
}
_PANEL_WIDTH, _PANEL_HEIGHT = 4.0, 3.2
_MOST_MARKERS = 10


@contextmanager
def panels(title: str, note: str, rows: int, columns: int, **sharing: Any) -> Iterator[tuple[Figure, np.ndarray]]:
    """A grid of axes, with a title and a note above it."""
    width = _PANEL_WIDTH * columns
    with new_figure(width, _PANEL_HEIGHT * rows + 1) as figure:
        lines = [textwrap.fill(line, int(11 * width)) for line in [title, *note.splitlines()]]
        figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=11)
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        yield figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def note_on(table: pl.DataFrame, runs: str) -> str:
    return f"{table['data'][0]}. Mean and standard error of {table['runs'][0]} {runs}."


def curve(axes: Axes, table: pl.DataFrame, x: str, y: str, label: str, style: int) -> None:
    """One series. On a long one, only some points get a marker and bars, and other series mark other points."""
    table = table.with_columns(value=pl.coalesce("delta", "penalty"))
    step = -(-table.height // _MOST_MARKERS)
    marked = slice(style % step, None, step)
    look = series_style(style)
    if table.height == 1:
        look |= {"linestyle": "none", "markersize": 8}
    axes.plot(table[x], table[y], label=label, markevery=marked, markerfacecolor="none" if style else None, **look)
    some = table[marked]
    errors = some[f"{y}_se"], some.get_column(f"{x}_se", default=None)
    axes.errorbar(some[x], some[y], *errors, fmt="none", ecolor=look["color"], elinewidth=0.8)
    axes.set(xlabel=_AXES[x], ylabel=_AXES[y])


def curve_by_model(axes: Axes, table: pl.DataFrame, x: str, y: str) -> None:
    """A model looks the same in every figure."""
    for style, (model, label) in enumerate(MODELS.items()):
        if (rows := table.filter(model=model)).height:
            curve(axes, rows, x, y, label, style)


def setting_of(planner: str) -> tuple[str, str]:
    """The column and the symbol of the setting that CDP, CG or NDP is swept over."""
    column = "penalty" if planner == "NDP" else "delta"
    return column, _AXES[column]


def three_views(row: Sequence[Axes], setting: str) -> list[tuple[Axes, str, str]]:
    """Axes with their x and y: the trade-off, and each of its two measures against the setting."""
    return [(row[0], "trials", "efficacy"), (row[1], setting, "efficacy"), (row[2], setting, "trials")]


def legend_below(figure: Figure) -> None:
    """One entry for each label in the figure."""
    lines: dict[str, Line2D] = {}
    for line in (line for axes in figure.axes for line in axes.lines):
        if not str(line.get_label()).startswith("_child"):
            # Without the space, Matplotlib would hide the paper's labels, such as "_H", as it does its own "_child0".
            lines.setdefault(f" {line.get_label()}", line)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 6))
