"""The examples in the README and the docs work, and their links lead somewhere.

A page's `python` blocks and the `$ ` lines of its `console` blocks run in order, in one empty folder. Each must
succeed. The output that a page shows is not compared. What cannot run there stands in an `sh` block.
"""

import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from trynext.cli.app import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# A prompt, its lines continued by backslashes, and the here-document that it may open.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*(?:.*<<'?(\w+)'?.*\n(?:.*\n)*?\2$|.*))", re.MULTILINE)
LITERAL = re.compile(r"""'[^']*'|"[^"$`]*\"""")
NEEDS_SHELL = re.compile(r"[|&;<>$`*?~(){}#]")


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def run_command(command):
    """Plain calls of trynext run in this process, which saves loading the library each time."""
    if not command.startswith("trynext ") or NEEDS_SHELL.search(LITERAL.sub("", command)):
        return subprocess.run(["bash", "-o", "pipefail", "-c", command], stdin=subprocess.DEVNULL).returncode
    with pytest.raises(SystemExit) as ended:
        main(shlex.split(command.replace("\\\n", ""))[1:])
    return ended.value.code


def run_examples(page):
    names = {"__name__": "__main__"}
    for block in (token for token in parse(page) if token.type == "fence"):
        if block.info == "python":
            # The padding makes a traceback show the page's own lines.
            exec(compile("\n" * (block.map[0] + 1) + block.content, page, "exec"), names)
        elif block.info == "console":
            for command, _ in COMMAND.findall(block.content):
                print(f"$ {command}")
                assert not run_command(command), f"{page.name}: `{command}` failed"


def anchors(page):
    tokens = parse(page)
    headings = (tokens[place + 1].content for place, token in enumerate(tokens) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    inline = (child for token in parse(page) for child in token.children or ())
    for link in filter(None, (token.attrGet("href") or token.attrGet("src") for token in inline)):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        anchor = unquote(address.fragment) if target.suffix == ".md" else ""
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    return tmp_path


@each_page
def test_the_examples_run(page, folder):
    run_examples(page)


@each_page
def test_the_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_examples_run_in_order_and_a_failure_is_noticed(folder):
    page = folder / "page.md"
    page.write_text(
        "```sh\n$ false\n```\n"
        "```console\n$ cat > one.txt <<'END'\n1\nEND\n$ trynext \\\n    --version\nfalse\n```\n"
        "```python\nnumber = int(open('one.txt').readline())\n```\n"
        "```python\nassert number == 1\n```\n"
        "```console\n$ trynext absent\n```\n"
    )
    with pytest.raises(AssertionError, match="`trynext absent` failed"):
        run_examples(page)


def test_a_missing_file_or_heading_is_noticed(folder):
    page = folder / "page.md"
    page.write_text("# The `δ`, again\n[a](#the-δ-again) [b](page.md#gone) ![c](gone.png) `[d](code)`")
    assert list(broken_links(page)) == ["page.md#gone", "gone.png"]
