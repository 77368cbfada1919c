"""Which names lie within which."""

from collections.abc import Iterable, Mapping


class Groups:
    def __init__(self) -> None:
        self.members: dict[str, set[str]] = {}
        self.parents: dict[str, set[str]] = {}
        self._above: dict[str, frozenset[str]] = {}
        self._below: dict[str, frozenset[str]] = {}

    def add(self, group: str, member: str) -> None:
        self.members.setdefault(group, set()).add(member)
        self.parents.setdefault(member, set()).add(group)
        self._above.clear()
        self._below.clear()

    def above(self, name: str) -> frozenset[str]:
        """The name, and every group that it lies within."""
        if name not in self._above:
            self._above[name] = _reached(name, self.parents)
        return self._above[name]

    def below(self, name: str) -> frozenset[str]:
        """The name, and everything within it."""
        if name not in self._below:
            self._below[name] = _reached(name, self.members)
        return self._below[name]

    def within(self, names: Iterable[str]) -> frozenset[str]:
        return frozenset().union(*map(self.below, names))

    def tops(self, name: str) -> frozenset[str]:
        """The outermost groups of a name. Names that share one are values of the same sort."""
        return frozenset(each for each in self.above(name) if each not in self.parents)

    def wholly_in(self, name: str, names: frozenset[str]) -> bool:
        """A group within another, such as a genus, may have members that are not listed. Any other is just its list."""
        if not names.isdisjoint(self.above(name)):
            return True
        is_list = name in self.members and name not in self.parents
        return is_list and all(not names.isdisjoint(self.above(member)) for member in self.members[name])


def _reached(start: str, steps: Mapping[str, set[str]]) -> frozenset[str]:
    reached, waiting = {start}, [start]
    while waiting:
        for name in steps.get(waiting.pop(), ()):
            if name not in reached:
                reached.add(name)
                waiting.append(name)
    return frozenset(reached)
