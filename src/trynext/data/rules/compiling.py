"""From the sets' documents to one vocabulary and one list of rules."""

from collections.abc import Sequence
from typing import Any

from trynext.data.cells.text import as_text, tidy
from trynext.data.rules.document import Document, Fault, Where, as_list
from trynext.data.rules.rule import Rule
from trynext.data.rules.spelling import Spelling, words_of
from trynext.data.rules.vocabulary import Sort, Vocabulary


class Compiled:
    """`undeclared` has the names that only a rule mentions, so that any may be a slip of the pen."""

    def __init__(self, sets: Sequence[tuple[str, Document]]) -> None:
        self.vocabulary = Vocabulary()
        self.rules: list[Rule] = []
        self.broad: list[str] = []
        self.levels: tuple[str, ...] = ()
        self._spelled: dict[tuple[int, str], dict[str, Where]] = {}
        self._resolved: dict[tuple[str, Sort | None], str] = {}
        # The fullest set gives things their own names, so that a short one may use any of its spellings.
        for place, (_, document) in sorted(enumerate(sets), key=lambda each: -len(each[1][1].get("names", ()))):
            self._add_names(document, place)
        declared = set(self.vocabulary.names)
        for place, (origin, document) in enumerate(sets):
            self._add_rules(origin, document, place)
        self.vocabulary.reindex()
        self.undeclared = sorted(self.vocabulary.names - declared)
        self._refuse_double_meanings()

    def _add_names(self, document: Document, place: int) -> None:
        vocabulary, groups = self.vocabulary, self.vocabulary.groups
        # In name order, since a policy file does not keep the order of keys.
        names, members, ambiguous = (sorted(document.get(key, {}).items()) for key in ("names", "groups", "ambiguous"))
        own = {text: self._name(text, None, (place, "names", text)) for text, _ in names}
        for text, spellings in names:
            for spelling in (text, *as_list(spellings)):
                words = words_of(spelling)
                vocabulary.add(words, own[text], place)
                self._spelled.setdefault((place, "".join(words)), {})[own[text]] = (place, "names", text, spelling)
        self._resolved.clear()
        for text, listed in members:
            group = self._name(text, None, (place, "groups", text))
            for each in as_list(listed):
                where = (place, "groups", text, each)
                member = self._name(each, None, where)
                if member == group or (member in groups.members and member in groups.above(group)):
                    raise Fault(where, f"The groups go round in a circle: {group!r} is itself within {member!r}.")
                groups.add(group, member)
        for text, meanings in ambiguous:
            for name in self._names(meanings, None, (place, "ambiguous", text)):
                vocabulary.add(words_of(text), name, place)
        for number, block in enumerate(document.get("spelling", [])):
            of = self._names(block["of"], None, (place, "spelling", number, "of"))
            vocabulary.spellings.append(Spelling.of_block(block, tuple(sorted(of))))
        vocabulary.reindex()
        self._resolved.clear()

    def _add_rules(self, origin: str, document: Document, place: int) -> None:
        self.levels = tuple(map(as_text, document.get("levels", self.levels)))
        if "broad" in document:
            self.broad = [self._name(each, "category", (place, "broad", each)) for each in as_list(document["broad"])]
        if "prefer" in document:
            block = {"prefer": document["prefer"], "because": f"It is the order of preference in {origin}"}
            self.rules.append(self._rule(block, origin, place, (place,)))
        for number, block in enumerate(document.get("rule", [])):
            self.rules.append(self._rule(block, origin, place, (place, "rule", number)))

    def _rule(self, block: Document, origin: str, place: int, where: Where) -> Rule:
        def names(key: str, sort: Sort = "treatment") -> frozenset[str]:
            return self._names(block.get(key, []), sort, (*where, key))

        def results(key: str) -> list[tuple[str, Any]]:
            pairs = sorted(block.get(key, {}).items())
            return [(self._name(text, "treatment", (*where, key, text)), level) for text, level in pairs]

        fails = [(name, self.levels[0] if self.levels else "worst") for name in sorted(names("fails"))]
        return Rule(
            because=tidy(block["because"]),
            source=tidy(block.get("source", "")),
            origin=origin,
            precedence=place,
            among=names("among", "category"),
            unless_among=names("unless_among", "category"),
            tried=tuple((name, tuple(map(as_text, as_list(levels)))) for name, levels in results("tried")),
            implies=(*((name, as_text(level)) for name, level in results("implies")), *fails),
            never=names("never") | names("fails"),
            allow=names("allow"),
            excepted=names("except"),
            prefer=tuple(self._names(tie, "treatment", (*where, "prefer")) for tie in as_list(block.get("prefer", []))),
        )

    def _names(self, texts: Any, sort: Sort | None, where: Where) -> frozenset[str]:
        return frozenset(self._name(text, sort, (*where, text)) for text in as_list(texts))

    def _name(self, text: str, sort: Sort | None, where: Where) -> str:
        """The own name of what a file mentions. Anything new becomes a name."""
        if (text, sort) in self._resolved:
            return self._resolved[text, sort]
        vocabulary, words = self.vocabulary, words_of(text)
        meaning = vocabulary.meaning_of_words(words, sort)
        if meaning.between:
            raise Fault(where, f"{meaning.ambiguity(text)} Write the name in full.")
        if meaning.name is None and sort:
            # A treatment's name may also be a category, as in a column of earlier treatments.
            meaning = vocabulary.meaning_of_words(words, None)
        name = meaning.name if meaning.name and meaning.exact else tidy(text)
        if name not in vocabulary.names:
            vocabulary.add(words, name, int(where[0]))
            if meaning.name:
                vocabulary.groups.add(meaning.name, name)
        if sort:
            vocabulary.use(name, sort)
        self._resolved[text, sort] = name
        return name

    def _refuse_double_meanings(self) -> None:
        sorts: tuple[Sort, ...] = ("treatment", "category")
        for meanings in (meanings for meanings in self._spelled.values() if len(meanings) > 1):
            for sort in sorts:
                names = [name for name in meanings if self.vocabulary.can_be(name, sort)]
                if len(names) > 1:
                    where = meanings[names[1]]
                    raise Fault(
                        where,
                        f"{where[-1]!r} means both {names[0]!r} and {names[1]!r}. Keep one, or move it to [ambiguous].",
                    )
