"""A small cache for things that grow after they are stored."""

from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

_MOST_ITEMS = 16
_MOST_BYTES = 2**28


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=_Sized)


class Cache(Generic[Item]):
    """Drops the items used longest ago before it makes a new one, so that two large tables never coexist."""

    def __init__(self) -> None:
        self._items: dict[Hashable, Item] = {}

    def __len__(self) -> int:
        return len(self._items)

    def get(self, key: Hashable, make: Callable[[], Item]) -> Item:
        item = self._items.pop(key, None)
        while len(self._items) >= _MOST_ITEMS or sum(kept.nbytes for kept in self._items.values()) > _MOST_BYTES:
            del self._items[next(iter(self._items))]
        self._items[key] = make() if item is None else item
        return self._items[key]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy sent to another process starts empty."""
        return Cache, ()
