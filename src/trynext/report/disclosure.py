"""What the page may say of a warning, judged by the types of its figures and never by its words."""

from collections.abc import Container
from dataclasses import replace
from functools import partial

from trynext.messages.audience import Audience, present_audience
from trynext.messages.notice import Count, Few, Judge, Name, Names, Notice, Observed, Public, Share
from trynext.messages.setting import Setting
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.report.privacy import FEWEST_FOR_A_RATE, FEWEST_SHOWN, Rate, in_fives, is_small


class _Withheld(Exception):
    """A figure could tell of a few subjects, so its whole warning stays off the page."""


def for_page(warning: str, public_names: Container[str]) -> str | None:
    """None unless it is a `Notice` and each of its figures is known to be harmless."""
    if not isinstance(warning, Notice):
        return None
    try:
        return _words(warning, partial(_judged, names=public_names))
    except _Withheld:
        return None


def from_shown_figures(warning: str) -> str:
    """For a warning that was made from what the page shows anyway, so that nothing is left to judge."""
    return _words(warning, lambda figure: figure) if isinstance(warning, Notice) else warning


def _words(notice: Notice, judge: Judge) -> str:
    # The page is read away from the app, where its fields' names mean nothing.
    audience = Audience.PYTHON if present_audience() is Audience.PYTHON else Audience.COMMAND
    return notice.words(audience, judge).replace("training subject", "past subject")


def _judged(figure: object, names: Container[str]) -> object:
    """What stands for the figure on the page."""
    match figure:
        case Name() if figure in names:
            return figure
        case Names() if all(name in names for name in figure.shown):
            return figure
        case Public() | Setting(value=None | Public() | ""):
            return figure
        case Setting(value=tuple(pairs)) if all(isinstance(side, Public) for pair in pairs for side in pair):
            return figure
        case str() if not figure.strip():
            return figure
        case Few(count):
            if count < ENOUGH_SUBJECTS:
                return replace(figure, count=FEWEST_SHOWN if is_small(count) else ENOUGH_SUBJECTS)
        case Count(count, _, None) if not is_small(count):
            return figure
        case Count(count, noun, int(among)) if not is_small(count):
            if is_small(among - count):
                return f"all or nearly all {noun}s" if noun else "all or nearly all"
            return f"about {Count(in_fives(count), noun)}"
        case Share(share, among) if among and among >= FEWEST_FOR_A_RATE and not is_small(share * among):
            return Rate.of(share, among).text()
        case Observed(share, among) if among >= FEWEST_FOR_A_RATE:
            rate = Rate.of(share, among)
            return f"{rate.text()} of about {rate.whole:,}"
    raise _Withheld
