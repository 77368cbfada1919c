"""From a rule's word for a level to its place on the data's scale."""

from collections.abc import Sequence
from dataclasses import replace

from trynext.data.cells.text import fold
from trynext.data.scale import UNTRIED, Scale
from trynext.messages.errors import InputError


def level_places(words: set[str], scale: Scale, own_levels: Sequence[str]) -> dict[str, int]:
    """The place of each word that the scale has. `own_levels` are those in which the rules are written."""
    if scale.continuous:
        return {}
    # Where I is counted as S, a rule about I would otherwise hold for every S.
    scale = replace(scale, intermediate="own", recode=())
    best = len(scale.levels) - 1
    ends = {"worst": 0, "best": best} if best else {}
    if best == 1 and own_levels and not scale.cuts and all(_place(word, scale) == UNTRIED for word in own_levels):
        ends |= {fold(own_levels[0]): 0, fold(own_levels[-1]): 1}
    places = {word: _place(word, scale) for word in words}
    places = {word: ends.get(fold(word), UNTRIED) if place == UNTRIED else place for word, place in places.items()}
    return {word: place for word, place in places.items() if place != UNTRIED}


def _place(word: str, scale: Scale) -> int:
    try:
        return scale.level_index(word)
    except InputError:
        return UNTRIED
