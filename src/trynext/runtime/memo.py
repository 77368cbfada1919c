"""Answers that are dear to work out, and may be asked for again."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Answer = TypeVar("Answer")


class Memo(Generic[Answer]):
    """Keeps up to `most` answers, and then starts afresh."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._answers: dict[Hashable, Answer] = {}

    def __len__(self) -> int:
        return len(self._answers)

    def get(self, key: Hashable, make: Callable[[], Answer]) -> Answer:
        kept = self._answers
        return kept[key] if key in kept else self.each([key], lambda _: [make()])[0]

    def each(self, keys: list[Hashable], make: Callable[[list[int]], list[Answer]]) -> list[Answer]:
        """`make` gives the answers that are lacking, all at once, for those places among the keys."""
        kept = self._answers
        if lacking := [place for place, key in enumerate(keys) if key not in kept]:
            if len(kept) + len(lacking) > self._most:
                self._answers = {}
            for place, answer in zip(lacking, make(lacking), strict=True):
                kept[keys[place]] = self._answers[keys[place]] = answer
        return [kept[key] for key in keys]
