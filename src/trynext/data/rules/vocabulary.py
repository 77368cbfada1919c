"""From any spelling to the rules' own name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from trynext.data.rules.document import LONGEST_NAME
from trynext.data.rules.groups import Groups
from trynext.data.rules.spelling import Spelling, Words, is_code, words_of
from trynext.messages.errors import InputError

Sort = Literal["treatment", "category"]

_MOST_WORDS = 24


@dataclass(frozen=True)
class Meaning:
    """What a text means: the rules' own `name`, or None if it is unknown or is ambiguous `between` several.

    It is not `exact` if the text is only one kind of that thing, such as a species that its genus does not list.
    """

    name: str | None = None
    exact: bool = True
    between: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Iterable[str], exact: bool = True) -> "Meaning":
        found = tuple(sorted(set(names)))
        return cls(found[0], exact) if len(found) == 1 else cls(between=found)

    def ambiguity(self, text: object) -> str:
        return f"{str(text)!r} is ambiguous between {' and '.join(map(repr, self.between))}."

    def unambiguous(self, text: object) -> "Meaning":
        if self.between:
            raise InputError(f"{self.ambiguity(text)} Write the name in full.")
        return self


class Vocabulary:
    """All the names of some sets. It is filled once, by `compiling`, and only read after that."""

    def __init__(self) -> None:
        self.groups = Groups()
        self.names: set[str] = set()
        self.spellings: list[Spelling] = []
        self._written: list[tuple[Words, str, bool]] = []
        # For each key, the names that it may mean, with the place of the last set that says so.
        self._meanings: dict[str, dict[str, int]] = {}
        self._used_as: dict[Sort, set[str]] = {"treatment": set(), "category": set()}
        self._sorts: dict[str, list[Sort]] = {}
        self._loose: dict[Spelling, dict[str, set[str]]] = {}

    def add(self, words: Words, name: str, place: int) -> None:
        self._written.append((words, name, name not in self.names))
        self.names.add(name)
        meanings = self._meanings.setdefault("".join(words), {})
        meanings[name] = max(place, meanings.get(name, place))

    def reindex(self) -> None:
        """Let the names that were added be found in their varied spellings too."""
        self._loose.clear()
        self._sorts.clear()

    def use(self, name: str, sort: Sort) -> None:
        if name not in self._used_as[sort]:
            self._used_as[sort].add(name)
            self._sorts.clear()

    def can_be(self, name: str, sort: Sort | None) -> bool:
        """Files do not say which names are treatments. That shows in how the rules use a name, or its relatives."""
        if sort is None:
            return True
        if name not in self._sorts:
            self._sorts[name] = self._uses(self.groups.above(name)) or self._uses(self.groups.below(name))
        return sort in self._sorts[name] or not self._sorts[name]

    def meaning(self, text: str, sort: Sort | None) -> Meaning:
        return self.meaning_of_words(words_of(text), sort) if len(text) <= LONGEST_NAME else Meaning()

    def meaning_of_words(self, words: Words, sort: Sort | None) -> Meaning:
        if names := self._listed(words, sort):
            return Meaning.of(names)
        for spelling in reversed(self._spellings_of(sort)) if len(words) <= _MOST_WORDS else ():
            if (meaning := self._varied(words, spelling, sort)) != Meaning():
                return meaning
        return Meaning()

    def _uses(self, names: frozenset[str]) -> list[Sort]:
        return [sort for sort, used in self._used_as.items() if not used.isdisjoint(names)]

    def _spellings_of(self, sort: Sort | None) -> list[Spelling]:
        return [each for each in self.spellings if any(self.can_be(name, sort) for name in each.of)]

    def _listed(self, words: Words, sort: Sort | None) -> list[str]:
        meanings = self._meanings.get("".join(words))
        if not meanings:
            return []
        places = {name: place for name, place in meanings.items() if self.can_be(name, sort)}
        return [name for name, place in places.items() if place == max(places.values())]

    def _spelled(self, words: Words, spelling: Spelling, sort: Sort | None) -> list[str]:
        if names := self._listed(words, sort):
            return names if any(not self.groups.above(name).isdisjoint(spelling.of) for name in names) else []
        if spelling not in self._loose:
            loose: dict[str, set[str]] = {}
            members = self.groups.within(spelling.of)
            for written, name, own in self._written:
                for key in spelling.loose_keys(written, own) if name in members else ():
                    loose.setdefault(key, set()).add(name)
            self._loose[spelling] = loose
        return [name for name in self._loose[spelling].get(spelling.loose_key(words), ()) if self.can_be(name, sort)]

    def _varied(self, words: Words, spelling: Spelling, sort: Sort | None) -> Meaning:
        """The longest name at the start of the words, if what is around it is of the field's usual sort."""
        for start in (start for start in range(len(words)) if spelling.ignores(words[:start])):
            for end in range(len(words), start, -1):
                name, rest = words[start:end], words[end:]
                if not (names := self._spelled(name, spelling, sort)):
                    continue
                if spelling.narrows(rest):
                    return Meaning.of(names, exact=spelling.ignores(rest))
                if spelling.any_words and not is_code(name) and spelling.unless.isdisjoint(rest):
                    return self._narrowest([*names, *self._named_in(rest, name[0], spelling, sort)])
                break
        return Meaning()

    def _named_in(self, rest: Words, first: str, spelling: Spelling, sort: Sort | None) -> list[str]:
        """Further names, as in "S. aureus (MRSA)" and, with the first word understood, "E. faecalis/faecium"."""
        phrases = [rest[start : start + length] for start in range(len(rest)) for length in (1, 2)]
        phrases += [(first, word) for word in rest if not is_code((word,))]
        return [name for phrase in phrases if not is_code(phrase) for name in self._spelled(phrase, spelling, sort)]

    def _narrowest(self, names: Sequence[str]) -> Meaning:
        wider = {group for name in names for group in self.groups.above(name) if group != name}
        return Meaning.of(set(names) - wider, exact=False)
