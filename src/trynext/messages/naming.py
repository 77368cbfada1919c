"""A message names the flag on the command line, and the argument in Python.

Write every message with its flags, as in "Give --header-row 2". `InputError` and the results' warnings pass it
through `worded`, which in Python gives "Give header_row=2". Where the two differ by more than spelling, use `either`.

`worded` changes nothing in quotes. So quote the user's own text with `!r` or `listed`, or pass it through `bare`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)

# A flag that is repeated gives one argument in the plural.
PLURALS = {"cost": "costs", "quota": "quotas", "regimen": "regimens"}
_MAPPINGS = ("recode", "rename", "where")
_QUOTED = r"""'[^']*'|"[^"]*\""""
_FLAG = r"--([a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)"
_WORD = rf"""(?:{_QUOTED}|[^\s'"])+?(?=[.,;:)]*(?:\s|$))"""
# After a space, a plain word is the rest of the sentence, unless it is one of these choices.
_VALUE = rf"""(?:=| (?=(?:point|comma|susceptible)\b)| (?!--|[(`]|[a-z]+[.,;:)]*(?:\s|$)))({_WORD})"""
# Names from the data and whole commands stay as they are.
_KEPT = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`[^`]*`|(?:^ *trynext|\bdask worker) .*"""
_PARTS = rf"{_KEPT}|(?<![^\s(])(?P<flags>{_FLAG}{_VALUE}(?: {_FLAG}{_VALUE})*|{_FLAG})"


@contextmanager
def naming_flags() -> Iterator[None]:
    """Messages that are worded inside this block are for the command line."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def either(for_command: str, for_python: str) -> str:
    return for_command if _on_command_line.get() else for_python


def bare(text: object) -> str:
    """The user's text without quotes, unless `worded` could then take part of it for a flag or a quotation."""
    return repr(str(text)) if re.search(r"""(?<![^\s(])--[a-z]|(?<!\w)['"]|`""", str(text)) else str(text)


def worded(message: str) -> str:
    """The message with its flags, or in Python with the arguments that they stand for."""
    if "--" not in message or _on_command_line.get():
        return message
    return re.sub(_PARTS, _in_python, message, flags=re.MULTILINE)


def _in_python(part: re.Match[str]) -> str:
    if not part["flags"]:
        return part[0]
    given: dict[str, list[str]] = {}
    for flag, value in re.findall(_FLAG + _VALUE, part[0]):
        given.setdefault(flag.replace("-", "_"), []).append(re.sub(_QUOTED, lambda found: found[0][1:-1], value))
    if given:
        return ", ".join(f"{name}={_literal(name, values)}" for name, values in given.items())
    name = part[0].removeprefix("--").replace("-", "_")
    name = PLURALS.get(name, name)
    # Many names are ordinary words, so they are marked, except in Python's own idiom "delta must be".
    return name if part.string.startswith(" must ", part.end()) else f"`{name}`"


def _literal(name: str, values: list[str]) -> str:
    if name in _MAPPINGS:
        return repr(dict(value.rpartition("=")[::2] for value in values))
    text = ",".join(values)
    return text if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?", text) else repr(text)
