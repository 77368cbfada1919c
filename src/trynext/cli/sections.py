"""The sections of a command's help, with the flags that most users need first."""

from enum import StrEnum
from typing import Any

from typer.core import TyperCommand


class Section(StrEnum):
    COLUMNS = "Which column holds what"
    STOPPING = "When to stop"
    OUTCOMES = "What the outcomes mean"
    ROWS = "Choosing rows, dates, and merging names"
    LIMITS = "Costs, quotas, preference and combinations"
    FILE = "If the file is not read as it should be"
    METHOD = "The method"
    RUNNING = "Where the work runs"


class SectionedCommand(TyperCommand):
    """Typer heeds `rich_help_panel` only when Rich draws the help, which is slower and puts it in boxes."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *Section)}
        for parameter in self.get_params(ctx):
            own = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                sections[getattr(parameter, "rich_help_panel", None) or own].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
