"""Answers that are dear to work out, and may be asked for again. A copy of either store starts empty."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, Protocol, TypeVar

Answer = TypeVar("Answer")

_MOST_ITEMS, _MOST_BYTES = 16, 2**28
_BYTES_OF_AN_ENTRY = 400


class Memo(Generic[Answer]):
    """Keeps up to `most` answers, or arrays of so many bytes, and then starts afresh."""

    def __init__(self, most: int, by_bytes: bool = False) -> None:
        self._most, self._by_bytes, self._size = most, by_bytes, 0
        self._answers: dict[Hashable, Answer] = {}

    def __len__(self) -> int:
        return len(self._answers)

    def __reduce__(self) -> tuple[type, tuple[int, bool]]:
        return Memo, (self._most, self._by_bytes)

    def get(self, key: Hashable, make: Callable[[], Answer]) -> Answer:
        kept = self._answers
        return kept[key] if key in kept else self.each([key], lambda _: [make()])[0]

    def each(self, keys: list[Hashable], make: Callable[[list[int]], list[Answer]]) -> list[Answer]:
        """`make` gives the answers that are lacking, all at once, for those places among the keys."""
        kept = self._answers
        if lacking := [place for place, key in enumerate(keys) if key not in kept]:
            made: list[Any] = make(lacking)
            size = sum(answer.nbytes + _BYTES_OF_AN_ENTRY for answer in made) if self._by_bytes else len(made)
            if self._size + size > self._most:
                self._answers, self._size = {}, 0
            self._size += size
            for place, answer in zip(lacking, made, strict=True):
                kept[keys[place]] = self._answers[keys[place]] = answer
        return [kept[key] for key in keys]


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=_Sized)


class Cache(Generic[Item]):
    """For things that grow after they are stored. The oldest go before a new one is made, so few large ones coexist."""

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
        return Cache, ()
