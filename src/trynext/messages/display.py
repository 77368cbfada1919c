"""How results show themselves: as text in a terminal, and as tables in a notebook."""

import math
import re
from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[object]]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Names come from files, and a terminal or a browser would act on the control characters in them."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def percent(share: float) -> str:
    """A chance in whole percent that never rounds to a certainty it does not have."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.99 < share < 1 else f"{share:.0%}"


def typed_percent(share: float) -> str:
    """A share that the user gave or is to give, with all its digits."""
    return f"{100 * share:g}%"


def amount(number: float, decimals: int | None = None) -> str:
    """A measurement as it was given, or with so many digits after the point."""
    return f"{number + 0.0:.15g}" if decimals is None else f"{number:z.{decimals}f}"


def amount_style(size: float, digits: int = 3, fewest: int = 0) -> str:
    """A format that shows so many digits of an amount of this size, with at least `fewest` after the point."""
    places = digits - 1 - math.floor(math.log10(abs(size) or 1))
    return f",.{max(places, fewest)}f" if -9 < places < 9 else f".{digits}g"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(items: Sequence[str], conjunction: str = "and") -> str:
    """A list as a sentence has it: a, b and c."""
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def text_table(header: Sequence[str], rows: Rows) -> str:
    """Columns two spaces apart: the first to the left, the others to the right."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


def html_table(header: Sequence[str], rows: Rows, caption: str = "", notes: Sequence[str] = ()) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(printable(cell))}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    above = f"<p>{escape(printable(caption))}</p>" if caption else ""
    # The classes keep a notebook from typesetting the text between two dollar signs.
    below = "".join(f"<p>{escape(printable(note))}</p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table}{below}</div>'
