"""The examples in the README and the docs work and print what the pages show, and their links lead somewhere.

A page's `python` blocks and the `$ ` lines of its `console` blocks run in order, in one empty folder. Each must
succeed, unless the page shows its `Error:` or an offer. What cannot run there stands in an `sh` block.

The lines under a command, or a `text` block straight after a `python` block, must be what it prints, warnings included.
A line of `...` stands for any lines. Numbers may differ, since they come from sampling, except after the commands in
`EXACT`. With `--refresh-outputs`, a page gets today's numbers, while other differences still fail.
"""

import io
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from itertools import permutations
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

import trynext
from trynext.cli.app import main
from trynext.runtime.compiled import CompileNote

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)).removeprefix("docs/"))

# A prompt, its lines continued by backslashes, and the here-document that it may open.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*(?:.*<<'?(\w+)'?.*\n(?:.*\n)*?\2$|.*))\n", re.MULTILINE)
LITERAL = re.compile(r"""'[^']*'|"[^"$`]*\"""")
NEEDS_SHELL = re.compile(r"[|&;<>$`*?~(){}#]")
EXACT = ("trynext check", "trynext fit", "trynext simulate")
# Not the digits of a name, such as t1.
NUMBER = re.compile(r"(?<![\w.])[-+<>]?\d+(?:[.,]\d+)*")


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def run_command(command, expected_status):
    """What it prints. Plain calls of trynext run in this process, which saves loading the library each time."""
    if not command.startswith("trynext ") or NEEDS_SHELL.search(LITERAL.sub("", command)):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(["bash", "-o", "pipefail", "-c", command], encoding="utf-8", **streams)
        status, printed = done.returncode, done.stdout
    else:
        with redirect_stdout(io.StringIO()) as stream, redirect_stderr(stream), pytest.raises(SystemExit) as ended:
            main(shlex.split(command.replace("\\\n", ""))[1:])
        status, printed = ended.value.code, stream.getvalue()
    # After the demo, whichever command next had to compile would say so.
    CompileNote.always = False
    assert (status or 0) == expected_status, f"`{command}` ended with status {status}:\n{printed}"
    return printed


def run_examples(page, names):
    """For each shown output: its first line's place in the page, its text, the real text, and the command."""
    tokens = parse(page)
    for block, following in zip(tokens, [*tokens[1:], None], strict=True):
        if block.info == "python":
            with redirect_stdout(io.StringIO()) as stream:
                # The padding makes a traceback show the page's own lines.
                exec(compile("\n" * (block.map[0] + 1) + block.content, page, "exec"), names)
            if following and following.info == "text":
                yield following.map[0] + 1, following.content, stream.getvalue(), "python"
        elif block.info == "console":
            for command in COMMAND.finditer(block.content):
                shown = re.split(r"(?m)^\$ ", block.content[command.end() :])[0]
                printed = run_command(command[1], 2 if shown.startswith(("Error:", "This is a guess")) else 0)
                if shown:
                    yield block.map[0] + 1 + block.content.count("\n", 0, command.end()), shown, printed, command[1]


def refreshed(shown, printed, exact):
    """The shown lines as they are printed now, or None if the two differ in more than they may."""

    def essence(line):
        return " ".join((line if exact else NUMBER.sub("0", line)).split()) + "\n"

    lines, real = shown.splitlines(), printed.splitlines()
    text = "".join(map(essence, real))
    pattern = "".join(r"((?:.*\n)*?)" if line == "..." else f"({re.escape(essence(line))})" for line in lines)
    if found := re.fullmatch(pattern, text):
        places = (text.count("\n", 0, found.start(group + 1)) for group in range(len(lines)))
        return [line if line == "..." else real[place].rstrip() for line, place in zip(lines, places, strict=True)]
    return None


def stale_outputs(page, refresh=False):
    lines, stale = page.read_text(encoding="utf-8").splitlines(keepends=True), []
    for start, shown, printed, command in run_examples(page, {"__name__": "__main__"}):
        now = refreshed(shown, printed, exact=command.startswith(EXACT) and not refresh)
        if now is None:
            stale.append(f"{page.name}, line {start + 1}, shows:\n{shown}\nBut `{command}` prints:\n{printed}")
        else:
            lines[start : start + len(now)] = [f"{line}\n" for line in now]
    if refresh:
        page.write_text("".join(lines), encoding="utf-8")
    return stale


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


def section(page, heading):
    return (ROOT / "docs" / page).read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]


def tables(text):
    """Each table's rows of cells, without its header."""
    found = re.findall(r"(?m)(?:^\|.*\n)+", text)
    return [[row.strip("| ").split(" | ") for row in table.splitlines()[2:]] for table in found]


def keys(value):
    if isinstance(value, dict):
        return set(value) | keys(list(value.values()))
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    return tmp_path


@pytest.mark.slow
@each_page
def test_the_examples_run(page, folder, request):
    if stale := stale_outputs(page, request.config.getoption("--refresh-outputs")):
        pytest.fail("\n".join(stale), pytrace=False)


