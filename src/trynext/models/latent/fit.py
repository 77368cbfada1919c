"""From a cohort to posterior draws: how covariates become codes, and how large the model is."""

import numpy as np

from trynext.arrays import Ints, distinct_rows
from trynext.data.cohort import Cohort
from trynext.models.bins import Bins
from trynext.models.canonical import canonical_order
from trynext.models.latent.model import LatentModel, look_up, systematic_sample
from trynext.models.latent.sampler import Shape, sample
from trynext.models.latent.state import Data, pack

# Covariate factors over all draws. Past this, the rarest categories share one code.
_MOST_FACTORS = 30_000_000
_MOST_DONORS = 2_000


def fit(cohort: Cohort, seed: int) -> LatentModel:
    schema, levels = cohort.schema, len(cohort.schema.scale.levels)
    shape = _shape(cohort)
    bins = Bins.of(cohort.numbers, 16 if len(cohort) < 5_000 else 32)
    cells = bins.cells(cohort.categories, cohort.numbers)
    most_codes = _MOST_FACTORS // (shape.draws * (shape.classes + shape.treatments * levels))
    code_of, code_start = _numbering(cells, bins.sizes(schema), len(schema.categorical), most_codes)
    sizes = np.array(bins.sizes(schema), np.int64)
    codes = look_up(code_of, sizes, cells)

    treatments = canonical_order(cohort, use_steps=False)[1]
    outcomes = cohort.outcomes[:, treatments]
    first, _, counts = distinct_rows(codes, outcomes)
    is_numeric = np.arange(len(sizes)) >= len(schema.categorical)
    random = np.random.default_rng([seed, 1])

    def packed(counts: Ints) -> Data:
        rows = first[counts > 0]
        return pack(codes[rows], outcomes[rows], counts[counts > 0], code_start, is_numeric, levels)

    data = packed(counts)
    draws = sample(data, lambda share: packed(random.binomial(counts, share)), shape, seed)
    theta, theta_mean, pi, pi_mean, gate, direct = (np.array(part) for part in zip(*draws, strict=True))

    subjects = np.add.reduceat(counts, data.pattern_start[:-1]).astype(np.float64)
    donors, donor_weights = systematic_sample(subjects, _MOST_DONORS)
    named = np.argsort(treatments)
    return LatentModel(
        bins,
        sizes,
        code_of,
        np.array([theta_mean[:, named], theta[:, named]], np.float32).clip(1e-30, 1),
        np.array([pi_mean, pi], np.float32).clip(1e-30, 1),
        gate,
        direct[:, :, named],
        data.codes.T[donors],
        donor_weights,
        _doubt(cohort),
    )


def _doubt(cohort: Cohort) -> float:
    """Stops fall where the model is most hopeful, and no prior is quite right, so small cohorts understate ρ there.

    Dividing by the treatments as well keeps what this adds to ρ from growing with their number.
    """
    return min(20 / cohort.outcomes.size, 0.03)


def _shape(cohort: Cohort) -> Shape:
    """More subjects can tell more classes apart, and need fewer draws. The planner gets about 1,000 components."""
    treatments = len(cohort.schema.treatments)
    if len(cohort) < 2_000:
        return Shape(treatments, classes=16, terms=3, draws=64)
    return Shape(treatments, classes=24, terms=5, draws=40)


def _numbering(cells: np.ndarray, sizes: list[int], categorical: int, most_codes: int) -> tuple[np.ndarray, Ints]:
    """The code of each covariate's values and then of its missing value, and where each covariate's codes start."""
    most_own = max((most_codes - sum(sizes[categorical:])) // max(categorical, 1), 16)
    codes, starts = [np.empty(0, np.int64)], [0]
    for covariate, size in enumerate(sizes):
        own = np.arange(size)
        if covariate < categorical:
            subjects = np.bincount(cells[:, covariate] + 1, minlength=size + 1)[1:]
            own = np.minimum(np.argsort(np.argsort(-subjects, kind="stable")), most_own)
        codes.append(starts[-1] + np.append(own, own.max(initial=-1) + 1))
        starts.append(int(codes[-1][-1]) + 1)
    return np.concatenate(codes).astype(np.int32), np.array(starts)
