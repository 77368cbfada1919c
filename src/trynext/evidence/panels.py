"""Which treatments are tested for which values of a covariate.

No threshold on a category's size can tell: 0 results among 3 isolates is telling when the species decides the
laboratory's panel, and 0 among 4 patients is not when all wards test alike. So each covariate gets a small model. A
treatment is *off the panel* of a value with the chance π, and then has at most stray results. Otherwise the value's
rate of testing is logit-normal around the treatment's own mean, with the spread σ. The means, π and σ are summed out
on grids, so the data say how far the covariate decides.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trynext.data.schema import UNTRIED, Schema
from trynext.models.bins import UNKNOWN, Bins
from trynext.models.records import Codes, Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints, distinct_rows, relative_exp, sums_by
from trynext.numerics.rates import FEW_SUBJECTS, dependence

_LOGITS = np.arange(-14, 5.1, 0.5)
_RATES = 1 / (1 + np.exp(-_LOGITS))
# Off the panel, the rate is mostly nil, and else that of strays: from 1 in 8,000 to 1 in 90.
_STRAY = (_LOGITS >= -9) & (_LOGITS <= -4.5)
_OFF = 0.8 * (np.arange(len(_LOGITS)) == 0) + 0.2 * _STRAY / _STRAY.sum()
_MEANS, _SPREADS = _LOGITS[_LOGITS >= -7], np.array([0.25, 0.7, 1.5])
_ON = np.exp(-(((_LOGITS - _MEANS[:, None]) / _SPREADS[:, None, None]) ** 2) / 2)
_ON /= _ON.sum(axis=-1, keepdims=True)
# Most covariates decide nothing, and one that does may concern a single treatment or nearly all.
_SHARES_OFF = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92])
_SHARE_PRIOR = np.append(0.7, np.full(9, 0.3 / 9))
# Advising a treatment that nobody tests is worse than going without one that has no result anyway.
_DOUBT_WITHOUT_RESULTS, _DOUBT_WITH_SOME = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Panels:
    """A row for each value of each covariate and then for its blank. A number's values are its `bins`.

    The segment comes last, as one more covariate. It stands for ranges of numbers and for combinations of values.

    `subjects` (rows,) and `results` (rows, k) count groups, and `off` (rows, k) marks what is off the panel.
    """

    bins: Bins
    sizes: Ints
    subjects: Ints
    results: Ints
    off: Flags

    @classmethod
    def of(cls, records: Records, bins: Bins, schema: Schema, segments: int) -> Self:
        """The records' cells are those of `bins`, and then the segment."""
        sizes, tried = np.array([*bins.sizes(schema), segments], np.int64), records.outcomes != UNTRIED
        keys = [np.where(values < 0, size, values) for values, size in zip(records.cells.T, sizes, strict=True)]
        flags = np.column_stack([np.ones(len(tried), bool), tried])
        counts = [records.count_groups(flags, key, size + 1) for key, size in zip(keys, sizes, strict=True)]
        counted = np.concatenate([np.empty((0, flags.shape[1]), np.int64), *counts])
        off = _off_by_covariate(records, keys, [part[:, 1:] for part in counts], schema)
        return cls(bins, sizes, counted[:, 0], counted[:, 1:], np.concatenate([counted[:0, 1:] > 0, *off]))

    @cached_property
    def starts(self) -> Ints:
        return np.append(0, np.cumsum(self.sizes + 1))

    def of_covariate(self, covariate: int) -> slice:
        return slice(self.starts[covariate], self.starts[covariate + 1])

    def rows(self, cells: Codes) -> Ints:
        """The rows of the first covariates' values, for one cell or many. An unknown value gets the blank's."""
        count = cells.shape[-1]
        return np.asarray(self.starts[:count] + np.where(cells < 0, self.sizes[:count], cells))

    def off_for(self, cells: Codes) -> Flags:
        """What is off the panel (..., k) of any known value of these cells."""
        rows, off = self.rows(cells), np.zeros((*cells.shape[:-1], self.off.shape[1]), bool)
        for covariate in self.deciding:
            if covariate < cells.shape[-1]:
                off |= self.off[rows[..., covariate]] & (cells[..., covariate, None] != UNKNOWN)
        return off

    @cached_property
    def deciding(self) -> list[int]:
        """The covariates that keep some treatment off some value's panel."""
        return [covariate for covariate in range(len(self.sizes)) if self.off[self.of_covariate(covariate)].any()]

    def to_arrays(self) -> Arrays:
        off = self.off.astype(np.uint8)
        return {"edges": self.bins.edges, "subjects": self.subjects, "results": self.results, "off": off}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema, segments: int) -> Self:
        bins = Bins.from_arrays(arrays, schema)
        sizes = np.array([*bins.sizes(schema), segments], np.int64)
        shape = int((sizes + 1).sum()), len(schema.treatments)
        subjects = stored(arrays, "subjects", np.int64, shape[:1], 0, 2**40)
        results = stored(arrays, "results", np.int64, shape, 0, subjects[:, None])
        return cls(bins, sizes, subjects, results, stored(arrays, "off", np.uint8, shape, 0, 1) > 0)


