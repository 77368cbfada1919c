"""The record of a test on held-out subjects."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from trynext.messages.errors import InputError


@dataclass(frozen=True)
class Certificate:
    """A promise about a policy's misses, which `certify` tested on held-out subjects.

    A miss is a search that ends although some treatment is better by more than ε. The promise is a rate over a
    population like the held-out one. It is not one subject's own chance.

    Attributes
    ----------
    max_miss : float
        The policy misses for at most this share of the population.
    confidence : float
        The confidence with which that holds.
    delta : float
        The δ at which the policy was tested, and which it now has.
    subjects : int
        The number of independent held-out subjects: one from each group.
    misses : int
        How many of them were missed.
    by : str or None
        The covariate in each of whose categories the promise holds too.
    categories : tuple of str
        The categories of `by` that were tested. A subject of any other is not covered.
    outdated : bool
        Whether the policy comes from a file of version 1 whose advice may have been corrected since the test.

    Examples
    --------
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.panel(200, seed=0))
    >>> certificate = trynext.certify(policy, world.panel(300, seed=1)).certificate
    >>> certificate.subjects, certificate.misses / certificate.subjects < certificate.max_miss
    (300, True)
    """

    max_miss: float
    confidence: float
    delta: float
    subjects: int
    misses: int
    by: str | None = None
    categories: tuple[str, ...] = ()
    outdated: bool = False

    def __str__(self) -> str:
        if self.outdated:
            return "The certificate is for an earlier trynext's advice, which has been corrected. Certify again."
        each = f", overall and for each {self.by} among them" if self.by else ""
        return (
            f"Certified on {self.subjects:,} held-out subjects: with {self.confidence * 100:g}% confidence, this "
            f"policy misses a better treatment for at most {self.max_miss * 100:g}% of such a population{each}. "
            "That is a rate over many subjects, not this subject's own chance."
        )

    def to_dict(self) -> dict[str, object]:
        """The fields in JSON's types."""
        return {**asdict(self), "categories": list(self.categories)}

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        """The certificate in a policy file.

        :meta private:
        """
        certificate = cls(**{**stored, "categories": tuple(stored.get("categories", ()))})
        if not isinstance(certificate.outdated, bool):
            raise InputError("its certificate holds a value out of range")
        if not all(isinstance(name, str) for name in (certificate.by or "", *certificate.categories)):
            raise InputError("its certificate's categories are not text")
        shares = certificate.max_miss, certificate.confidence, certificate.delta
        if not (all(0 <= share <= 1 for share in shares) and 0 <= certificate.misses <= certificate.subjects < 2**53):
            raise InputError("its certificate holds a value out of range")
        return certificate
