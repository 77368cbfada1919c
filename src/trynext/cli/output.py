"""Results to standard output, warnings to standard error."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any, Protocol

import typer

from trynext.messages.display import printable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


class Result(Protocol):
    """Its `str` is the text for a person, without the warnings."""

    def to_dict(self) -> dict[str, Any]: ...


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def show(result: Result, as_json: bool, more_keys: dict[str, Any] | None = None) -> None:
    warn(getattr(result, "warnings", ()))
    print(json.dumps(result.to_dict() | (more_keys or {}), allow_nan=False) if as_json else printable(result))
