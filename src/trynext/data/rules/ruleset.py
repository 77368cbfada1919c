"""Sets of rules, merged, before they meet any data."""

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any, Self

from trynext.data.cells.text import as_text
from trynext.data.limits import require, stored_list, stored_record
from trynext.data.rules.compiling import Compiled
from trynext.data.rules.document import Document, Fault, check_shape
from trynext.data.rules.files import RulesText, Source, read_sets
from trynext.data.rules.rule import Rule
from trynext.data.rules.vocabulary import Meaning, Vocabulary
from trynext.messages.errors import InputError


class Rules:
    """Sets of rules, of which a later one wins. Make them with `load` or `from_dict`. They never change."""

    def __init__(self, sets: Sequence[tuple[str, Document]] = ()) -> None:
        self._compiled = Compiled(sets)
        self._stored = json.dumps([{"name": name, "content": document} for name, document in sets], sort_keys=True)
        self._sets = tuple(name for name, _ in sets)
        self._notices = tuple(dict.fromkeys(" ".join(each["notice"].split()) for _, each in sets if "notice" in each))
        self._rules = tuple(self._compiled.rules)

    @classmethod
    def load(cls, sources: Source | Iterable[Source]) -> Self:
        """Built-in sets by name, and TOML files by path."""
        alone = isinstance(sources, str | os.PathLike | RulesText) or not isinstance(sources, Iterable)
        files = read_sets([sources] if alone else sources)  # type: ignore[list-item, arg-type]
        try:
            return cls([(file.name, file.document) for file in files])
        except Fault as fault:
            raise files[int(fault.where[0])].error(fault) from None

    def to_dict(self) -> dict[str, Any]:
        return {"sets": json.loads(self._stored)}

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        entries = stored_list(stored_record(stored, ["sets"], "the rules")["sets"], "the sets of rules")
        try:
            for place, entry in enumerate(entries):
                stored_record(entry, ("name", "content"), "a set of rules")
                whole = isinstance(entry["content"], dict) and "include" not in entry["content"]
                require(whole and isinstance(entry["name"], str), "a set of rules should have a name and be whole")
                check_shape(entry["content"], place)
            return cls([(entry["name"], entry["content"]) for entry in entries])
        except Fault as fault:
            name = entries[int(fault.where[0])]["name"]
            raise InputError(f"The stored rules {name!r} are damaged. {fault}") from None

    @property
    def sets(self) -> tuple[str, ...]:
        """The sets' names, with those that were included. A file goes by its name, without its folder."""
        return self._sets

    @property
    def notices(self) -> tuple[str, ...]:
        return self._notices

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self._rules

    @property
    def broad(self) -> tuple[str, ...]:
        """The groups that are too wide to borrow from, such as the Gram groups."""
        return tuple(self._compiled.broad)

    @property
    def levels(self) -> tuple[str, ...]:
        return self._compiled.levels

    @property
    def undeclared(self) -> tuple[str, ...]:
        """The names that rules use, but that neither [names] nor [groups] has."""
        return tuple(self._compiled.undeclared)

    @property
    def vocabulary(self) -> Vocabulary:
        return self._compiled.vocabulary

    def treatment(self, text: object) -> Meaning:
        return self.vocabulary.meaning(as_text(text), "treatment")

    def category(self, text: object) -> Meaning:
        return self.vocabulary.meaning(as_text(text), "category")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rules) and self._stored == other._stored

    def __hash__(self) -> int:
        return hash(self._stored)

    def __repr__(self) -> str:
        return f"<Rules: {', '.join(self.sets) or 'none'}>"
