"""From a cohort to posterior draws: how covariates become codes, and how large the model is."""

import numpy as np

from trynext.data.cohort import Cohort
from trynext.models.bins import Bins
from trynext.models.canonical import canonical_order
from trynext.models.latent.posterior import CHAINS, Posterior, look_up
from trynext.models.latent.sampler import Shape, sample
from trynext.models.latent.state import Data, pack
from trynext.models.repeats import shared_groups, thinned, worth
from trynext.numerics.arrays import Ints, distinct_rows, systematic_sample

# Covariate factors over all draws. Past this, the rarest categories share one code.
_MOST_FACTORS = 30_000_000
# A categorical covariate keeps this many codes in any case, which covers its common values.
_FEWEST_CODES = 16
# Enough rows to average an unknown covariate over, with an error of about a percentage point at most.
_MOST_DONORS = 2_000
# More subjects can tell more classes and steps apart, and need fewer draws. The planner gets about 1,000 components.
_SMALL, _LARGE = {"classes": 16, "terms": 3, "draws": 64}, {"classes": 24, "terms": 5, "draws": 40}
_SUBJECTS_FOR_LARGE = 2_000
# The doubt is worth this many outcomes of the cohort, and is capped so that it cannot swamp a tiny one.
_DOUBTED_OUTCOMES, _MOST_DOUBT = 20, 0.03
# Chances are kept in single precision, where a smaller one could become 0.
_LEAST_CHANCE = 1e-30


def fit(cohort: Cohort, seed: int) -> Posterior:
    schema, levels = cohort.schema, len(cohort.schema.scale.levels)
    bins = Bins.fine(cohort.numbers)
    cells = bins.cells(cohort.categories, cohort.numbers)
    full = _shape(len(schema.treatments), len(cohort))
    most_codes = _MOST_FACTORS // (full.draws * (full.classes + full.treatments * levels))
    code_of, code_start = _numbering(cells, bins.sizes(schema), len(schema.categorical), most_codes)
    sizes = np.array(bins.sizes(schema), np.int64)
    codes = look_up(code_of, sizes, cells)

    treatments = canonical_order(cohort, use_steps=False)[1]
    outcomes = cohort.outcomes[:, treatments]
    first, pattern, counts = distinct_rows(codes, outcomes)
    groups = shared_groups(cohort.groups, pattern)
    weights, widening = worth(outcomes, groups)
    shape = _shape(len(treatments), weights.sum())
    is_numeric = np.arange(len(sizes)) >= len(schema.categorical)
    random = np.random.default_rng([seed, 1])

    def packed(counts: Ints) -> Data:
        rows = first[counts > 0]
        return pack(codes[rows], outcomes[rows], counts[counts > 0], code_start, is_numeric, levels)

    # The sampler counts whole subjects, so each chain takes its own share of those who repeat one another.
    data = packed(counts)
    kept, by_chain = [counts] * CHAINS, [data] * CHAINS
    if (weights < 1).any():
        lots = (thinned(weights, groups, pattern, random) for _ in range(CHAINS))
        kept = [np.bincount(pattern[lot], minlength=len(counts)) for lot in lots]
        by_chain = list(map(packed, kept))
    draws, idle = sample(by_chain, lambda share: packed(random.binomial(kept[0], share)), shape, seed)
    theta, theta_mean, pi, pi_mean, gate, direct = (np.array(part) for part in zip(*draws, strict=True))

    subjects = np.add.reduceat(np.bincount(pattern, weights), data.pattern_start[:-1].astype(np.intp))
    donors, donor_weights = systematic_sample(subjects, _MOST_DONORS)
    code_of = np.where(idle.repeat(sizes + 1), code_start[:-1].repeat(sizes + 1), code_of).astype(np.int32)
    named = np.argsort(treatments)
    return Posterior(
        bins,
        sizes,
        code_of,
        np.array([theta_mean[:, named], theta[:, named]], np.float32).clip(_LEAST_CHANCE, 1),
        np.array([pi_mean, pi], np.float32).clip(_LEAST_CHANCE, 1),
        gate,
        direct[:, :, named],
        np.where(idle, code_start[:-1], data.codes.T[donors]).astype(np.int32),
        donor_weights,
        _doubt(weights.sum() * len(treatments)),
        widening,
    )


def _doubt(outcomes: float) -> float:
    """Stops fall where the model is most hopeful, and no prior is quite right, so small cohorts understate ρ there.

    Dividing by the treatments as well keeps what this adds to ρ from growing with their number.
    """
    return float(min(_DOUBTED_OUTCOMES / outcomes, _MOST_DOUBT))


def _shape(treatments: int, subjects: float) -> Shape:
    return Shape(treatments, **(_SMALL if subjects < _SUBJECTS_FOR_LARGE else _LARGE))


def _numbering(cells: np.ndarray, sizes: list[int], categorical: int, most_codes: int) -> tuple[np.ndarray, Ints]:
    """The code of each covariate's values and then of its missing value, and where each covariate's codes start."""
    most_own = max((most_codes - sum(sizes[categorical:])) // max(categorical, 1), _FEWEST_CODES)
    codes, starts = [np.empty(0, np.int64)], [0]
    for covariate, size in enumerate(sizes):
        own = np.arange(size)
        if covariate < categorical:
            subjects = np.bincount(cells[:, covariate] + 1, minlength=size + 1)[1:]
            own = np.minimum(np.argsort(np.argsort(-subjects, kind="stable")), most_own)
        codes.append(starts[-1] + np.append(own, own.max(initial=-1) + 1))
        starts.append(int(codes[-1][-1]) + 1)
    return np.concatenate(codes).astype(np.int32), np.array(starts)
