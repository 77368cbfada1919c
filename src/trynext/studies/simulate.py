"""A simulated panel and log as files: from one of the worlds, or from a prescriber over the user's complete table."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trynext.data.cells.text import DECIMAL_MARKS, number_in, number_text
from trynext.data.cohort import Cohort
from trynext.data.options import flag_of, joined_list
from trynext.data.read import read
from trynext.messages.arguments import whole_number
from trynext.messages.display import counted, percent
from trynext.messages.errors import InputError, unknown
from trynext.studies.worlds.chance import generator
from trynext.studies.worlds.clinic import ClinicWorld
from trynext.studies.worlds.hospital import HospitalWorld
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import Habits, prescribe
from trynext.studies.worlds.traits import TraitWorld
from trynext.studies.worlds.world import World
from trynext.studies.written import LOG, PANEL, Written, write_tables

_SUBJECTS = 1000
_MOST_CELLS = 50_000_000  # refuses a mistyped size before it fills the memory
_WORLDS = {
    "paper": "the paper's Algorithm 1",
    "traits": "a world of correlated continuous traits",
    "hospital": "an invented hospital",
    "clinic": "an invented clinic for high blood pressure",
}
# From each world's flags to the arguments of its class.
_COMMON = {"world_seed": "seed", "n_treatments": "treatments", "n_levels": "levels"}
_SHAPES = {
    "paper": {**_COMMON, "n_covariates": "covariates", "n_hidden": "moderators"},
    "traits": {**_COMMON, "n_covariates": "categorical", "n_numeric": "numeric", "n_hidden": "traits"},
    "hospital": {},
    "clinic": {},
}


@dataclass(frozen=True)
class Simulation:
    """What was simulated. It has a `world`, or the `table` whose outcomes are real."""

    world: str | None
    table: Path | None
    seed: int
    habits: Habits
    panel: Cohort
    log: Cohort

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.panel.warnings

    def to_dict(self) -> dict[str, Any]:
        return {
            "simulated": ["panel", "log"] if self.world else ["log"],
            "world": self.world,
            "seed": self.seed,
            "subjects": len(self.panel),
            "treatments": list(self.panel.schema.treatments),
            "levels": [] if self.panel.schema.scale.continuous else list(self.panel.schema.scale.levels),
            "prescriber": asdict(self.habits),
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        subjects, habits = counted(len(self.panel), "subject"), self.habits
        stopping = f"{percent(habits.stop)} after any trial"
        scale = self.panel.schema.scale
        if habits.stop_at_best:
            goal = f"once a result is {scale.levels[-1]}" if scale.continuous else "at the best level"
            stopping += f", and {percent(1 - (1 - habits.stop) * (1 - habits.stop_at_best))} {goal}"
        lines = [
            f"Simulated {subjects} from {_WORLDS[self.world]}, with seed {self.seed}. None of the data are real."
            if self.world
            else f"Simulated a prescriber over {subjects} of {self.table}, with seed {self.seed}. "
            "The panel is the table's own; which treatments were tried, and in what order, is simulated.",
            f"{'Outcomes' if scale.continuous else 'Levels'}: {scale.describe()}",
            f"The prescriber made {self.log.results / len(self.log):.2f} trials a subject. "
            f"Its chance of stopping is {stopping}.",
        ]
        if habits.confounding > 1:
            lines.append(
                f"A hidden confounder biases the log. Fit with --alpha {habits.confounding:g} to allow for it."
            )
        if habits.drift:
            lines.append(
                f"The chance of the best level drifts by {100 * habits.drift:+g} points a step, "
                "so the log departs from the panel after the first trial."
            )
        return "\n".join(lines)

    def write(self, folder: Path) -> Written:
        for target in (folder / PANEL, folder / LOG):
            if self.table and target.exists() and target.samefile(self.table):
                raise InputError(f"Writing {target} would replace the table that it is made from. Name another folder.")
        tables = self.panel.to_frame("wide"), self.log.to_frame("long")
        costs = () if self.panel.costs is None else (["--cost-column", "*_cost"], ["--cost-column", "cost"])
        return write_tables(self, folder, *tables, self._flags(), *costs)

    def _flags(self) -> list[str]:
        """The data flags that read both files back."""
        schema, scale = self.panel.schema, self.panel.schema.scale
        lists = {
            "--covariates": schema.covariates,
            "--categorical": [name for name, known in schema.categorical.items() if any(map(_is_number, known))],
            "--levels": () if scale.takes_any_number else scale.levels,
            "--cuts": () if scale.continuous else [number_text(cut) for cut in scale.cuts],
        }
        flags = [part for flag, names in lists.items() if names for part in (flag, joined_list(names))]
        if scale.continuous:
            flags.append("--continuous")
        if scale.lower_is_better:
            flags.append("--lower-is-better")
        return [*flags, "--group", group] if (group := self.panel.options.group) else flags


def simulate(
    world: str | None,
    table: Path | None,
    data_flags: Mapping[str, Any],
    *,
    subjects: int | None,
    seed: int,
    shape: Mapping[str, int],
    habits: Mapping[str, float],
) -> Simulation:
    """Simulate a world, or else a prescriber over `table`, which `data_flags` read.

    `shape` holds the world's seed and sizes under the names of their flags, and `habits` the fields of `Habits`.
    """
    if table is None:
        if given := next(iter(data_flags), None):
            count = f" For a number of them, use --n-{given}." if f"n_{given}" in _SHAPES["paper"] else ""
            raise InputError(f"{flag_of(given)} says how to read a table, so it needs --from TABLE.{count}")
        return _from_world("paper" if world is None else world, shape, subjects, seed, habits)
    if world is not None or shape:
        flag = flag_of(next(iter(shape), "world"))
        raise InputError(f"{flag} describes a simulated world, and --from takes the outcomes from a table. Give one.")
    return _from_table(table, data_flags, subjects, seed, habits)


def _from_world(
    name: str, shape: Mapping[str, int], subjects: int | None, seed: int, habits: Mapping[str, float]
) -> Simulation:
    world = _world(name, shape)
    subjects = _SUBJECTS if subjects is None else subjects
    columns = len(world.schema.treatments) + len(world.schema.covariates)
    whole_number("--subjects", subjects, least=1, most=_MOST_CELLS // columns)
    habits = {**world.usual_habits, **habits}
    chosen = Habits(**habits)
    return Simulation(name, None, seed, chosen, world.panel(subjects, seed), world.log(subjects, seed, **habits))


def _from_table(
    table: Path, data_flags: Mapping[str, Any], subjects: int | None, seed: int, habits: Mapping[str, float]
) -> Simulation:
    chosen = Habits(**habits)
    panel = read(table, **data_flags)
    if subjects is not None:
        whole_number("--subjects", subjects, least=1, most=len(panel))
        panel = panel.take(np.sort(generator(seed, "sample").choice(len(panel), subjects, replace=False)))
    return Simulation(None, table, seed, chosen, panel, prescribe(panel, seed, **habits))


def _world(name: str, shape: Mapping[str, int]) -> World:
    if name not in _WORLDS:
        raise unknown("world", name, _WORLDS)
    arguments: dict[str, Any] = {"seed": 0}
    for flag, value in shape.items():
        if flag not in _SHAPES[name]:
            others = " or ".join(world for world, flags in _SHAPES.items() if flag in flags)
            raise InputError(f"The world {name!r} has no {flag_of(flag)}. Leave it out, or use --world {others}.")
        arguments[_SHAPES[name][flag]] = value
    if name == "hospital":
        return HospitalWorld()
    if name == "clinic":
        return ClinicWorld()
    return PaperWorld(**arguments) if name == "paper" else TraitWorld(**arguments)


def _is_number(text: str) -> bool:
    return any(number_in(text, decimal) is not None for decimal in DECIMAL_MARKS)
