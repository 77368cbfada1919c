"""Names as words, and the regular ways in which a field varies them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from trynext.data.cells.text import fold, unaccented, whole
from trynext.data.rules.document import Document, as_list

Words = tuple[str, ...]

# Anything this short is a code, which may be another thing's by chance.
LONGEST_CODE = 3

_SHORTEST_VARIED = 5
# A sign counts where it ends a word, as in "Gram+" and "Gram-", but not where it joins two.
_WORD = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)*|[<>≤≥]|[+#-]+(?=[\s)\]]*$)|(?<=\w)[+-]+(?=\s)")


def words_of(text: str) -> Words:
    plain = text.lower() if text.isascii() else unaccented(fold(text))
    # Each number is closed, so that "1-1" and "11" differ once the words are joined.
    words = _WORD.findall(whole(plain) if plain.endswith("0") else plain)
    return tuple([f"{word};" if word[0].isdigit() else word for word in words]) or (plain.strip(),)


def key_of(text: str) -> str:
    return "".join(words_of(text))


def is_code(words: Words) -> bool:
    return sum(len(word.rstrip(";")) for word in words) <= LONGEST_CODE


@dataclass(frozen=True)
class Spelling:
    """One [[spelling]] block."""

    of: tuple[str, ...]
    ignore: frozenset[Words]
    narrow: frozenset[Words]
    any_words: bool
    unless: frozenset[str]
    initials: bool
    alike: tuple[tuple[str, str], ...]
    endings: tuple[str, ...]
    not_columns: frozenset[str]

    @classmethod
    def of_block(cls, block: Document, of: tuple[str, ...]) -> Self:
        def phrases(key: str) -> frozenset[Words]:
            return frozenset(_numbers_alike(words_of(each.replace("#", "0"))) for each in as_list(block.get(key, [])))

        def keys(key: str) -> list[str]:
            return [key_of(each) for each in as_list(block.get(key, []))]

        return cls(
            of,
            phrases("ignore"),
            phrases("narrow") | phrases("ignore"),
            "*" in as_list(block.get("narrow", [])),
            frozenset(keys("unless")),
            block.get("initials", False),
            tuple(sorted((old.lower(), new.lower()) for old, new in block.get("alike", {}).items())),
            tuple(keys("endings")),
            frozenset(keys("not_columns")),
        )

    def ignores(self, words: Words) -> bool:
        return _made_of(words, self.ignore)

    def narrows(self, words: Words) -> bool:
        return _made_of(words, self.narrow)

    def loose_key(self, words: Words) -> str:
        return "".join(map(self._plain, words) if self.alike or self.endings else words)

    def loose_keys(self, words: Words, own: bool) -> Iterator[str]:
        """The keys under which a name or a spelling is also found."""
        if not is_code(words):
            yield self.loose_key(words)
        # Longer spellings are phrases, in which the first word is too little to go by: "S. group B".
        if self.initials and len(words) > 1 and (own or len(words) == 2) and len(words[1]) > LONGEST_CODE:
            yield from (self.loose_key((words[0][:end], *words[1:])) for end in range(1, len(words[0])))

    def _plain(self, word: str) -> str:
        if len(word) < _SHORTEST_VARIED:
            return word
        for old, new in self.alike:
            word = word.replace(old, new)
        return next((word.removesuffix(ending) for ending in self.endings if word.endswith(ending)), word)


def _numbers_alike(words: Words) -> Words:
    marked = ["#" if word.endswith(";") else word for word in words]
    return tuple(word for place, word in enumerate(marked) if word != "#" or marked[place - 1 : place] != ["#"])


def _made_of(words: Words, phrases: frozenset[Words]) -> bool:
    if not words:
        return True
    words = _numbers_alike(words)
    ends = [0]
    for end in range(1, len(words) + 1):
        if any(words[start:end] in phrases for start in ends):
            ends.append(end)
    return ends[-1] == len(words)