def _off_by_covariate(records: Records, keys: list[Codes], results: list[Ints], schema: Schema) -> list[Flags]:
    """The covariate that says most goes first, and the segment last. A ward is not blamed for its species' gaps."""
    off = [np.zeros(counts.shape, bool) for counts in results]
    tried, successes = records.outcomes != UNTRIED, records.outcomes == len(schema.scale.levels) - 1
    ever = tried.any(axis=0)
    segment = len(keys) - 1
    suspects = [
        place for place in (*range(len(schema.categorical)), segment) if _has_gap(results[place][:, ever], keys[place])
    ]
    if not suspects:
        return off
    weights = np.tile(records.weights[:, None], (1, tried.shape[1])) * ever
    in_need = successes.sum(axis=1, keepdims=True) == successes

    def strength(place: int) -> float:
        return dependence(*(sums_by(keys[place], len(off[place]), part) for part in (weights * tried, weights)))

    for place in sorted(suspects, key=lambda place: (place == segment, -strength(place))):
        key, size = keys[place], len(off[place])
        parts = (weights * need * had for need in (in_need, ~in_need) for had in (tried, True))
        needy_hits, needy, other_hits, others = (sums_by(key, size, part) for part in parts)
        hits, concerned = needy_hits + other_hits, needy + others > 0
        exposure = np.maximum(needy + others * _testing_without_need(needy_hits, needy, other_hits, others), hits)
        doubt = np.where(results[place] > 0, _DOUBT_WITH_SOME, _DOUBT_WITHOUT_RESULTS)
        off[place] = (_chance_off(hits, exposure, concerned) > doubt) & concerned & (results[place] < FEW_SUBJECTS)
        off[place] &= results[place] < results[place].max(axis=1, keepdims=True)
        weights *= ~off[place][key]
    return off


def _has_gap(results: Ints, key: Codes) -> bool:
    present = np.bincount(key, minlength=len(results)) > 0
    return bool(present.sum() > 1 and (results[present] < FEW_SUBJECTS).any())


def _testing_without_need(needy_hits: Floats, needy: Floats, other_hits: Floats, others: Floats) -> Floats:
    """How often each treatment is tried where another works, relative to where none does.

    A last resort goes only to those in need, so a ward that never needed it has not declined it.
    """
    telling = (needy > 0) & (needy_hits + other_hits > 0)
    expected = (telling * others * needy_hits / np.maximum(needy, 1e-12)).sum(axis=0)
    return np.asarray(np.minimum(((telling * other_hits).sum(axis=0) + 1) / (expected + 1), 1))


def _chance_off(hits: Floats, exposure: Floats, concerned: Flags) -> Floats:
    """The posterior chance (values, k) of being off the panel."""
    # Two digits are plenty, and leave few distinct counts.
    coarse = np.round(32 * np.log1p(np.column_stack([hits[concerned], (exposure - hits)[concerned]]))).astype(np.int64)
    first, kind, _ = distinct_rows(coarse)
    with_result, without = np.expm1(coarse[first] / 32).T[:, :, None]
    likelihood = relative_exp(with_result * np.log(_RATES) + without * np.log1p(-_RATES))
    if_off, if_on = likelihood @ _OFF, np.maximum(_ON @ likelihood.T, 1e-200)
    treatment, treatments = np.nonzero(concerned)[1], hits.shape[1]
    tally = np.bincount(treatment * len(first) + kind, minlength=treatments * len(first)).reshape(treatments, -1)

    scores, chances = [], []
    for share, prior in zip(_SHARES_OFF, _SHARE_PRIOR, strict=True):
        mixed = share * if_off + (1 - share) * if_on
        by_mean = tally @ np.log(mixed).swapaxes(1, 2)
        by_treatment = np.logaddexp.reduce(by_mean, axis=2, keepdims=True)
        scores.append(np.log(prior) + by_treatment.sum(axis=(1, 2)))
        chances.append((np.exp(by_mean - by_treatment) @ (share * if_off / mixed))[:, treatment, kind])
    posterior = relative_exp(np.ravel(scores))
    chance = np.zeros(hits.shape)
    chance[concerned] = posterior @ np.concatenate(chances) / posterior.sum()
    return chance
