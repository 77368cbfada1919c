"""What a piece of text means, by the same rules in a file and on the command line."""

import math
import numbers
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress

from trynext.messages.errors import InputError

_INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\ufeff"
_UNSEEN = dict.fromkeys(map(ord, _INVISIBLE))
_PLAIN_MARKS = str.maketrans("‐‑‒–—−‘’“”", "------''\"\"")

# "None" is absent on purpose: it is an answer, as in "prior antibiotic: none".
MISSING_WORDS = frozenset(
    {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n"}
    | {"missing", "unknown", "not available", "not recorded"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!", "#field!", "#blocked!"}
)

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("day-first", "month-first", "year-first")

# Text that already starts with apostrophes gets one more, so that reading can always take exactly one away.
FORMULA_START = r"'*\s*[=+\-@＝＋－＠]"


def tidy(text: str) -> str:
    """Text as it is shown: without invisible characters or stray spaces."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_UNSEEN)).split())


def fold(text: str) -> str:
    """Text as it is compared: letter case, spacing, the style of dashes and quotes, and `1.0` or `1` do not count."""
    return whole(tidy(unicodedata.normalize("NFKC", text)).translate(_PLAIN_MARKS).casefold())


def unaccented(key: str) -> str:
    if key.isascii():
        return key
    letters = unicodedata.normalize("NFD", key.replace("ı", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def splits(text: str) -> list[tuple[str, str]]:
    """Every way to read `text` as NAME=VALUE, with the longest name first."""
    ways = [(text[: sign.start()].strip(), text[sign.end() :].strip()) for sign in re.finditer("=", text)]
    return [(name, value) for name, value in reversed(ways) if name]


def split_known(text: str, known: Container[str]) -> tuple[str, str] | None:
    """NAME=VALUE with the longest name that is among the `known` folded ones, since both sides may hold a `=`."""
    return next(((name, value) for name, value in splits(text) if fold(name) in known), None)


def wildcards(name: str) -> str | None:
    """A regular expression for folded text, valid in Python and Polars, if `name` holds `*` or `?`."""
    if "*" not in name and "?" not in name:
        return None
    signs = {"*": ".*", "?": "."}
    letters = re.sub(r"\*+", "*", fold(name))
    return (
        "^" + "".join(signs.get(each) or (f"\\{each}" if each in "\\.+()|[]{}^$" else each) for each in letters) + "$"
    )


def whole(text: str) -> str:
    """Drop the `.0` that programs add to whole numbers."""
    found = re.fullmatch(r"(-?[0-9]+)[.,]0{1,2}|(-?[0-9]+)\.0+", text)
    return (found[1] or found[2]) if found else text


def lookalikes(names: Iterable[str]) -> list[str]:
    """The names that differ from another only in the spaces and marks after a letter, as "E.coli" and "E. coli"."""
    by_letters: dict[str, list[str]] = {}
    for name in names:
        by_letters.setdefault(re.sub(r"(?<=[^\W\d])(?:[ ./_-]+(?=\w)|\.$)", "", fold(name)), []).append(name)
    return [name for alike in by_letters.values() if len(alike) > 1 for name in alike]


def positions(names: Iterable[str]) -> dict[str, int]:
    """Each name's place, by its folded form."""
    return {fold(name): place for place, name in enumerate(names)}


def number_text(number: float) -> str:
    """The shortest text that reads back as `number`."""
    return repr(float(number) + 0.0).removesuffix(".0")


def as_text(value: object) -> str:
    """A Python value as a file would hold it."""
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def number_pattern(decimal: str) -> str:
    """A regular expression, valid in Python and Polars, for a number with that decimal mark and any grouping."""
    mark, other = (r"\.", ",") if decimal == "point" else (",", r"\.")
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{3}})+|(?:[ '’][0-9]{{3}})+)"
    return rf"^[+\-−]?(?:(?:[0-9]+|{grouped})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+\-]?[0-9]+)?$"


def number_in(text: str, decimal: str) -> float | None:
    """The finite number that `text` is under one decimal mark, or None."""
    if not re.match(number_pattern(decimal), text):
        return None
    mark = DECIMAL_MARKS[decimal]
    number = float(re.sub(rf"[^0-9eE+\-{mark}]", "", text.replace("−", "-")).replace(",", "."))
    return number if math.isfinite(number) else None


def typed_number(value: object) -> float | None:
    """A number given by hand, or None. A decimal comma is accepted where it cannot be a thousands separator."""
    if isinstance(value, numbers.Real):
        with suppress(OverflowError):
            return float(value) if math.isfinite(value) else None
        return None
    text = tidy(unicodedata.normalize("NFKC", as_text(value)))
    point, comma = number_in(text, "point"), number_in(text, "comma")
    if "," in text and point is not None and comma is not None:
        raise InputError(f"{text!r} could be {number_text(point)} or {number_text(comma)}. Write it as one of those.")
    return comma if point is None else point


def meaning_of(value: object, known: Mapping[str, int]) -> int | None:
    """The place of a name among `known` folded ones. A number also matches the one other spelling of itself."""
    key = fold(as_text(value))
    if key in known:
        return known[key]
    number = number_in(key, "point")
    if number is None or re.match("0[0-9]", key):
        return None
    same = [
        place for name, place in known.items() if not re.match("0[0-9]", name) and number_in(name, "point") == number
    ]
    return same[0] if len(same) == 1 else None
