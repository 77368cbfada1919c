"""Experiment 4: stopping on the upper bound of ρ, on its lower bound, or on ρ itself, for CDP and CG."""

import polars as pl
from matplotlib.figure import Figure

from trynext.studies.reproduce.design import Design, Tables
from trynext.studies.reproduce.figures import curve, legend_below, note_on, panels, three_views
from trynext.studies.reproduce.simulation import simulated_tables, sweep_tasks
from trynext.studies.reproduce.tasks import Task

_SHOWN = {
    ("latent", "exact"): "latent, exact ρ (our default)",
    ("H", "upper"): "_H, upper bound",
    ("H", "exact"): "_H, exact ρ",
    ("H", "lower"): "_H, lower bound",
}


def tasks(design: Design) -> list[Task]:
    return sweep_tasks(design, "smoothed", "latent")


def tables(runs: pl.DataFrame, design: Design) -> Tables:
    return simulated_tables(runs.filter(pl.col("planner") != "penalty"))


def figure(tables: Tables) -> Figure:
    table = tables[""]
    title = f"4. Three stop rules at {table['subjects'][0]:,} training subjects"
    with panels(title, note_on(table, "draws"), 2, 3, sharey="col") as (figure, grid):
        for row, name in zip(grid, ("CDP", "CG"), strict=True):
            for axes, x, y in three_views(row, "delta"):
                axes.set_title(name)
                for style, ((suffix, bound), label) in enumerate(_SHOWN.items()):
                    curve(axes, table.filter(method=f"{name}_{suffix}", bound=bound), x, y, label, style)
        legend_below(figure)
    return figure
