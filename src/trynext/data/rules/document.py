"""The keys that a set of rules may have, and what each holds."""

from collections.abc import Callable, Mapping
from typing import Any

from trynext.messages.errors import nearest

Document = dict[str, Any]
Where = tuple[str | int, ...]

LONGEST_NAME = 200


class Fault(Exception):
    """What is wrong with a set. `where` holds the set's place, and then the keys that lead to the fault."""

    def __init__(self, where: Where, cause: str) -> None:
        super().__init__(cause)
        self.where = where


def as_list(value: Any) -> list[Any]:
    """A single name may be written without brackets."""
    return value if isinstance(value, list) else [value]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_name(value: Any) -> bool:
    return _is_text(value) and len(value) <= LONGEST_NAME


def _is_level(value: Any) -> bool:
    return _is_name(value) or (type(value) in (int, float) and abs(value) < 1e100)


def _some(holds: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: value != [] and all(map(holds, as_list(value)))


def _table(holds: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and bool(value) and all(_is_name(k) and holds(value[k]) for k in value)


_Shape = tuple[Callable[[Any], bool], str]
_TEXT: _Shape = (_is_text, "text in quotes")
_NAMES: _Shape = (_some(_is_name), 'one or more names in quotes, such as ["a", "b"]')
_ORDER: _Shape = (_some(_some(_is_name)), 'names in quotes, with any ties in inner lists, such as ["a", ["b", "c"]]')
_SECTION: _Shape = (lambda value: isinstance(value, dict), "a section, with its name in brackets on a line above")
_BLOCKS: _Shape = (
    lambda value: isinstance(value, list) and all(isinstance(block, dict) for block in value),
    "blocks that each start with its name in double brackets, such as [[rule]]",
)
_SECTIONS = ("names", "groups", "ambiguous")
_TOP: dict[str, _Shape] = {
    "include": (_some(_is_text), _NAMES[1]),
    "notice": _TEXT,
    "levels": (lambda value: _some(_is_level)(value) and len(as_list(value)) > 1, "two or more levels, worst first"),
    "broad": _NAMES,
    "prefer": _ORDER,
    **dict.fromkeys(_SECTIONS, _SECTION),
    **dict.fromkeys(("spelling", "rule"), _BLOCKS),
}
_SPELLING: dict[str, _Shape] = {
    **dict.fromkeys(("of", "ignore", "narrow", "unless", "endings", "not_columns"), _NAMES),
    "initials": (lambda value: isinstance(value, bool), "true or false"),
    "alike": (
        _table(lambda value: isinstance(value, str) and len(value) <= LONGEST_NAME),
        'letters and what they count as, such as { ph = "f" }',
    ),
}
_RULE: dict[str, _Shape] = {
    **dict.fromkeys(("among", "unless_among", "never", "fails", "except", "allow"), _NAMES),
    "tried": (_table(_some(_is_level)), 'treatments with their levels, such as { a = "S", b = ["I", "R"] }'),
    "implies": (_table(_is_level), 'treatments with one level each, such as { a = "S" }'),
    "prefer": _ORDER,
    "because": _TEXT,
    "source": _TEXT,
}


def check_shape(document: Document, place: int) -> None:
    _check_keys(document, _TOP, (place,))
    for section in _SECTIONS:
        for name, others in document.get(section, {}).items():
            where = (place, section, name)
            if not _is_name(name):
                raise Fault(where, f"A name must have 1 to {LONGEST_NAME} characters.")
            if name in ("include", "prefer", "notice"):
                raise Fault(where, f"{name!r} belongs at the top of the file, above [{section}].")
            if not _NAMES[0](others) and (section, others) != ("names", []):
                hint = " Put a name that has a dot in quotes." * isinstance(others, dict)
                raise Fault(where, f"{name!r} should have {_NAMES[1]}.{hint}")
            if section == "ambiguous" and len(set(as_list(others))) < 2:
                raise Fault(where, f"{name!r} needs two or more meanings to be ambiguous.")
    for number, block in enumerate(document.get("spelling", [])):
        _check_keys(block, _SPELLING, (place, "spelling", number))
        if "of" not in block:
            raise Fault((place, "spelling", number), "This block needs 'of', the groups whose names it is about.")
        if any(len(new) > len(old) for old, new in block.get("alike", {}).items()):
            raise Fault(
                (place, "spelling", number, "alike"), "Letters can count only as no more letters than they are."
            )
    for number, block in enumerate(document.get("rule", [])):
        _check_rule(block, (place, "rule", number))


def _check_keys(table: Document, shapes: Mapping[str, _Shape], where: Where) -> None:
    for key, value in table.items():
        if key not in shapes:
            hint = "It belongs at the top of the file." if key in _TOP else nearest(key, shapes)
            raise Fault((*where, key), f"Unknown key {key!r}. {hint}")
        holds, wanted = shapes[key]
        if not holds(value):
            raise Fault((*where, key), f"{key!r} should be {wanted}.")


def _check_rule(rule: Document, where: Where) -> None:
    _check_keys(rule, _RULE, where)
    if "because" not in rule:
        raise Fault(where, "This rule needs 'because', a sentence that gives its reason.")
    if not rule.keys() & {"implies", "never", "fails", "allow", "prefer"}:
        raise Fault(where, "This rule does nothing. Give it 'implies', 'never', 'fails', 'allow' or 'prefer'.")
    for key in ("allow", "prefer"):
        if key in rule and "tried" in rule:
            raise Fault((*where, key), f"{key!r} cannot depend on 'tried'. Give it a rule of its own.")
