"""A distribution that the user states rather than fits: the paper's true model (_T)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile, Schema
from trynext.data.types import Value
from trynext.messages.errors import InputError, listed
from trynext.models.mixture import Mixture
from trynext.models.model import FittedModel
from trynext.models.saved_arrays import Arrays, stored

Stated = tuple[ArrayLike, Mapping[str, ArrayLike]]


class KnownMixture:
    """A model that you state rather than fit: a mixture of classes, within which outcomes are independent.

    Fitting takes only names and support from the cohort, and the rules of evidence do not apply. `SearchPolicy.fit`
    raises `InputError` if a treatment is lacking, a shape is wrong, or chances do not sum to 1.

    Parameters
    ----------
    weights : array of shape (classes,)
        The share of the subjects in each class.
    outcomes : dict
        For each treatment, an array of shape (classes, levels) with its chances of the levels, worst first.

    Examples
    --------
    >>> import polars as pl
    >>> names = trynext.read(pl.DataFrame({"a": [0, 1], "b": [1, 0]}))
    >>> chances = {"a": [[0.1, 0.9], [0.8, 0.2]], "b": [[0.5, 0.5], [0.3, 0.7]]}
    >>> trynext.SearchPolicy(trynext.KnownMixture([0.7, 0.3], chances)).fit(names).next().outcomes["a"]
    {'0': 0.31, '1': 0.69}
    """

    def __init__(self, weights: ArrayLike, outcomes: Mapping[str, ArrayLike]) -> None:
        self._stated: Stated | Callable[[dict[str, Value]], Stated] = (weights, outcomes)

    @classmethod
    def from_function(cls, function: Callable[[dict[str, Value]], Stated]) -> Self:
        """A mixture that depends on the subject's covariates. A policy with it cannot be saved.

        Parameters
        ----------
        function : callable
            It gets the covariates as a dict, with None for a missing one, and returns `(weights, outcomes)`.

        Returns
        -------
        KnownMixture

        Examples
        --------
        >>> import polars as pl
        >>> names = trynext.read(pl.DataFrame({"ward": ["x", "y"], "a": [0, 1], "b": [1, 0]}), covariates="ward")
        >>> def by_ward(given):
        ...     return [1], {"a": [[0.1, 0.9] if given["ward"] == "x" else [0.9, 0.1]], "b": [[0.5, 0.5]]}
        >>> policy = trynext.SearchPolicy(trynext.KnownMixture.from_function(by_ward)).fit(names)
        >>> policy.next({"ward": "x"}).treatment, policy.next({"ward": "y"}).treatment
        ('a', 'b')
        """
        model = cls([], {})
        model._stated = function
        return model

    def fitted(self, cohort: Cohort, seed: int) -> FittedModel:
        """The mixture in the cohort's treatments and levels.

        :meta private:
        """
        if callable(self._stated):
            return _MixtureFunction(self._stated, cohort.schema)
        return FixedMixture(_checked(self._stated, cohort.schema))


@dataclass(frozen=True, eq=False)
class FixedMixture(FittedModel):
    name = "known"
    is_learned = False

    mixture: Mixture

    def belief(self, profile: Profile) -> Mixture:
        return Mixture(self.mixture.weights, self.mixture.components)

    def to_arrays(self) -> Arrays:
        return {"weights": self.mixture.weights, "components": self.mixture.components}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        weights = stored(arrays, "weights", np.float64, (None,), 0, 1)
        shape = (len(schema.treatments), len(schema.scale.levels), len(weights))
        components = stored(arrays, "components", np.float64, shape, 0, 1)
        if not (np.isclose(weights.sum(), 1) and np.allclose(components.sum(axis=1), 1)):
            raise InputError("its chances do not sum to 1")
        return cls(Mixture(weights, components))


@dataclass(frozen=True, eq=False)
class _MixtureFunction(FittedModel):
    name = "known"
    is_learned = False

    function: Callable[[dict[str, Value]], Stated]
    schema: Schema

    def belief(self, profile: Profile) -> Mixture:
        given = dict.fromkeys(self.schema.covariates) | self.schema.given(profile)
        return _checked(self.function(given), self.schema)


def _checked(stated: Stated, schema: Schema) -> Mixture:
    weights = _chances(stated[0], "The mixture's weights", None)
    shape = (len(weights), len(schema.scale.levels))
    outcomes = {
        schema.treatment_index(name): _chances(chances, f"The outcomes of {name!r}", shape)
        for name, chances in stated[1].items()
    }
    if absent := [name for place, name in enumerate(schema.treatments) if place not in outcomes]:
        raise InputError(f"The known mixture has no outcomes for {listed(absent)}.")
    return Mixture(weights, np.array([outcomes[place].T for place in range(len(outcomes))]))


def _chances(values: ArrayLike, what: str, shape: tuple[int, int] | None) -> np.ndarray:
    try:
        chances = np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from error
    if chances.shape != (shape or (chances.size,)):
        wanted = f"{shape[0]} classes by {shape[1]} levels" if shape else "one number for each class"
        raise InputError(f"{what} must hold {wanted}, but have the shape {chances.shape}.")
    totals = chances.sum(axis=-1, keepdims=True)
    if not ((chances >= 0).all() and np.allclose(totals, 1, atol=1e-6)):
        raise InputError(f"{what} must be at least 0 and sum to 1.")
    return chances / totals
