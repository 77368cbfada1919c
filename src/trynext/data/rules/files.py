"""From names and paths to the sets' documents, with what they include, and from a fault back to its line."""

import os
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from trynext.data.rules.document import Document, Fault, Where, as_list, check_shape
from trynext.messages.errors import InputError, nearest, unknown
from trynext.runtime.files import at_home

BUILT_IN = ("antibiotics", "bloodstream", "urinary")

_MOST_BYTES = 2_000_000
_DEEPEST_INCLUDE = 20


@dataclass(frozen=True)
class RulesText:
    """A set that is not on disk, such as an upload. It may include only built-in sets, so it opens no file."""

    name: str
    text: str | bytes


Source = str | os.PathLike[str] | RulesText


@dataclass(frozen=True)
class SetFile:
    name: str
    text: str
    document: Document

    def error(self, fault: Fault) -> InputError:
        return InputError(f"The rules in {self.name!r}, line {_line(self.text, fault.where[1:])}: {fault}")


def built_in_text(name: str) -> str:
    """A built-in set as it is written, which loads as a file."""
    if name.casefold() not in BUILT_IN:
        raise unknown("set of rules", name, BUILT_IN)
    return (Path(__file__).with_name("sets") / f"{name.casefold()}.toml").read_text(encoding="utf-8")


def read_sets(sources: Iterable[Source]) -> list[SetFile]:
    """The sets in order, each after those that it includes. None comes twice."""
    sets: dict[str | Path | RulesText, SetFile] = {}
    for source in sources:
        if not isinstance(source, str | os.PathLike | RulesText):
            raise InputError(f"Give rules as the name of a built-in set or the path of a file, not as {source!r}.")
        _add(_located(source, Path()), sets, ())
    return list(sets.values())


def _located(source: Source, folder: Path) -> str | Path | RulesText:
    if isinstance(source, RulesText):
        return source
    if isinstance(source, str) and source.casefold() in BUILT_IN:
        return source.casefold()
    path = folder / at_home(source)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file fails on too long a name)
        raise InputError(f"{os.fspath(source)!r} is no file, and no built-in set of rules. {nearest(source, BUILT_IN)}")
    return path.resolve()


def _add(
    source: str | Path | RulesText, sets: dict[str | Path | RulesText, SetFile], includers: Sequence[object]
) -> None:
    if source in sets:
        return
    file = _parsed(source)
    try:
        check_shape(file.document, 0)
        for name in as_list(file.document.pop("include", [])):
            _add(_included(name, source, includers), sets, (*includers, source))
    except Fault as fault:
        raise file.error(fault) from None
    sets[source] = file


def _included(name: str, source: str | Path | RulesText, includers: Sequence[object]) -> str | Path | RulesText:
    where = (0, "include")
    if not isinstance(source, Path) and name.casefold() not in BUILT_IN:
        raise Fault(where, f"Only a built-in set can be included here, and not {name!r}. {nearest(name, BUILT_IN)}")
    try:
        included = _located(name, source.parent if isinstance(source, Path) else Path())
    except InputError as error:
        raise Fault(where, str(error)) from None
    if included in (*includers, source) or len(includers) > _DEEPEST_INCLUDE:
        raise Fault(where, f"Including {name!r} goes round in a circle.")
    return included


def _parsed(source: str | Path | RulesText) -> SetFile:
    name = source if isinstance(source, str) else source.name
    try:
        content = _content(source)
        if len(content) > _MOST_BYTES:
            raise InputError(f"{name!r} has over {_MOST_BYTES // 10**6} MB, which is too much for a file of rules.")
        text = (content if isinstance(content, str) else content.decode()).removeprefix("\ufeff")
        return SetFile(name, text, tomllib.loads(text))
    except OSError as error:
        raise InputError(f"The rules in {name!r} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"The rules in {name!r}, line {line}: This is not UTF-8 text. Save it as that.") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        line = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(text.splitlines())
        raise InputError(f"The rules in {name!r}, line {line}: This is not valid TOML. {cause}.") from None
    except RecursionError:
        raise InputError(f"The rules in {name!r} have lists that nest too deeply.") from None


def _content(source: str | Path | RulesText) -> str | bytes:
    if isinstance(source, Path):
        with source.open("rb") as file:
            return file.read(_MOST_BYTES + 1)
    return built_in_text(source) if isinstance(source, str) else source.text


def _line(text: str, where: Where) -> int:
    """tomllib keeps no positions, so look for each key in turn, from where the one before it was found."""
    lines = text.split("\n")
    at = 0
    for before, step in zip((None, *where), where, strict=False):
        if isinstance(step, int):
            patterns, skip = [rf"^\s*\[\[\s*{before}\s*\]\]"], step
        else:
            word = re.escape(step)
            patterns, skip = [rf"""^\s*(?:\[+\s*)?["']?{word}["']?\s*[=\].]""", rf"""^[^#]*["']{word}["']"""], 0
        found = [number for number in range(at, len(lines)) if any(re.match(each, lines[number]) for each in patterns)]
        if isinstance(step, str) and (before is None or before in ("names", "groups", "ambiguous")):
            found = [number for number in found if re.match(patterns[0], lines[number])] or found
        at = found[skip] if skip < len(found) else at
    return at + 1
