"""What a policy asks of an outcome model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from numpy.typing import ArrayLike

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.belief import Belief
from trynext.models.mixture import Mixture
from trynext.models.records import Records
from trynext.models.saved_arrays import Arrays
from trynext.numerics.arrays import Flags, Floats, Ints


class Failing(NamedTuple):
    """The treatments that count as not working for some of the subjects over whom advice is pooled.

    `by_value` maps an unknown categorical covariate's place to flags (values + 1, k), the last row for a blank.
    `shares` (k,) is the share of such training subjects for whom a treatment fails. It is the flagged ones and, of the
    others, the `further` share, for whom a number or a combination of values decides.
    """

    by_value: dict[int, Flags]
    shares: Floats
    further: Floats

    def joined(self, other: "Failing") -> "Failing":
        """With other subjects, for whom their categories alone decide."""
        by_value = self.by_value | {
            place: own | self.by_value.get(place, False) for place, own in other.by_value.items()
        }
        return Failing(by_value, (self.shares + other.shares).clip(max=1), self.further)


class FittedModel(ABC):
    """A subclass needs only `belief`."""

    name = "custom"
    # A stated distribution owes nothing to the training subjects, so it needs no evidence from them.
    is_learned = True
    # It heeds `Profile.within`, and so can advise for a group of categories.
    pools_groups: ClassVar[bool] = False
    # It heeds `Failing.by_value`. Any other model of levels learns the rules' bans as failures in the data.
    fails_by_value: ClassVar[bool] = False
    # The chains that made the draws, in turn, and the factor by which the draws' spread falls short.
    chains = 1
    widening = 1.0

    @abstractmethod
    def belief(self, profile: Profile) -> Belief:
        """The outcomes of a subject with these covariates. An unknown one is averaged over the training subjects."""

    def pooled_belief(self, profile: Profile, failing: Failing) -> Belief:
        """`belief`, where some treatments give the worst level for some of the subjects who are pooled."""
        return self.belief(profile).failing_for(failing.shares)

    def held_to(self, records: Records) -> "FittedModel":
        """The model after a look at each category's own results, if it shares strength between categories."""
        return self

    def key(self, profile: Profile) -> bytes:
        """Equal for profiles that have the same belief."""
        return profile.categories.tobytes() + profile.numbers.tobytes() + profile.unknown.tobytes()

    def draws(self, profile: Profile, failing: Failing | None) -> Mixture | None:
        """Draws from the posterior as one mixture, where the model has one."""
        return None

    def counted_among(self, profile: Profile) -> Records | None:
        """The subjects whose own frequencies the chances are, if the model does little more than count them."""
        return None

    def ignores(self, covariate: int) -> bool:
        """Whether the fit found that this covariate changes no chance, and dropped it."""
        return False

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


@runtime_checkable
class Streaming(Protocol):
    """A fitted model that is much quicker for a whole cohort than for each subject in turn."""

    def keys(self, cohort: Cohort) -> Ints:
        """A number for each subject, equal where `key` is."""

    def beliefs(self, cohort: Cohort, failing: Failing | None) -> Iterator[Mixture]:
        """Each subject's `pooled_belief`."""


class Model(Protocol):
    """One that sets `is_classifier` is slow to train and stepwise, so the problem's size is checked before its fit."""

    def fitted(self, cohort: Cohort, seed: int) -> FittedModel: ...


class ProbabilisticClassifier(Protocol):
    """A scikit-learn classifier, which users may give in place of a model."""

    @property
    def predict_proba(self) -> Callable[..., ArrayLike]: ...

    def get_params(self) -> Mapping[str, object]: ...


ModelChoice = str | Model | ProbabilisticClassifier
