"""What the rules make of a table's names, and which covariates they are about."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from trynext.data.rules.names import TableNames
from trynext.data.rules.ruleset import Rules
from trynext.data.rules.spelling import is_code, key_of, words_of
from trynext.data.rules.vocabulary import Meaning

# A few codes in a column of many other values are chance, such as a ward 103 that is also a code of E. coli.
_LEAST_SHARE_OF_CODES = 1 / 3


@dataclass(frozen=True)
class Recognition:
    """The treatments, or one covariate's categories, each with its meaning and its count."""

    labels: tuple[str, ...]
    meanings: tuple[Meaning, ...]
    counts: tuple[int, ...]

    @property
    def share(self) -> float:
        """The recognised share of all that was counted."""
        return 1 - sum(self.unrecognised.values()) / sum(self.counts) if any(self.counts) else 0.0

    @property
    def unrecognised(self) -> dict[str, int]:
        """With the commonest first. The ambiguous are among them."""
        rows = zip(self.labels, self.meanings, self.counts, strict=True)
        return dict(sorted(((label, n) for label, meaning, n in rows if not meaning.name), key=lambda row: -row[1]))

    @property
    def ambiguous(self) -> dict[str, tuple[str, ...]]:
        return {label: each.between for label, each in zip(self.labels, self.meanings, strict=True) if each.between}

    @property
    def same(self) -> dict[str, tuple[str, ...]]:
        """The labels that are spellings of one thing, by its own name."""
        labels: dict[str, list[str]] = {}
        for label, meaning in zip(self.labels, self.meanings, strict=True):
            if meaning.name and meaning.exact:
                labels.setdefault(meaning.name, []).append(label)
        return {name: tuple(same) for name, same in labels.items() if len(same) > 1}


def known_covariates(rules: Rules, meanings: Mapping[str, Sequence[Meaning]], schema: TableNames) -> dict[str, bool]:
    """The covariates whose categories the rules know, and whether each is to be used.

    Two columns of organisms may disagree about a subject, so of those with values of one sort, only the fullest is.
    """
    groups = rules.vocabulary.groups
    names = {covariate: {each.name for each in found if each.name} for covariate, found in meanings.items()}
    taken: set[str] = set()
    used = {}
    for covariate in sorted(names, key=lambda covariate: -len(names[covariate])):
        if _is_chance(schema.categorical[covariate], meanings[covariate]):
            continue
        tops = {top for name in names[covariate] for top in groups.tops(name)}
        used[covariate] = taken.isdisjoint(tops) and not _is_about_another(rules, covariate, names[covariate])
        taken |= tops if used[covariate] else set()
    return used


def _is_chance(labels: Sequence[str], meanings: Sequence[Meaning]) -> bool:
    found = [(label, meaning.name) for label, meaning in zip(labels, meanings, strict=True) if meaning.name]
    if any(not is_code(words_of(label)) or key_of(label) == key_of(name) for label, name in found):
        return False
    return not found or len(found) < _LEAST_SHARE_OF_CODES * len(labels)


def _is_about_another(rules: Rules, covariate: str, names: set[str]) -> bool:
    words = words_of(re.sub("(?<=[a-z])(?=[A-Z])", " ", covariate))
    return any(
        not spelling.not_columns.isdisjoint(words) and not names.isdisjoint(rules.vocabulary.groups.within(spelling.of))
        for spelling in rules.vocabulary.spellings
    )