@each_page
def test_the_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_the_search_worked_by_hand_is_right(folder):
    text = section("method.md", "A search worked by hand")
    kinds, stops, orders = tables(text)
    delta = float(re.search(r"Let δ be (\d\.\d+)", text)[1])
    subjects = [
        {name for name, cell in zip("ABC", cells, strict=True) if cell == "works"}
        for count, *cells in kinds
        for _ in range(int(count))
    ]
    page, names = folder / "page.md", {}
    page.write_text(text, encoding="utf-8")
    ((_, shown, printed, _),) = run_examples(page, names)
    assert refreshed(shown, printed, exact=True)
    policy = names["policy"]

    def left(failed):
        return [works for works in subjects if works.isdisjoint(failed)]

    def may_stop(failed):
        return sum(map(bool, left(failed))) <= delta * len(left(failed))

    for failed, *figures in stops:
        failed = failed.split(", ")
        count, helped = len(left(failed)), sum(map(bool, left(failed)))
        assert figures == [str(count), str(helped), f"{helped / count:.2f}", "yes" if may_stop(failed) else "no"]
        advice = policy.next(tried=dict.fromkeys(failed, "fails"))
        assert (advice.chance_of_better, advice.action == "stop") == (pytest.approx(helped / count), may_stop(failed))

    plans = [order[:2] if may_stop(order[:2]) else order for order in permutations("ABC")]
    trials = [[len(left(plan[:step])) for step in range(len(plan))] for plan in plans]
    means = [sum(counts) / len(subjects) for counts in trials]
    assert orders == [
        [", ".join(plan), " + ".join(map(str, counts)), f"{mean:.2f}"]
        for plan, counts, mean in zip(plans, trials, means, strict=True)
    ]
    assert policy.next().expected_trials == pytest.approx(min(means))
    assert policy.with_settings(planner="greedy").next().expected_trials == pytest.approx(means[0])


@pytest.mark.slow
def test_the_json_keys_are_documented(command_line):
    """Each command's own section names them, or a section to which it refers."""
    command_line("simulate -o held-out --world hospital --subjects 300 --seed 1")
    Path("gaps.csv").write_text(
        "subject,step,organism,treatment,outcome\n"
        + "".join(f"{n},1,E. coli,cefepime,S\n" for n in range(100))
        + "".join(f"{n},1,E. coli,cefepime,R\n{n},2,E. coli,meropenem,S\n" for n in range(100, 200))
        + "".join(f"{n},1,P. mirabilis,gentamicin,S\n" for n in range(200, 300))
    )
    covariates = "--covariates age_group,organism,ward"
    commands = {
        "simulate -o sim --world hospital --subjects 300": (),
        f"check sim/log.csv {covariates}": (),
        "check gaps.csv --covariates organism": (),
        f"check sim/panel.csv {covariates}": (),
        f"fit sim/log.csv {covariates} -o policy.trynext": ("check",),
        "certify policy.trynext held-out/panel.csv --max-miss 0.2 --by ward -o certified.trynext": (),
        "next policy.trynext --tried cefepime=R": (),
        "tree policy.trynext --max-depth 1": (),
        "evaluate policy.trynext held-out/panel.csv": (),
        "sensitivity policy.trynext held-out/panel.csv --alphas 2": (),
        f"compare sim/panel.csv {covariates} --model table --models '' --deltas '' --folds 2": ("evaluate",),
    }
    schema = trynext.HospitalWorld.schema
    from_data = {*schema.treatments, *schema.scale.levels, *schema.covariates, *sum(schema.categorical.values(), ())}
    undocumented = {}
    for command, others in commands.items():
        text = "".join(section("commands.md", name) for name in ("For every command", command.split()[0], *others))
        named = set(re.findall(r'[`"](\w+)(?=[`"])', text))
        if lacking := keys(json.loads(command_line(f"{command} --json"))) - from_data - named:
            undocumented[command] = lacking
    assert undocumented == {}


def test_the_citation_names_this_version_and_licence():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert {f"version: {trynext.__version__}", f"license: {project['license']}"} <= set(lines)


def test_examples_run_in_order_and_a_failure_is_noticed(folder):
    page = folder / "page.md"
    page.write_text(
        "```sh\n$ false\n```\n"
        "```console\n$ cat > one.txt <<'END'\n1\nEND\n$ trynext \\\n    --version\nfalse\n```\n"
        "```python\nnumber = int(open('one.txt').readline())\n```\n"
        "```python\nassert number == 1\n```\n"
        "```console\n$ trynext absent\n```\n"
    )
    with pytest.raises(AssertionError, match="`trynext absent` ended with status 2"):
        stale_outputs(page)


@pytest.mark.parametrize(
    ("shown", "exact", "agrees"),
    [
        ("Try t1: 9.5%\nStop.", False, True),
        ("Try t1: 9.5%\nStop.", True, False),
        ("...\nTry t1: 10%\n...", True, True),
        ("Try t2: 10%\nStop.", False, False),
        ("Try t1: 10%", False, False),
        ("Stop.\n...", False, False),
        ("...\nStop.\n...\nTry t1: 10%", False, False),
    ],
)
def test_a_shown_output_may_differ_only_in_numbers_and_marked_gaps(shown, exact, agrees):
    assert bool(refreshed(shown, "Try t1:  10%\nStop.\n", exact)) == agrees


def test_refreshing_changes_numbers_and_lists_the_rest(folder):
    page = folder / "page.md"
    text = (
        "```console\n$ seq 3\n...\n{}\n$ echo Stop\nTry\n```\n\n```python\nprint('ρ', 5)\n```\n\n```text\nρ {}\n```\n"
    )
    page.write_text(text.format(7, 8), encoding="utf-8")
    for refresh, numbers in ((False, (7, 8)), (True, (3, 5))):
        assert stale_outputs(page, refresh) == ["page.md, line 6, shows:\nTry\n\nBut `echo Stop` prints:\nStop\n"]
        assert page.read_text(encoding="utf-8") == text.format(*numbers)


def test_a_missing_file_or_heading_is_noticed(folder):
    page = folder / "page.md"
    page.write_text("# The `δ`, again\n[a](#the-δ-again) [b](page.md#gone) ![c](gone.png) `[d](code)`")
    assert list(broken_links(page)) == ["page.md#gone", "gone.png"]
