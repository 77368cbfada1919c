"""One rule, in the rules' own names."""

from dataclasses import dataclass

from trynext.data.rules.groups import Groups


@dataclass(frozen=True)
class Rule:
    """`origin` names the rule's set, and `precedence` is that set's place: the higher wins.

    `fails` in a file is both `never` and `implies` here, and `excepted` is the file's `except`.
    """

    because: str
    source: str
    origin: str
    precedence: int
    among: frozenset[str] = frozenset()
    unless_among: frozenset[str] = frozenset()
    tried: tuple[tuple[str, tuple[str, ...]], ...] = ()
    implies: tuple[tuple[str, str], ...] = ()
    never: frozenset[str] = frozenset()
    allow: frozenset[str] = frozenset()
    excepted: frozenset[str] = frozenset()
    prefer: tuple[frozenset[str], ...] = ()

    def takes_in(self, name: str, groups: Groups) -> bool:
        """Whether `among` has all that goes by this name."""
        return groups.wholly_in(name, self.among)

    def leaves_out(self, name: str, groups: Groups) -> bool:
        if not self.unless_among:
            return False
        partly = bool(self.among) and not groups.below(name).isdisjoint(groups.within(self.unless_among))
        return partly or groups.wholly_in(name, self.unless_among)
