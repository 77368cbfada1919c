"""One outcome for each subject and treatment, and the order in which they came."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Histories, Ints
from trynext.data.column import Codes
from trynext.data.limits import MAX_CELLS
from trynext.data.record import Notes
from trynext.data.results import Results
from trynext.data.scale import UNTRIED
from trynext.display import counted
from trynext.errors import InputError


@dataclass(frozen=True)
class Grid:
    """`outcomes` and `steps` as in `Cohort`, and the numbers of pairs that were repeated and that conflicted."""

    outcomes: Histories
    steps: NDArray[np.int16] | None
    repeats: int
    conflicts: int


def settle(results: Results, subject: Codes, time: Codes, ordered: bool, notes: Notes) -> Grid:
    """Keep each pair's earliest result, and of those the worst. `subject` and `time` have a code for each row."""
    n, k = int(subject.max()) + 1, len(results.treatments)
    times, levels = int(time.max()) + 1, len(results.scale.levels)
    if n * k > MAX_CELLS:
        raise InputError(
            f"{n:,} subjects by {k:,} treatments is over the limit of {MAX_CELLS:,} pairs. Is an identifier given as "
            "--treatment? If not, choose some with --treatments or --where."
        )
    # Packing each result into one integer makes a plain sort do the work, in place.
    packed = subject[results.row].astype(np.int64)
    for span, part in ((k, results.treatment), (times, time[results.row]), (levels, results.level)):
        packed *= span
        packed += part
    packed.sort()
    level = (packed % levels).astype(np.int8)
    packed //= levels
    pair = packed // times
    first = np.ones(len(pair), bool)
    first[1:] = pair[1:] != pair[:-1]
    later = np.flatnonzero(~first)
    repeats = len(np.unique(pair[later]))
    conflicts = len(np.unique(pair[later[level[later] != level[later - 1]]]))
    notes.drop(len(later), "repeated results")
    if conflicts:
        rule = "the earliest, or the worst at one step" if times > 1 else "the worst"
        notes.warn(f"Repeated results differ for {counted(conflicts, 'pair')} of subject and treatment. Kept {rule}.")

    pair, packed = pair[first], packed[first]
    outcomes = np.full((n, k), UNTRIED, np.int8)
    outcomes.reshape(-1)[pair] = level[first]
    packed %= times
    return Grid(outcomes, _places(pair, packed, (n, k), times) if ordered else None, repeats, conflicts)


def _places(pair: Ints, time: Ints, shape: tuple[int, int], times: int) -> NDArray[np.int16]:
    """Each trial's place in its subject's log. `pair` is sorted, so equal steps stay in the treatments' order."""
    subject = pair // shape[1]
    order = np.argsort(subject * times + time, kind="stable")
    trials = np.bincount(subject, minlength=shape[0])
    steps = np.full(shape, UNTRIED, np.int16)
    steps.reshape(-1)[pair[order]] = np.arange(len(pair)) - (np.cumsum(trials) - trials)[subject]
    return steps
