"""Which of several calls of S, I or R for one test is the one that the laboratory stands by."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.codes import SUSCEPTIBILITY
from trynext.data.cells.headings import suggests
from trynext.data.guessing.draft import Draft
from trynext.data.reading.outcomes import Outcomes
from trynext.messages.errors import refusal

Calls = NDArray[np.int8]

_STANDING = {"first call": -1, "last call": 2, "expert call": 1}
_WHY = {
    0: "S, I and R as recorded, and not the raw or predicted call",
    1: "S, I and R after the expert's review",
    2: "the final call of S, I and R",
}


def calls_of(columns: Sequence[Outcomes]) -> Calls:
    """The columns end to end, with 0 for R, 1 for I, 2 for S, and -1 for anything else."""
    words = [[each.meaning((word,)) for word in SUSCEPTIBILITY] for each in columns]
    calls = [np.select(found, [0, 1, 2], -1)[each.column.codes] for each, found in zip(columns, words, strict=True)]
    return np.concatenate(calls).astype(np.int8)


def chosen_call(calls: Mapping[str, Calls], draft: Draft) -> tuple[str, str]:
    """The name of the call to use, and why. The arrays are about the same tests."""
    counts = {name: int((each >= 0).sum()) for name, each in calls.items()}
    standing = {name: next((rank for kind, rank in _STANDING.items() if suggests(name, kind)), 0) for name in calls}
    full = [name for name in calls if counts[name] >= 0.9 * max(counts.values())]
    sparse = [name for name in calls if name not in full]
    top = max(standing[name] for name in full)
    best = sorted((name for name in full if standing[name] == top), key=lambda name: -counts[name])

    def differences(one: str, other: str) -> int:
        return int(((calls[one] != calls[other]) & (calls[one] >= 0) & (calls[other] >= 0)).sum())

    for name in (name for name in sparse if standing[name] > top):
        if all(differences(name, other) for other in best):
            raise refusal(
                "{name!r} overrules {other!r} for {count:,} of the results, but is empty for many others. Fill its "
                "empty cells from {other!r}, so that one column holds each final call.",
                name=name,
                other=best[0],
                count=differences(name, best[0]),
            )
    if len(best) < len(full) and len(best) == 1:
        return best[0], _WHY[top]
    if not any(differences(best[0], other) for other in best):
        return best[0], "the fullest column of S, I and R" if len(calls) > 1 else "the cells are S, I and R"
    # A column that is filled only where it overrules one call shows that the other is the final one.
    for name in sparse:
        agreeing = [other for other in best if not differences(name, other)]
        if len(agreeing) == 1 and any(differences(name, other) > 0.8 * counts[name] for other in best):
            return agreeing[0], f"S, I and R with the changes in {name!r}"
    answers = [f"{name!r} holds the calls to use" for name in best]
    return best[draft.ask("Which call of S, I and R counts? They differ.", answers)], "the cells are S, I and R"
