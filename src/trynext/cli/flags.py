"""Declaring the flags that several commands share, and taking apart what is typed after them."""

import functools
import inspect
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.sections import Section
from trynext.data.cells.text import fold, split_known, splits
from trynext.messages.errors import InputError

Command = Callable[..., None]


def flag(metavar: str, explanation: str, section: Section | None = None) -> Any:
    return typer.Option(metavar=metavar, help=explanation, rich_help_panel=section)


def output_flag(metavar: str, explanation: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=explanation)


DataArgument = Annotated[
    Path, typer.Argument(metavar="DATA", help="A log or a table of past results, or - for standard input.")
]
PolicyArgument = Annotated[Path, typer.Argument(metavar="POLICY", help="A file that `trynext fit` wrote.")]
GivenFlag = Annotated[
    list[str] | None,
    flag("COLUMN=VALUE", "One of the subject's covariates; repeat for each. Leave out one that is not known."),
]
GuidelineFlag = Annotated[Path | None, flag("FILE", "The guideline in use, as a table. It becomes a baseline.")]
ExcludeFlag = Annotated[list[str] | None, flag("TREATMENT", "A treatment that is ruled out; repeat for each.")]


def flag_group(name: str, collect: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the flags in `collect`'s signature, and pass it `collect`'s result as the argument `name`."""
    flags = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(collect).parameters.values()]

    def decorate(command: Command) -> Command:
        own = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(command).parameters.values() if p.name != name]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            collected = collect(**{p.name: arguments.pop(p.name) for p in flags})
            command(**arguments, **{name: collected})

        run.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + flags}
        return run

    return decorate


def pairs(values: Iterable[str] | None, option: str, known: Container[str] = ()) -> dict[str, str]:
    """Repeated NAME=VALUE flags by name. A name is the longest `known` folded one, or ends at the first `=`."""
    return distinct((split_known(text, known) or ways(text, option)[-1] for text in values or ()), option)


def distinct(given: Iterable[tuple[str, str]], option: str) -> dict[str, str]:
    found: dict[str, tuple[str, str]] = {}
    for name, value in given:
        _, earlier = found.setdefault(fold(name), (name, value))
        if fold(earlier) != fold(value):
            raise InputError(f"{option} gives {name!r} twice, as {earlier!r} and as {value!r}. Keep one.")
    return dict(found.values())


def ways(text: str, option: str) -> list[tuple[str, str]]:
    """The ways to read a flag's value as NAME=VALUE, with the longest name first."""
    if not (found := splits(text)):
        raise InputError(f"{option} takes NAME=VALUE, but has {text!r}.")
    return found


def number_list(text: str, option: str, example: str) -> list[float]:
    from trynext.data.options import split_list

    items = split_list(text, option)
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(f"{option} takes numbers between commas, such as {example}, not {text!r}.") from None
