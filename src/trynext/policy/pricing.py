"""The prices that hold a policy to its quotas."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from trynext.data.schema import MISSING, Profile, Schema
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats
from trynext.planning.plan import STOP


class Terms(NamedTuple):
    """The price of each reserved group, and the `first` action if it is fixed. Otherwise that is STOP."""

    prices: Floats
    first: int = STOP


@dataclass(frozen=True, eq=False)
class Pricing:
    """Most subjects have the `usual` prices. Some common kinds have terms of their `own`, to use a quota in full.

    `use` is the share of the training subjects that is expected to get each group.
    """

    usual: Floats
    use: Floats
    own: tuple[tuple[Profile, Terms], ...] = ()
    _by_kind: dict[bytes, Terms] = field(default_factory=dict, repr=False)

    def terms(self, profile: Profile, kind_of: Callable[[Profile], bytes]) -> Terms:
        if not self.own:
            return Terms(self.usual)
        if not self._by_kind:
            self._by_kind.update({kind_of(example): terms for example, terms in self.own})
        return self._by_kind.get(kind_of(profile), Terms(self.usual))

    def to_arrays(self, schema: Schema) -> Arrays:
        profiles, terms, count = [own[0] for own in self.own], [own[1] for own in self.own], len(self.own)
        numbers = np.reshape([profile.numbers for profile in profiles], (count, len(schema.numeric)))
        return {
            "usual": self.usual,
            "use": self.use,
            "categories": np.array([one.categories for one in profiles], np.int32).reshape(
                count, len(schema.categorical)
            ),
            "numbers": np.nan_to_num(numbers, nan=np.inf),
            "prices": np.reshape([one.prices for one in terms], (count, len(self.usual))),
            "first": np.array([one.first for one in terms], np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema, groups: int, actions: int) -> Self:
        first = stored(arrays, "first", np.int64, (None,), STOP, actions - 1)
        sizes = np.array(list(map(len, schema.categorical.values())), np.int64)
        categories = stored(arrays, "categories", np.int32, (len(first), len(sizes)), MISSING, sizes - 1)
        numbers = stored(arrays, "numbers", np.float64, (len(first), len(schema.numeric)))
        prices = stored(arrays, "prices", np.float64, (len(first), groups), 0, 1e30)
        own = (
            (Profile(codes, np.where(np.isinf(values), np.nan, values), True), Terms(own_prices, action))
            for codes, values, own_prices, action in zip(categories, numbers, prices, first.tolist(), strict=True)
        )
        usual, use = (stored(arrays, name, np.float64, (groups,), 0, 1e30) for name in ("usual", "use"))
        return cls(usual, use, tuple(own))
