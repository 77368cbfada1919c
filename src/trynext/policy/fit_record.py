"""What `trynext fit` tells: how the data were read, and the policy that came of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trynext.data.cohort import Cohort
from trynext.policy.search_policy import SearchPolicy


@dataclass(frozen=True)
class FitRecord:
    cohort: Cohort
    policy: SearchPolicy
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
