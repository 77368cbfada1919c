"""What a run wrote and found."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trynext.messages.display import Rows, counted, html_table, text_table
from trynext.studies.reproduce.claims.judging import MARGINS, Claim, ClaimVerdict
from trynext.studies.reproduce.cohorts import Cohorts

CLAIMS = "claims.md"
_OTHER_DATA = " The paper makes these claims of its MIMIC-III cohort. The verdicts speak only of the data named here."
_HEADER = ("Experiment", *(verdict.capitalize() for verdict in ClaimVerdict))


@dataclass(frozen=True)
class Outcome:
    """One experiment's files and claims. `data` says what it ran on."""

    number: int
    name: str
    data: str
    tables: tuple[Path, ...]
    figure: Path
    claims: tuple[Claim, ...]

    def to_dict(self) -> dict[str, Any]:
        files = {"tables": list(map(str, self.tables)), "figure": str(self.figure)}
        claims = [claim.to_dict() for claim in self.claims]
        return {"number": self.number, "name": self.name, "data": self.data, **files, "claims": claims}


@dataclass(frozen=True, eq=False)
class Reproduction:
    """`reused` of the `tasks` were done by an earlier run in the same folder."""

    folder: Path
    quick: bool
    seed: int
    outcomes: tuple[Outcome, ...]
    cohorts: Cohorts | None
    tasks: int
    reused: int
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "folder": str(self.folder),
            "quick": self.quick,
            "seed": self.seed,
            "experiments": [outcome.to_dict() for outcome in self.outcomes],
            "antibiotics_data": self.cohorts and self.cohorts.to_dict(),
            "claims": str(self.folder / CLAIMS),
            "tasks": self.tasks,
            "reused": self.reused,
            "warnings": self.warnings,
        }

    def claims_page(self) -> str:
        """Markdown, with a table of claims for each experiment."""
        size = "a quick run, too small to check the paper" if self.quick else "a run at the paper's size"
        parts = [
            f"From {size}, with seed {self.seed}. ± gives a 95% interval. "
            f"The margins are {MARGINS['efficacy']} in efficacy and {MARGINS['trials']} in trials."
        ]
        for outcome in self.outcomes:
            rows = [("Claim", "Where", "Criterion", "Measured", "Verdict"), ("---",) * 5]
            for claim in outcome.claims:
                rows.append(
                    (claim.text, claim.source, claim.criterion, claim.finding.measured, f"**{claim.finding.verdict}**")
                )
            parts += [
                f"### {outcome.number}. `{outcome.name}`",
                f"{_as_text(outcome.data)}.{_OTHER_DATA if outcome.name == 'antibiotics' else ''}",
                "\n".join(f"| {' | '.join(row)} |" for row in rows),
            ]
        return "\n\n".join(parts) + "\n"

    def _verdicts(self) -> Rows:
        rows = []
        for outcome in self.outcomes:
            counts = Counter(claim.finding.verdict for claim in outcome.claims)
            rows.append((f"{outcome.number} {outcome.name}", *(counts[verdict] for verdict in ClaimVerdict)))
        return rows

    def _notes(self) -> list[str]:
        by_data: dict[str, list[str]] = {}
        for outcome in self.outcomes:
            by_data.setdefault(outcome.data, []).append(str(outcome.number))
        earlier = (
            f" An earlier run had done {self.reused:,} of its {counted(self.tasks, 'task')}." if self.reused else ""
        )
        return [
            *(f"Data of {', '.join(numbers)}: {data}." for data, numbers in by_data.items()),
            f"Wrote the tables, the figures and {CLAIMS} to {self.folder}.{earlier}",
        ]

    def __str__(self) -> str:
        return "\n".join(["The paper's claims:", text_table(_HEADER, self._verdicts()), "", *self._notes()])

    def __repr__(self) -> str:
        return f"<Reproduction of {counted(len(self.outcomes), 'experiment')} in {self.folder}>"

    def _repr_html_(self) -> str:
        return html_table(_HEADER, self._verdicts(), "The paper's claims", [*self._notes(), *self.warnings])


def _as_text(text: str) -> str:
    """A file's name must not become markup."""
    return re.sub(r"([\\`*\[\]<>|&$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))
