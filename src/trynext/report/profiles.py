"""The kinds of subject that the page offers. Each has at least five members, and a group counts as one."""

import math
from itertools import chain, compress, islice, product
from typing import NamedTuple

import numpy as np

from trynext.data.cells.text import number_text
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, Profile, Schema
from trynext.evidence.evidence import Evidence
from trynext.models.bins import UNKNOWN
from trynext.models.records import Codes
from trynext.numerics.arrays import Flags, Floats, Ints
from trynext.report.privacy import is_small

_MOST_PROFILES = 64
MOST_NUMBERS_IN_A_LABEL = 3
_FEWEST_IN_A_GROUP = 15
_NOT_KNOWN, _BLANK = "not known", "left blank"

# A code for each categorical covariate: a value's, `MISSING` for a blank, or `UNKNOWN`.
_Cell = tuple[int, ...]


class OfferedProfile(NamedTuple):
    """`choices` has one text for each of the menus' titles."""

    profile: Profile
    choices: tuple[str, ...]


class Menu(NamedTuple):
    """`offers` come commonest first. `anyone`, of whom nothing is known, stands in if none of them can be shown.

    `late` says for each title whether it is asked for only after the first trial. The `numbers` are the
    numeric covariates that play a part.
    """

    titles: tuple[str, ...]
    offers: list[OfferedProfile]
    anyone: OfferedProfile
    late: list[bool]
    numbers: list[str]


class Select(NamedTuple):
    title: str
    options: list[str]
    is_late: bool


