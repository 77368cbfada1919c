"""A command's help, in sections."""

import re

import pytest
import typer

from trynext.cli.app import app
from trynext.cli.sections import Section

COMMANDS = typer.main.get_command(app).commands


def sections_in(printed):
    """The flags under each title."""
    _, *parts = re.split(r"^(\S.*):$", printed, flags=re.MULTILINE)
    flags = (re.findall(r"^  (?:-\w, )?(--[a-z-]+)", part, re.MULTILINE) for part in parts[1::2])
    return dict(zip(parts[::2], flags, strict=True))


def test_fit_leads_with_what_everyone_needs(command_line):
    sections = sections_in(command_line("fit --help"))
    assert list(sections)[:4] == ["Arguments", "Options", Section.COLUMNS, Section.STOPPING]
    assert sections["Options"] == ["--output", "--json", "--help"]
    assert sections[Section.STOPPING][0] == "--delta"
    assert max(map(len, sections.values())) < 10


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_is_listed_once(command_line, name):
    listed = [flag for flags in sections_in(command_line(f"{name} --help")).values() for flag in flags]
    flags = [flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag.startswith("--")]
    assert sorted(listed) == sorted([*flags, "--help"])
