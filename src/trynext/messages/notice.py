"""A warning or an error as a value: its kind, its figures, and its words for whoever reads it.

To add one, write its sentence for the command line, with a field for each figure:

    Notice(
        "The covariate {name!r} changes within {subjects}. Add it to --subject.",
        name=Name(column.name),
        subjects=Count(changed, "subject"),
    )

Append that to a list of warnings. For an error, `raise refusal(...)` takes the same arguments. Python then reads
`subject` for the flag, and the app its field's name. Only the sentence is searched for flags, so it is a literal and
never an f-string. A flag with a value is a `Setting` figure, and a figure may be another notice. Where an audience
needs another sentence, give it as `python=`, `app=` or `page=`.

A figure's type says what it could tell of a person, and `report/disclosure.py` judges it by that. A figure of any other
type, such as plain text or a number, keeps the whole notice off the report's page.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from string import Formatter
from typing import Any, Self

from trynext.messages.audience import Audience, present_audience
from trynext.messages.display import counted, percent, typed_percent
from trynext.messages.setting import FLAG, Setting


class Public(str):
    """Text that tells of nobody, such as a limit, a setting's value or a model's chance."""


class Name(str):
    """From the user's data: a column, a treatment, a category or a cell."""


@dataclass(frozen=True, init=False)
class Names:
    """Several of them. The first few are quoted, and the rest counted."""

    shown: tuple[str, ...]
    more: int

    def __init__(self, names: Iterable[object], most: int = 8) -> None:
        every = tuple(map(str, names))
        vars(self).update(shown=every[:most], more=len(every[most:]))

    def __str__(self) -> str:
        return ", ".join(map(repr, self.shown)) + (f" and {self.more:,} more" if self.more else "")


@dataclass(frozen=True)
class Count:
    """Of subjects, or of their rows or results. Give `among` if the reader could subtract it from that whole."""

    count: int
    noun: str = ""
    among: int | None = None

    def __str__(self) -> str:
        return counted(self.count, self.noun) if self.noun else f"{self.count:,}"


class Few(Count):
    """Too few to rely on. The page puts a round limit in its place, so give it `page="Fewer than {...} ..."`."""


@dataclass(frozen=True)
class Share:
    """Of `among` subjects, in percent. As `{share:g}` it is a fraction to type, but in the app a percentage still."""

    share: float
    among: float | None = None

    def __str__(self) -> str:
        return percent(self.share)


@dataclass(frozen=True)
class Observed:
    """A rate with its base, as in "40% of the 120". The page rounds both, and bounds a side that is small."""

    share: float
    among: float

    def __str__(self) -> str:
        return f"{percent(self.share)} of the {self.among:,.0f}"


# Gives what may stand for a figure, or raises.
Judge = Callable[[object], object]


class Notice(str):
    """As a `str`, it is its words for the audience that was present when it was made, and it compares as those.

    `kind` is the sentence with its fields, so a constant can name it. Text that is built from a notice is no notice.
    """

    kind: str
    figures: dict[str, Any]
    _sentences: dict[str, str]

    def __new__(cls, kind: str, /, *, python: str = "", app: str = "", page: str = "", **figures: object) -> Self:
        state = {"kind": kind, "figures": figures, "_sentences": {"python": python, "app": app, "page": page}}
        return _made(cls, _made(cls, "", state).words(), state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (type(self), str(self), vars(self))

    def replace_figures(self, **figures: Any) -> Self:
        """The same kind, worded for the present audience."""
        return type(self)(self.kind, **self._sentences, **self.figures | figures)

    def words(self, audience: Audience | None = None, judge: Judge | None = None) -> str:
        """With a `judge` they are for the report's page, and each figure goes through it."""
        audience, words = audience or present_audience(), ""
        for part, following in pairwise([*self._parts(audience, judge), ""]):
            if isinstance(part, str):
                words += part
            elif audience is Audience.PYTHON and part.value is None and str(following).startswith(" must "):
                words += part.argument
            else:
                name = part.words(audience)
                opens_sentence = audience is Audience.APP and (not words or words.endswith(". "))
                words += name[0].upper() + name[1:] if opens_sentence else name
        return words

    def _parts(self, audience: Audience, judge: Judge | None) -> Iterator[str | Setting]:
        sentence = (judge and self._sentences["page"]) or self._sentences.get(audience.value) or self.kind
        for own, field, spec, conversion in _parsed(sentence):
            yield from own
            if field is None:
                continue
            figure = self.figures[field]
            if isinstance(figure, Notice):
                yield from figure._parts(audience, judge)
                continue
            if judge and (judged := judge(figure)) is not figure:
                yield str(judged)
            elif isinstance(figure, Setting):
                yield figure
            elif isinstance(figure, Share) and spec:
                yield typed_percent(figure.share) if audience is Audience.APP else format(figure.share, spec)
            else:
                yield format(repr(figure) if conversion else figure, spec or "")


def joined(parts: Iterable[object], separator: str = "") -> Notice:
    """Several figures or notices as one, where `str.join` would leave only their words."""
    figures: dict[str, Any] = {f"part{place}": part for place, part in enumerate(parts)}
    between = separator if isinstance(separator, Notice) else Public(separator)
    return Notice("{between}".join(f"{{{name}}}" for name in figures), between=between, **figures)


def settings_to_paste(settings: Iterable[Setting]) -> Notice:
    return joined(settings, Notice(" ", python=", ", app=" and "))


def _made(cls: type[Notice], words: str, state: dict[str, Any]) -> Any:
    notice = str.__new__(cls, words)
    vars(notice).update(state)
    return notice


@lru_cache(maxsize=1024)
def _parsed(sentence: str) -> list[tuple[list[str | Setting], str | None, str | None, str | None]]:
    return [
        ([Setting(part) if place % 2 else part for place, part in enumerate(FLAG.split(text)) if part], name, spec, how)
        for text, name, spec, how in Formatter().parse(sentence)
    ]
