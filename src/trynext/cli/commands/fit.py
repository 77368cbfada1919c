from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import DataArgument, output_flag
from trynext.cli.output import JsonFlag, show
from trynext.cli.policy_flags import policy_flags
from trynext.runtime.files import check_output

if TYPE_CHECKING:
    from trynext.data.cohort import Cohort
    from trynext.policy.search_policy import SearchPolicy


@data_flags
@policy_flags
def command(
    source: DataArgument,
    output: Annotated[Path, output_flag("POLICY", "The policy file to write.")],
    data: dict[str, Any],
    policy: "SearchPolicy",
    as_json: JsonFlag = False,
) -> None:
    """Learn a policy from past cases and save it.

    Most fits need only the flags of the first sections. `trynext check DATA` offers those that read your table.
    """
    from trynext.data.read import read

    check_output(output, source)
    cohort = read(source, **data)
    policy.fit(cohort).save(output)
    show(_FitRecord(cohort, policy, output), as_json)


@dataclass(frozen=True)
class _FitRecord:
    """How the data were read, and the policy that came of them."""

    cohort: "Cohort"
    policy: "SearchPolicy"
    path: Path

    @property
    def warnings(self) -> list[str]:
        return [*self.cohort.warnings, *self.policy.warnings]

    def to_dict(self) -> dict[str, Any]:
        reading = self.cohort.reading
        return {
            "file": str(self.path),
            **self.policy.to_dict(),
            "results": self.cohort.results,
            "reading": reading and reading.to_dict(),
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        return f"{self.cohort}\n\n{self.policy}\n\nSaved the policy to {self.path}."
