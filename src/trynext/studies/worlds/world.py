"""What every simulated world offers: subjects with all their outcomes, and a log of some of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_LEVELS, MAX_TREATMENTS
from trynext.data.schema import Scale, Schema
from trynext.messages.arguments import whole_number
from trynext.messages.notice import Notice
from trynext.studies.worlds.chance import generator
from trynext.studies.worlds.prescriber import prescribe


class World(ABC):
    """A distribution of covariates and outcomes.

    With the same `n` and `seed`, `panel` and `log` hold the same subjects. Held-out subjects need another seed.
    """

    schema: Schema
    usual_habits: ClassVar[Mapping[str, float]] = {}  # where its prescriber departs from the defaults of `Habits`

    def panel(self, n: int, seed: int) -> Cohort:
        """Simulate subjects with the outcome of every treatment.

        Parameters
        ----------
        n : int
            The number of subjects.
        seed : int
            Which subjects. `log` gives the same ones for the same `n` and `seed`, so held-out ones need another.

        Returns
        -------
        Cohort

        Raises
        ------
        InputError
            If `n` is under 1 or `seed` under 0.

        Examples
        --------
        >>> trynext.HospitalWorld().panel(100, seed=0).complete
        True
        """
        whole_number(Notice("--subjects", python="n"), n, least=1)
        return self._subjects(n, generator(seed, "subjects"))

    def log(self, n: int, seed: int, **habits: float) -> Cohort:
        """Simulate subjects with only the trials that a prescriber chose, in their order.

        Parameters
        ----------
        n : int
            The number of subjects.
        seed : int
            Which subjects, and which choices.
        **habits : float
            When the prescriber stops, and which assumptions the log breaks, as in `prescribe`.

        Returns
        -------
        Cohort

        Raises
        ------
        InputError
            If a number is out of range.

        Examples
        --------
        >>> trynext.HospitalWorld().log(100, seed=0, stop=1).results
        100
        """
        return prescribe(self.panel(n, seed), seed, **{**self.usual_habits, **habits})

    @abstractmethod
    def _subjects(self, n: int, random: np.random.Generator) -> Cohort: ...

    def _cohort(self, outcomes: NDArray, categories: NDArray, numbers: NDArray[np.float64] | None = None) -> Cohort:
        return Cohort(
            schema=self.schema,
            outcomes=np.ascontiguousarray(outcomes, np.int8),
            steps=None,
            categories=np.ascontiguousarray(categories, np.int32),
            numbers=np.empty((len(outcomes), 0)) if numbers is None else numbers,
            groups=np.arange(len(outcomes), dtype=np.int64),
        )


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Names from 1 up, padded with zeros so that they sort in this order."""
    return tuple(f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1))


def numbered_schema(
    treatments: int, levels: int, categorical: Mapping[str, tuple[str, ...]], numeric: tuple[str, ...] = ()
) -> Schema:
    """Treatments t1, t2, ... with the outcomes 0, 1, ..."""
    whole_number(Notice("--n-treatments", python="treatments"), treatments, least=2, most=MAX_TREATMENTS)
    whole_number(Notice("--n-levels", python="levels"), levels, least=2, most=MAX_LEVELS)
    scale = Scale.of_levels([str(level) for level in range(levels)])
    return Schema(treatments=numbered("t", treatments), scale=scale, categorical=categorical, numeric=numeric)
