"""What a policy asks of an outcome model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile, Schema
from trynext.errors import InputError
from trynext.models.belief import Belief
from trynext.models.mixture import Mixture

Arrays = Mapping[str, NDArray[Any]]


class FittedModel(ABC):
    """A subclass needs only `belief`."""

    name = "custom"

    @abstractmethod
    def belief(self, profile: Profile) -> Belief:
        """The outcomes of a subject with these covariates. A missing one is averaged over the training subjects."""

    def key(self, profile: Profile) -> bytes:
        """Equal for profiles that have the same belief."""
        return profile.categories.tobytes() + profile.numbers.tobytes()

    def draws(self, profile: Profile) -> list[Mixture]:
        """Draws from the posterior, where the model has one."""
        return []

    def notes(self, schema: Schema) -> list[str]:
        """What the user should know about the fit."""
        return []

    def caveats(self, profile: Profile) -> list[str]:
        """What the user should know about the advice for these covariates."""
        return []

    def to_arrays(self) -> Arrays:
        raise InputError(
            "A policy with your own model or classifier cannot be saved, because policy files hold no code. "
            "Use the model 'latent', 'smoothed', 'table' or 'forest', or fit it again where you need it."
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        raise NotImplementedError


class Model(Protocol):
    def fitted(self, cohort: Cohort, seed: int) -> FittedModel: ...


def stored(
    arrays: Arrays, name: str, dtype: DTypeLike, shape: tuple[int | None, ...], low: Any = -np.inf, high: Any = np.inf
) -> NDArray[Any]:
    """An array from a file, checked, since the kernels trust their indices. None in `shape` stands for any length."""
    array = arrays.get(name)
    if array is None or array.dtype != dtype or array.ndim != len(shape):
        raise InputError(f"its array {name!r} is missing or of the wrong type")
    if any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)):
        raise InputError(f"its array {name!r} has the wrong shape")
    if not ((array >= low) & (array <= high)).all():
        raise InputError(f"its array {name!r} holds a value out of range")
    return array
