"""The `trynext` command."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from trynext import __version__
from trynext.cli.output import printable
from trynext.compiled import LateKernel
from trynext.errors import InputError

_COMMANDS = (
    *("demo", "check", "fit", "next", "tree"),
    *("evaluate", "compare", "certify", "sensitivity", "report"),
    *("simulate", "mimic", "reproduce"),
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in _COMMANDS:
    app.command(_name)(import_module(f"trynext.cli.commands.{_name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"trynext {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn from past cases what to try next and when to stop. Start with `trynext demo`."""


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page must not turn a Greek letter into a crash.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    LateKernel.put_off_loading()
    try:
        app(arguments, prog_name="trynext")
    except InputError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