def menu(cohort: Cohort, evidence: Evidence, learned: Evidence, is_late: Flags, idle: Flags) -> Menu:
    """`evidence` is the cohort's, and `learned` that of the policy, which may have been fitted on other subjects."""
    schema, offers = cohort.schema, []
    late, late_numbers = np.split(is_late, [len(schema.categorical)])
    heeded = ~idle[len(schema.categorical) :]
    names, typical = list(compress(schema.numeric, heeded)), _typical_numbers(cohort, cohort.numbers[:, heeded])
    for cell in _cells(evidence, learned, _candidates(evidence, learned, _MOST_PROFILES // len(typical), late)):
        inside = _inside(cohort.categories, cell)
        for place, (numbers, alike) in enumerate(typical, 1):
            if not is_small(len(np.unique(cohort.groups[inside & alike]))):
                offers.append(_offer(schema, cell, numbers, heeded, f"Typical case {place}"))
    numeric = "Measurements" if len(names) > MOST_NUMBERS_IN_A_LABEL else ", ".join(names)
    anyone = _offer(schema, (UNKNOWN,) * len(schema.categorical), np.full(len(names), np.nan), heeded, _NOT_KNOWN)
    titles = (*schema.categorical, *filter(None, [numeric]))
    return Menu(titles, offers, anyone, [*late.tolist(), bool(late_numbers[heeded].all())][: len(titles)], names)


def _offer(schema: Schema, cell: _Cell, numbers: Floats, heeded: Flags, name: str) -> OfferedProfile:
    """`numbers` are those of the `heeded` covariates, and `name` stands for them if they are many."""
    coded = zip(schema.categorical.values(), cell, strict=True)
    choices = [known[code] if code >= 0 else _BLANK if code == MISSING else _NOT_KNOWN for known, code in coded]
    if len(numbers) > MOST_NUMBERS_IN_A_LABEL:
        choices.append(name)
    elif len(numbers):
        choices.append(", ".join(_NOT_KNOWN if np.isnan(number) else number_text(number) for number in numbers))
    codes, every = np.array(cell, np.int32), np.full(len(heeded), np.nan)
    every[heeded] = numbers
    blank = np.append(codes == MISSING, np.zeros(len(heeded), bool))
    return OfferedProfile(Profile(np.maximum(codes, MISSING), every, blank), tuple(choices))


def selects(offered: Menu, choices: list[tuple[str, ...]]) -> tuple[list[Select], list[list[int]]]:
    """A drop-down list for each title, the late ones last, and each offer's key: the numbers of its options."""
    order = sorted(range(len(offered.titles)), key=offered.late.__getitem__)
    columns = {place: list(dict.fromkeys(offer[place] for offer in choices)) for place in order}
    lists = [Select(offered.titles[place], options, offered.late[place]) for place, options in columns.items()]
    return lists, [[options.index(offer[place]) for place, options in columns.items()] for offer in choices]


def _cells(evidence: Evidence, learned: Evidence, candidates: list[_Cell]) -> list[_Cell]:
    """Those with enough members. A pooled one needs enough besides any other's, or it would show the rest."""
    members: dict[_Cell, int] = {}
    for cell in sorted(candidates, key=lambda cell: cell.count(UNKNOWN)):
        both = [one.records.matching(np.array(cell, np.int32)) for one in (evidence, learned)]
        within = (other for other in members if all(map(_covers, cell, other)))
        rests = (one.take(~_inside(one.cells, other)) for other in within for one in both)
        if not any(is_small(records.support) for records in chain(both, rests)):
            members[cell] = both[0].support
    return sorted(members, key=lambda cell: (cell.count(UNKNOWN), -members[cell], cell))


def _inside(categories: Codes, cell: _Cell) -> Flags:
    return np.asarray(((categories == cell) | np.equal(cell, UNKNOWN)).all(axis=1))


def _covers(code: int, other: int) -> bool:
    return code in (other, UNKNOWN)


def _candidates(evidence: Evidence, learned: Evidence, most: int, late: Flags) -> list[_Cell]:
    """Every combination of common values if they are few, or else the commonest, also without their late values."""
    records, panels, values = evidence.records, evidence.panels, []
    for covariate in range(records.cells.shape[1]):
        sizes = panels.subjects[panels.of_covariate(covariate)][:-1]
        common = [code for code, size in enumerate(sizes) if not is_small(size)]
        values.append([*common, *[MISSING] * bool(learned.common_blanks[covariate]), UNKNOWN])
    if math.prod(map(len, values)) <= most:
        return list(product(*values))
    members = records.kind_sizes
    commonest = dict.fromkeys(map(tuple, records.cells[np.argsort(-members, kind="stable")].tolist()))
    offered = (cell for cell in commonest if all(code in known for code, known in zip(cell, values, strict=True)))
    both = dict.fromkeys(one for cell in offered for one in (cell, tuple(np.where(late, UNKNOWN, cell).tolist())))
    return list(dict.fromkeys([*islice(both, most - 1), (UNKNOWN,) * len(values)]))


def _typical_numbers(cohort: Cohort, numbers: Floats) -> list[tuple[Floats, Flags]]:
    """The rounded medians of a few equal sets of subjects with like measurements, each with its members."""
    if not numbers.shape[1]:
        return [(np.zeros(0), np.ones(len(cohort), bool))]
    ranks = np.column_stack([_ranks(column) for column in numbers.T])
    groups = [np.arange(len(cohort))]
    for _ in range(2 if cohort.schema.categorical else 3):
        if len(groups[-1]) >= 2 * _FEWEST_IN_A_GROUP:
            groups = [half for group in groups for half in _halves(group, ranks[group])]
    typical: dict[bytes, tuple[Floats, Flags]] = {}
    for group in groups:
        medians = np.array([_rounded_median(column, group, cohort.groups) for column in numbers.T])
        typical.setdefault(medians.tobytes(), (medians, np.zeros(len(cohort), bool)))[1][group] = True
    return sorted(typical.values(), key=lambda pair: np.nan_to_num(pair[0], nan=np.inf).tolist())


def _ranks(column: Floats) -> Floats:
    """From 0 to 1, with what is missing in the middle."""
    known = np.sort(column[~np.isnan(column)])
    return np.where(np.isnan(column), 0.5, np.searchsorted(known, column) / max(len(known), 1))


def _halves(group: Ints, ranks: Floats) -> list[Ints]:
    """Split a group across the direction in which it varies most."""
    centred = ranks - ranks.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    direction *= np.sign(direction[np.abs(direction).argmax()])
    return np.array_split(group[np.argsort((centred @ direction).round(9), kind="stable")], 2)


def _rounded_median(column: Floats, group: Ints, patients: Ints) -> float:
    """To two digits of the value or of the column's spread, whichever is finer, so that a year stays a year."""
    known = group[~np.isnan(column[group])]
    if is_small(len(np.unique(patients[known]))):
        return math.nan
    median = float(np.quantile(column[known], 0.5, method="lower"))
    low, high = np.nanquantile(column, [0.05, 0.95])
    scale = min(abs(median), high - low)
    return round(median, 1 - math.floor(math.log10(scale))) if scale else median
