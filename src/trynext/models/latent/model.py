"""The fitted latent model. The average of its posterior draws is again a mixture."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile, Schema, Within
from trynext.messages.errors import InputError
from trynext.messages.notice import Count, Name, Notice
from trynext.models.bins import UNKNOWN, Bins
from trynext.models.latent.own_results import OwnResults, held_kinds
from trynext.models.latent.posterior import CHAINS, DRAWN, MEAN, Posterior
from trynext.models.levels import raised
from trynext.models.mixture import Mixture
from trynext.models.model import Failing, FittedModel
from trynext.models.records import Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints, distinct_rows, relative_exp, systematic_sample
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.runtime.threads import serial_arithmetic

# Intervals average an unknown covariate over this many donors in each draw, which bounds their work.
_DONORS_PER_DRAW = 16
# Half precision is slow to read. Up to this many factors, a copy in double precision takes a few milliseconds.
_MOST_COPIED = 1_000_000
# Subjects at once: enough to share the cost of each call of NumPy, and few enough to stay in the processor's cache.
_BLOCK = 32
# Fewer subjects do not repay compiling a kernel.
_MANY_SUBJECTS = 64


def _combined(theta: Floats, factors: Floats, doubt: float) -> Floats:
    """Components (k, m, rows, C) from θ of that shape and the direct factors (k, m, rows)."""
    components = factors.repeat(theta.shape[-1]).reshape(theta.shape)
    components *= theta
    components *= (1 - doubt) / components.sum(axis=1, keepdims=True)
    components += doubt / theta.shape[1]
    return components


@dataclass(frozen=True, eq=False)
class LatentModel(Posterior, FittedModel):
    """`own` holds each kind of subject to its own results."""

    name = "latent"
    chains = CHAINS
    pools_groups = fails_by_value = True

    own: OwnResults

    @classmethod
    def fitted(cls, cohort: Cohort, seed: int) -> Self:
        # Advice needs neither the sampler nor its compiler.
        from trynext.models.latent.fit import fit

        posterior = fit(cohort, seed)
        _, draws, _, levels, classes = posterior.theta.shape
        return cls(**vars(posterior), own=OwnResults.none(levels, draws, classes))

    def belief(self, profile: Profile) -> Mixture:
        return self.pooled_belief(profile, None)

    def pooled_belief(self, profile: Profile, failing: Failing | None) -> Mixture:
        return self._belief_in(self._cell(profile), failing, profile.within)

    def beliefs(self, cohort: Cohort, failing: Failing | None) -> Iterator[Mixture]:
        """`pooled_belief` for every subject in turn, in a third of the time."""
        cells, draws, shares = (
            self.heeded(self.bins.cells_of(cohort)),
            np.arange(self.draw_count),
            np.ones(self.draw_count),
        )
        combine: Callable[[Floats, Floats, float], Floats] = _combined
        if len(cells) >= _MANY_SUBJECTS and self.pi.shape[-1] % 4 == 0:
            from trynext.models.latent.combining import combined

            combine = combined
        for start in range(0, len(cells), _BLOCK):
            block = cells[start : start + _BLOCK]
            codes, pools = self.codes(block), (block == UNKNOWN).any(axis=1).tolist()
            weights, factors = self._weights_and_factors(MEAN, draws, shares, *self._summed(codes))
            for place, cell in enumerate(block):
                if pools[place]:
                    yield self._belief_in(cell, failing)
                else:
                    own = codes[place, None], weights[place], factors[place]
                    yield self._assembled(MEAN, draws, *own, failing, combine)

    def _cell(self, profile: Profile) -> NDArray[np.int32]:
        return self.heeded(self.bins.cell(profile))

    def _belief_in(self, cell: NDArray[np.int32], failing: Failing | None, within: Sequence[Within] = ()) -> Mixture:
        codes, shares = self._completions(cell, within)
        draws = self.draw_count
        if len(codes) == 1:
            return self._mixture(MEAN, np.arange(draws), codes, np.ones(draws), failing)
        # Every draw with every completion would multiply the planner's work, so each completion gets some draws.
        kept, shares = systematic_sample(shares, 2 * draws)
        repeats = np.clip((shares * 2 * draws).round().astype(np.int64), 1, draws)
        rows = codes[kept].repeat(repeats, axis=0)
        return self._mixture(MEAN, np.arange(len(rows)) % draws, rows, (shares / repeats).repeat(repeats), failing)

    def key(self, profile: Profile) -> bytes:
        return self._cell(profile).tobytes()

    def keys(self, cohort: Cohort) -> Ints:
        """A number for each subject, equal where `key` is."""
        return distinct_rows(self.heeded(self.bins.cells_of(cohort)))[1]

    def draws(self, profile: Profile, failing: Failing | None) -> Mixture:
        return self._every_draw(DRAWN, self._cell(profile), failing, profile.within)

    def held_to(self, records: Records) -> "LatentModel":
        draws, classes = self.pi.shape[1:]

        def mixture_of(covariate: int, value: int) -> Mixture:
            """One component for each draw and class, averaged over the other covariates."""
            cell = np.full(len(self.sizes), UNKNOWN, np.int32)
            cell[covariate] = value
            mixture = self._every_draw(MEAN, cell, None)
            weights = mixture.weights.reshape(draws, -1, classes)
            components = mixture.components.reshape(*mixture.components.shape[:2], *weights.shape)
            means = np.einsum("kmsdc,sdc->kmsc", components, weights / weights.sum(axis=1, keepdims=True))
            return Mixture(weights.sum(axis=1).ravel(), means.reshape(*means.shape[:2], -1))

        # Threads would change the order of sums, and so the fit, with the number of cores.
        with serial_arithmetic():
            return replace(self, own=held_kinds(self.own, records, self._codes_by_covariate(), mixture_of))

    def _codes_by_covariate(self) -> list[NDArray[np.int32]]:
        return np.split(self.code_of, np.cumsum(self.sizes + 1))

    def _every_draw(
        self, kind: int, cell: NDArray[np.int32], failing: Failing | None, within: Sequence[Within] = ()
    ) -> Mixture:
        codes, shares = self._completions(cell, within)
        kept, shares = systematic_sample(shares, _DONORS_PER_DRAW)
        draws = np.arange(self.draw_count)
        if len(kept) == 1:
            return self._mixture(kind, draws, codes[kept], np.ones(len(draws)), failing)
        rows = np.tile(np.arange(len(kept)), len(draws))
        return self._mixture(kind, draws.repeat(len(kept)), codes[kept[rows]], shares[rows], failing)

    def _completions(self, cell: NDArray[np.int32], within: Sequence[Within]) -> tuple[NDArray[np.int32], Floats]:
        """The cell's codes, completed in each way that the training subjects suggest, and each way's share."""
        unknown = cell == UNKNOWN
        codes = self.codes(cell)
        if not unknown.any():
            return codes[None], np.ones(1)
        known = np.flatnonzero(~unknown[: len(cell) - len(self.bins.edges)])
        donors, inside = self.donors.copy() if within else self.donors, np.ones(len(self.donors), bool)
        for group in within:
            members = self._codes_by_covariate()[group.covariate][list(group.codes)]
            # The donors may be a sample that missed a small group.
            if not (own := inside & np.isin(donors[:, group.covariate], members)).any():
                donors[:, group.covariate], own = np.resize(members, len(donors)), inside
            inside = own
        alike = inside & (donors[:, known] == codes[known]).all(axis=1)
        if self.donor_weights[alike].sum() < ENOUGH_SUBJECTS:
            alike = inside
        completed = np.where(unknown, donors[alike], codes)
        first, way, _ = distinct_rows(completed[:, unknown])
        return completed[first], np.bincount(way, self.donor_weights[alike]) / self.donor_weights[alike].sum()

    def _mixture(
        self, kind: int, draws: Ints, codes: NDArray[np.int32], shares: Floats, failing: Failing | None
    ) -> Mixture:
        """The mixture of these draws, each with its share and its row of codes. A single row stands for every draw."""
        weights, factors = self._weights_and_factors(kind, draws, shares, *self._log_factors(draws, codes))
        return self._assembled(kind, draws, codes, weights, factors, failing)

    def _weights_and_factors(
        self, kind: int, draws: Ints, shares: Floats, gate: Floats, direct: Floats
    ) -> tuple[Floats, Floats]:
        """From log factors (..., rows, C) and (..., k, m, rows)."""
        weights = self.pi[kind, draws] * relative_exp(gate)
        weights *= (shares / shares.sum() / weights.sum(axis=-1))[..., None]
        return weights, np.exp(direct - direct.max(axis=-2, keepdims=True))

    def _assembled(
        self,
        kind: int,
        draws: Ints,
        codes: NDArray[np.int32],
        weights: Floats,
        factors: Floats,
        failing: Failing | None,
        combine: Callable[[Floats, Floats, float], Floats] = _combined,
    ) -> Mixture:
        theta = self._theta[kind] if len(codes) == 1 else self._theta[kind].take(draws, axis=2)
        if self.own.concerns(codes):
            components = combine(theta, factors, 0.0)
            self.own.apply(components, draws, codes)
            components *= 1 - self.doubt
            components += self.doubt / components.shape[1]
        else:
            components = combine(theta, factors, self.doubt)
        for covariate, by_value in failing.by_value.items() if failing else ():
            values = (self._codes_by_covariate()[covariate] == codes[:, covariate, None]).argmax(axis=1)
            rows, treatments = np.nonzero(by_value[np.broadcast_to(values, draws.shape)])
            components[treatments, :, rows] = (np.arange(components.shape[1]) == 0)[:, None]
        components = components.reshape(*components.shape[:2], -1)
        if failing and failing.further.any():
            components = raised(components.swapaxes(0, 1), failing.further[:, None], level=0).swapaxes(0, 1)
        return Mixture(weights.ravel(), components, draws.repeat(weights.shape[1]))

    def _log_factors(self, draws: Ints, codes: NDArray[np.int32]) -> tuple[Floats, Floats]:
        """The gate's (rows, C) and the direct ones (k, m, rows). What all rows share is summed once for each draw."""
        if len(codes) == 1:
            return self._summed(codes[0])
        shared = (codes == codes[0]).all(axis=0)
        gate, direct = self._summed(codes[0, shared])
        own_gate, own_direct = (
            table[draws[:, None], codes[:, ~shared]].sum(axis=1, dtype=np.float64) for table in (self.gate, self.direct)
        )
        return gate[draws] + own_gate, direct.take(draws, axis=2) + own_direct.transpose(1, 2, 0)

    def _summed(self, codes: NDArray[np.int32]) -> tuple[Floats, Floats]:
        """Every draw's log factors for codes (..., p). Sums of half-precision numbers are exact in any order."""
        gate, direct = (table[codes.T].sum(axis=0, dtype=np.float64) for table in self._by_code)
        return gate, direct

    @cached_property
    def _by_code(self) -> list[NDArray[np.floating]]:
        """The log factors as (codes, S, C) and (codes, k, m, S)."""
        tables = self.gate.swapaxes(0, 1), np.moveaxis(self.direct, 0, -1)
        is_small = self.gate.size + self.direct.size <= _MOST_COPIED
        return [np.ascontiguousarray(table, np.float64) if is_small else table for table in tables]

    @cached_property
    def _theta(self) -> Floats:
        """θ as (2, k, m, S, C)."""
        return np.ascontiguousarray(self.theta.transpose(0, 2, 3, 1, 4), np.float64)

    def ignores(self, covariate: int) -> bool:
        return bool(self.idle[covariate])

    def notes(self, schema: Schema) -> list[str]:
        return [
            Notice(
                "{name!r} has so many values that its {shared} rarest are treated as one.",
                name=Name(name),
                shared=Count(shared),
            )
            for name, codes in zip(schema.categorical, self._codes_by_covariate(), strict=False)
            if (shared := int(np.bincount(codes).max())) > 1
        ]

    def to_arrays(self) -> Arrays:
        names = "code_of", "theta", "pi", "gate", "direct", "donors", "donor_weights"
        return {
            "edges": self.bins.edges,
            "doubt": np.array([self.doubt]),
            "widening": np.array([self.widening]),
            **self.own.to_arrays(),
            **{name: getattr(self, name) for name in names},
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        bins = Bins.from_arrays(arrays, schema)
        sizes = np.array(bins.sizes(schema), np.int64)
        gate = stored(arrays, "gate", np.float16, (None, None, None), -1000, 1000)
        (draws, codes, classes), outcomes = gate.shape, (len(schema.treatments), len(schema.scale.levels))
        donor_weights = stored(arrays, "donor_weights", np.float64, (None,), 1e-9, 1e15)
        if not (draws > 1 and classes and len(donor_weights)):
            raise InputError("its model is empty")
        return cls(
            bins,
            sizes,
            stored(arrays, "code_of", np.int32, (int((sizes + 1).sum()),), 0, codes - 1),
            stored(arrays, "theta", np.float32, (2, draws, *outcomes, classes), 1e-37, 1),
            stored(arrays, "pi", np.float32, (2, draws, classes), 1e-37, 1),
            gate,
            stored(arrays, "direct", np.float16, (draws, codes, *outcomes), -1000, 1000),
            stored(arrays, "donors", np.int32, (len(donor_weights), len(sizes)), 0, codes - 1),
            donor_weights,
            float(stored(arrays, "doubt", np.float64, (1,), 0, 1)[0]),
            float(stored(arrays, "widening", np.float64, (1,), 1, 1e6)[0]),
            OwnResults.from_arrays(arrays, codes, outcomes[0], (outcomes[1], draws, classes)),
        )
