"""The `trynext` command."""

import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Annotated, NoReturn, TextIO

import typer

from trynext import __version__
from trynext.cli.sections import SectionedCommand
from trynext.messages.audience import Audience, speaking_to
from trynext.messages.display import printable
from trynext.messages.errors import InputError
from trynext.runtime.compiled import LateKernel

_COMMANDS = (
    *("demo", "app", "check", "fit", "next", "tree", "protocol"),
    *("evaluate", "compare", "certify", "sensitivity", "report"),
    *("rules", "simulate", "mimic", "reproduce"),
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in _COMMANDS:
    app.command(_name, cls=SectionedCommand)(import_module(f"trynext.cli.commands.{_name}").command)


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


@speaking_to(Audience.COMMAND)
def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # Files and pipes get UTF-8. A console in a legacy code page must not turn a Greek letter into a crash.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    LateKernel.put_off_loading()
    try:
        try:
            app(arguments, prog_name="trynext")
        finally:
            # What is still in the buffer could otherwise fail when nobody is left to say so.
            if sys.stdout:
                sys.stdout.flush()
    except InputError as error:
        _fail(error)
    except MemoryError:
        _fail("There is not enough memory. Choose fewer rows with --where, or fewer treatments with --treatments.")
    except OSError as error:
        if error.filename is None:
            _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        _fail(f"Cannot {f'use {error.filename}' if error.filename else 'finish'}: {error.strerror or error}.")


def _fail(message: object) -> NoReturn:
    try:
        print(f"Error: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)
    sys.exit(2)


def _discard(stream: TextIO) -> None:
    """Python flushes once more at exit, and would print that failure."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
