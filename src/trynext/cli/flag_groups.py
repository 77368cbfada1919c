"""Flags that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

Command = Callable[..., None]


def flag(metavar: str, explanation: str) -> Any:
    return typer.Option(metavar=metavar, help=explanation)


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
