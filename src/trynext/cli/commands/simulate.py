from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import flag, output_flag
from trynext.cli.output import JsonFlag, show


@data_flags
def command(
    data: dict[str, Any],
    output: Annotated[Path, output_flag("DIR", "Where panel.csv and log.csv go.")],
    world: Annotated[
        str | None, flag("NAME", "paper (the default: its Algorithm 1), hospital, traits, or clinic (measurements).")
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option("--from", metavar="TABLE", help="Simulate only the prescriber, over this complete table."),
    ] = None,
    subjects: Annotated[int | None, flag("N", "How many subjects. Default: 1000, or all of the table's.")] = None,
    seed: Annotated[int, flag("N", "Draws the subjects and the trials. Change it for held-out subjects.")] = 0,
    world_seed: Annotated[int | None, flag("N", "Draws the parameters of paper or traits. Default: 0.")] = None,
    n_treatments: Annotated[int | None, flag("N", "Treatments in paper or traits. Default: 5.")] = None,
    n_levels: Annotated[int | None, flag("N", "Outcome levels in paper or traits. Default: 3.")] = None,
    n_covariates: Annotated[int | None, flag("N", "Categorical covariates in paper or traits. Default: 1.")] = None,
    n_numeric: Annotated[int | None, flag("N", "Numeric covariates in traits. Default: 0.")] = None,
    n_hidden: Annotated[int | None, flag("N", "Hidden moderators in paper (3), or hidden traits (2).")] = None,
    stop: Annotated[float | None, flag("P", "The chance of stopping after any trial. Default: 0.1.")] = None,
    stop_at_best: Annotated[
        float | None,
        flag("P", "A further chance of stopping at the best level. Default: 0; 0.7 in hospital, 0.9 in clinic."),
    ] = None,
    confounding: Annotated[
        float | None, flag("STRENGTH", "Add a hidden confounder, which --alpha STRENGTH allows for. 1 is none.")
    ] = None,
    drift: Annotated[
        float | None, flag("CHANGE", "What each step adds to the chance of the best level; 0.15 is 15 points.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a simulated log, and the panel of all outcomes behind it."""
    from trynext.studies.simulate import simulate
    from trynext.studies.written import check_folder

    check_folder(output)
    simulation = simulate(
        world,
        table,
        data,
        subjects=subjects,
        seed=seed,
        shape=_given(
            world_seed=world_seed,
            n_treatments=n_treatments,
            n_levels=n_levels,
            n_covariates=n_covariates,
            n_numeric=n_numeric,
            n_hidden=n_hidden,
        ),
        habits=_given(stop=stop, stop_at_best=stop_at_best, confounding=confounding, drift=drift),
    )
    show(simulation.write(output), as_json)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
