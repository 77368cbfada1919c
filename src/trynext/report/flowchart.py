"""A policy's tree as a one-page flowchart, in SVG and in Graphviz's language."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from html import escape
from itertools import count

from trynext.messages.display import printable
from trynext.policy.tree import Tree
from trynext.report.outline import Exit, Step, odds, outline

_INK, _MUTED, _TRIAL = "#1c2733", "#566370", "#17507e"
# The fill and the border of each kind of exit.
_EXIT_COLOURS = {
    "risky": ("#fdf5e3", "#a86a00"),
    "best": ("#e6f3ec", "#2f7d57"),
    "stop": ("#f1f3f5", "#8a949e"),
    "cut": ("#ffffff", "#8a949e"),
}
_FONT, _LINE, _PADDING, _MARGIN, _INDENT, _GAP = 13, 16, 7, 16, 34, 32
_LONGEST_LINE = 44
_NOT_XML = re.compile(r"[\ud800-\udfff\ufffe\uffff]")


def svg(tree: Tree) -> str:
    """Trials run down the page and stops stand to their right. The worst outcome keeps to the left edge."""
    chart = outline(tree)
    drawing = _Drawing(chart.first)
    drawing.step(chart.first, _MARGIN)
    width = max(drawing.right + _MARGIN, 420)
    note = textwrap.wrap(chart.note, int((width - 2 * _MARGIN) / 6.8))
    drawing.text(note, _MARGIN, drawing.bottom + _LINE, f'fill="{_MUTED}" font-size="12"')
    height = drawing.bottom + _LINE * (len(note) + 1) + _MARGIN
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="{_FONT}">\n'
        "<title>What to try, and when to stop</title>\n"
        '<marker id="tip" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="7" markerHeight="7" orient="auto">'
        f'<path d="M0 0L6 3L0 6z" fill="{_MUTED}"/></marker>\n<rect width="100%" height="100%" fill="#fff"/>\n'
        + "\n".join(drawing.parts)
        + "\n</svg>\n"
    )


def dot(tree: Tree) -> str:
    """The same chart as `svg`, for Graphviz to lay out."""
    chart, numbers = outline(tree), count()
    lines = [
        "digraph protocol {",
        f'graph [fontname=Helvetica, fontsize=10, size="7.3,10", label={_quoted(chart.note, 70)}]',
        f'node [fontname=Helvetica, fontsize=11, shape=box, style="rounded,filled", fontcolor="{_INK}"]',
        f'edge [fontname=Helvetica, fontsize=10, color="{_MUTED}"]',
    ]

    def add(step: Step) -> int:
        own = next(numbers)
        label = _quoted(step.label)
        lines.append(f'{own} [label={label}, fillcolor="{_TRIAL}", color="{_TRIAL}", fontcolor=white]')
        for end in step.exits:
            (fill, border), other = _EXIT_COLOURS[end.kind], next(numbers)
            lines.append(f'{other} [label={_quoted(end.text, 22)}, fillcolor="{fill}", color="{border}"]')
            lines.append(f"{own} -> {other} [label={_quoted(_arrow_label(end))}]")
        for below in step.steps:
            lines.append(f"{own} -> {add(below)} [label={_quoted(_arrow_label(below))}]")
        return own

    add(chart.first)
    return "\n  ".join(lines) + "\n}\n"


class _Drawing:
    """Boxes of one kind share a width, and the exits share a column."""

    def __init__(self, first: Step) -> None:
        steps = list(_indented(first, 0))
        exits = [end for step, _ in steps for end in step.exits]
        self._trial_width = max(_width(step.label) for step, _ in steps) + 4 * _PADDING
        self._label_width = max((_width(_arrow_label(end)) for end in exits), default=0) + 3 * _PADDING
        self._exit_width = max((_width(end.text) for end in exits), default=0) + 2 * _PADDING
        self._exit_left = _MARGIN + max(indent for _, indent in steps) + self._trial_width + 14 + self._label_width
        self.right, self.bottom = self._exit_left + self._exit_width, _MARGIN
        self.parts: list[str] = []

    def step(self, step: Step, left: int) -> None:
        top = self.bottom
        style = f'fill="{_TRIAL}"', 'fill="#fff" font-weight="bold"'
        foot = self._box(step.label, left, top, self._trial_width, *style)
        start, fork = f"M{left + self._trial_width} {top + _PADDING + _LINE // 2}", self._exit_left - self._label_width
        for end in step.exits:
            label, (fill, border) = _lines(_arrow_label(end)), _EXIT_COLOURS[end.kind]
            top += _LINE * (len(label) - 1)
            middle = top + _PADDING + _LINE // 2
            self._arrow(f"{start}H{fork}V{middle}H{self._exit_left}")
            self.text(label, fork + _PADDING, middle - _LINE * len(label) - 1, f'fill="{_INK}"')
            dashes = ' stroke-dasharray="4 3"' if end.kind == "cut" else ""
            style = f'fill="{fill}" stroke="{border}"{dashes}', f'fill="{_INK}"'
            top = self._box(end.text, self._exit_left, top, self._exit_width, *style) + 4
        self.bottom = max(foot, top - 4)
        for below in step.steps:
            indent = 0 if below is step.steps[-1] else _INDENT
            condition = f"If {step.treatment} gives {_arrow_label(below)}"
            label = _lines(condition, 2 * _LONGEST_LINE)
            self.text(label, left + _INDENT, self.bottom + _GAP - _LINE - 9, f'fill="{_INK}"')
            self.right = max(self.right, left + _INDENT + _width(condition, 2 * _LONGEST_LINE))
            self.bottom += _GAP + _LINE * (len(label) - 1)
            turn = f"V{self.bottom + _PADDING + _LINE // 2}H{left + indent}" if indent else f"V{self.bottom}"
            self._arrow(f"M{left + 16} {foot}{turn}")
            self.step(below, left + indent)

    def text(self, lines: list[str], left: int, top: int, style: str) -> None:
        for place, line in enumerate(lines, 1):
            self.parts.append(f'<text x="{left}" y="{top + place * _LINE - 4}" {style}>{escape(line)}</text>')

    def _box(self, text: str, left: int, top: int, width: int, box_style: str, text_style: str) -> int:
        lines = _lines(text)
        height = len(lines) * _LINE + 2 * _PADDING
        self.parts.append(f'<rect x="{left}" y="{top}" width="{width}" height="{height}" rx="6" {box_style}/>')
        self.text(lines, left + _PADDING + 3, top + _PADDING, text_style)
        return top + height

    def _arrow(self, path: str) -> None:
        self.parts.append(f'<path d="{path}" fill="none" stroke="{_MUTED}" marker-end="url(#tip)"/>')


def _indented(step: Step, indent: int) -> Iterator[tuple[Step, int]]:
    yield step, indent
    for below in step.steps:
        yield from _indented(below, indent + (0 if below is step.steps[-1] else _INDENT))


def _arrow_label(way: Exit | Step) -> str:
    return way.outcomes + odds(way)


def _lines(text: str, longest: int = _LONGEST_LINE) -> list[str]:
    return textwrap.wrap(_NOT_XML.sub(" ", printable(text)), longest)


def _width(text: str, longest: int = _LONGEST_LINE) -> int:
    """A generous guess in pixels, since the font is the reader's."""

    def ems(character: str) -> float:
        if character in "MWmw@%…" or unicodedata.east_asian_width(character) in "WF":
            return 1.0
        return 0.34 if character in " iljtf.,:()-" else 0.75 if character.isupper() else 0.58

    return round(_FONT * max((sum(map(ems, line)) for line in _lines(text, longest)), default=0))


def _quoted(text: str, longest: int = _LONGEST_LINE) -> str:
    # Graphviz reads backslashes and HTML entities inside quotes.
    lines = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in _lines(text, longest))
    return '"' + "\\n".join(lines) + '"'
