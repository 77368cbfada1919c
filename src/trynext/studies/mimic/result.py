"""The cohort built from MIMIC: its two tables, and an account of who was left out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from trynext.messages.display import Rows, counted, html_table, text_table
from trynext.studies.mimic.covariates import COVARIATES
from trynext.studies.mimic.cultures import LEVELS
from trynext.studies.written import Written, write_tables


class Exclusion(NamedTuple):
    name: str
    removed: int
    left: int


STEP_HEADER = ("Subjects (an admission and an organism)", "Removed", "Left")


def step_rows(steps: list[Exclusion]) -> Rows:
    return [(step.name, f"{step.removed:,}" if place else "", f"{step.left:,}") for place, step in enumerate(steps)]


@dataclass(frozen=True, eq=False)
class MimicCohort:
    """`panel` has every drug's result for each subject. `log` has the drugs that were given, in order."""

    panel: pl.DataFrame
    log: pl.DataFrame
    release: str
    source: str
    organisms: tuple[str, ...]
    drugs: tuple[str, ...]
    steps: list[Exclusion]
    rows_dropped: dict[str, int]
    not_systemic: dict[str, int]
    warnings: tuple[str, ...]

    def write(self, folder: Path) -> Written:
        """Write panel.csv and log.csv, both or neither."""
        flags = ["--covariates", ",".join(COVARIATES), "--group", "patient", "--levels", ",".join(LEVELS)]
        return write_tables(self, folder, self.panel, self.log, flags, ["--treatments", ",".join(self.drugs)])

    def subjects_by_treatments(self) -> dict[int, int]:
        """How many of the panel's subjects were given 0, 1, 2, ... of the drugs."""
        counts = self.log.group_by("subject").len()["len"]
        return {0: self.panel.height - len(counts), **dict(sorted(counts.value_counts().rows()))}

    def to_dict(self) -> dict[str, Any]:
        return {
            "release": self.release,
            "source": self.source,
            "organisms": list(self.organisms),
            "treatments": list(self.drugs),
            "subjects": self.panel.height,
            "steps": [step._asdict() for step in self.steps],
            "rows_dropped": self.rows_dropped,
            "not_systemic": self.not_systemic,
            "subjects_by_treatments": {str(given): count for given, count in self.subjects_by_treatments().items()},
            "warnings": list(self.warnings),
        }

    def _heading(self) -> str:
        return (
            f"{self.release}, with the drugs given taken from {self.source}.\n"
            f"Organisms: {'; '.join(self.organisms)}\nDrugs: {', '.join(self.drugs)}"
        )

    def _dropped(self) -> str:
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in self.not_systemic.items()) or "none"
        return (
            f"Dropped from these organisms' tests of these drugs: {counted(self.rows_dropped['no_admission'], 'row')} "
            f"with no admission, and {self.rows_dropped['not_final']:,} with a result that is pending or not R, I or S."
            f"\nLeft out of the antibiotics given, as treating no systemic infection: {reasons}."
        )

    def _treatment_counts(self) -> tuple[tuple[str, str], Rows]:
        return ("Drugs given", "Subjects"), [(k, f"{n:,}") for k, n in self.subjects_by_treatments().items()]

    def __str__(self) -> str:
        steps = text_table(STEP_HEADER, step_rows(self.steps))
        return "\n\n".join([self._heading(), steps, self._dropped(), text_table(*self._treatment_counts())])

    def _repr_html_(self) -> str:
        steps = html_table(STEP_HEADER, step_rows(self.steps), self._heading(), [self._dropped()])
        return steps + html_table(*self._treatment_counts(), notes=self.warnings)
