"""Flags in a finished sentence, found by their look. For messages that are not yet a `Notice`: write no new ones.

`worded` changes nothing in quotes. So quote the user's own text with `!r` or `listed`, or pass it through `bare`.
"""

import re

from trynext.messages.audience import Audience, present_audience
from trynext.messages.notice import Notice, joined
from trynext.messages.setting import Setting

_KEPT = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`[^`]*`|(?:^ *trynext|\bdask worker) .*"""
_FLAG = r"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)(?: (svg|\d[\d.e-]*(?<=\d)))?"


def either(for_command: str, for_python: str) -> str:
    return for_python if present_audience() is Audience.PYTHON else for_command


def bare(text: object) -> str:
    """The user's text without quotes, unless `worded` could then take part of it for a flag or a quotation."""
    return repr(str(text)) if re.search(r"""(?<![^\s(])--[a-z]|(?<!\w)['"]|`""", str(text)) else str(text)


def worded(message: str) -> str:
    if isinstance(message, Notice) or "--" not in message:
        return message
    figures: list[object] = []
    end = 0
    for found in re.finditer(f"{_KEPT}|{_FLAG}", message, flags=re.MULTILINE):
        if found[1]:
            figures += [message[end : found.start()], Setting(found[1], found[2])]
            end = found.end()
    return joined([*figures, message[end:]])
