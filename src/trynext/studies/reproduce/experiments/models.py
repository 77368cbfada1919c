"""Experiment 5: what a given δ does under each outcome model, for CDP with the upper bound."""

import polars as pl
from matplotlib.figure import Figure

from trynext.studies.reproduce.design import Design, Tables
from trynext.studies.reproduce.figures import curve_by_model, legend_below, note_on, panels, three_views
from trynext.studies.reproduce.simulation import simulated_tables, sweep_tasks
from trynext.studies.reproduce.tasks import Task


def tasks(design: Design) -> list[Task]:
    return sweep_tasks(design, "table", "smoothed", "forest", "known", "latent")


def tables(runs: pl.DataFrame, design: Design) -> Tables:
    return simulated_tables(runs.filter(planner="exact", bound="upper"))


def figure(tables: Tables) -> Figure:
    table = tables[""]
    title = f"5. Outcome models at {table['subjects'][0]:,} training subjects, for CDP with the upper bound"
    with panels(title, note_on(table, "draws"), 1, 3) as (figure, (row,)):
        for axes, x, y in three_views(row, "delta"):
            curve_by_model(axes, table, x, y)
        legend_below(figure)
    return figure
