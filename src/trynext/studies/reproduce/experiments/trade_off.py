"""Experiment 3: the trade-off between efficacy and trials as δ and λ run from 0 to 1."""

import polars as pl
from matplotlib.figure import Figure

from trynext.studies.reproduce.design import Design, Tables
from trynext.studies.reproduce.figures import curve, legend_below, note_on, panels, three_views
from trynext.studies.reproduce.simulation import simulated_tables, sweep_tasks
from trynext.studies.reproduce.tasks import Task

_SHOWN = {"CDP_latent": "CDP, latent (our default)", "CDP_H": "CDP_H", "CG_H": "CG_H", "NDP_H": "NDP_H"}


def tasks(design: Design) -> list[Task]:
    return sweep_tasks(design, "smoothed", "latent")


def tables(runs: pl.DataFrame, design: Design) -> Tables:
    return simulated_tables(runs.filter((pl.col("bound") == "upper") | (pl.col("planner") == "penalty")))


def figure(tables: Tables) -> Figure:
    table = tables[""]
    title = f"3. The trade-off at {table['subjects'][0]:,} training subjects, with the upper bound"
    with panels(title, note_on(table, "draws"), 1, 3) as (figure, (row,)):
        for axes, x, y in three_views(row, "value"):
            for style, (method, label) in enumerate(_SHOWN.items()):
                curve(axes, table.filter(method=method), x, y, label, style)
        legend_below(figure)
    return figure
