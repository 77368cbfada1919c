"""A panel and a log written to a folder, with the commands that read them."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from trynext.data.write import csv_text
from trynext.messages.display import counted
from trynext.runtime.files import check_output, write_files

PANEL, LOG = "panel.csv", "log.csv"


class Account(Protocol):
    """Says where the tables came from, as text in its `str`."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Written:
    account: Account
    folder: Path
    rows: dict[str, int]
    commands: dict[str, str]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.account.warnings

    def to_dict(self) -> dict[str, Any]:
        files = {Path(name).stem: {"path": str(self.folder / name), "rows": rows} for name, rows in self.rows.items()}
        return {**self.account.to_dict(), **files, "commands": self.commands}

    def __str__(self) -> str:
        files = " and ".join(f"{self.folder / name} ({counted(rows, 'row')})" for name, rows in self.rows.items())
        return "\n  ".join([f"{self.account}\n\nWrote {files}. To read them:", *self.commands.values()])


def check_folder(folder: Path) -> None:
    for name in (PANEL, LOG):
        check_output(folder / name)


def write_tables(
    account: Account,
    folder: Path,
    panel: pl.DataFrame,
    log: pl.DataFrame,
    flags: Sequence[str],
    panel_flags: Sequence[str] = (),
    log_flags: Sequence[str] = (),
) -> Written:
    """Write both tables or neither. `flags` are the data flags that read both, and the others are for one."""
    write_files({folder / PANEL: csv_text(panel), folder / LOG: csv_text(log)})
    commands = {
        "check": ["check", str(folder / PANEL), *flags, *panel_flags],
        "fit": ["fit", str(folder / LOG), *flags, *log_flags, "-o", str(folder / "policy.trynext")],
    }
    typed = {name: shlex.join(["trynext", *arguments]) for name, arguments in commands.items()}
    return Written(account, folder, {PANEL: panel.height, LOG: log.height}, typed)
