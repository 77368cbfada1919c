"""Filling in the outcomes that a log lacks, from a model that is fitted to that log alone."""

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.models.latent.model import LatentModel
from trynext.models.latent.posterior import Drawn
from trynext.models.measured.model import MeasuredModel
from trynext.numerics.arrays import Floats, Histories, Outcomes, relative_exp
from trynext.policy.fitted import same_covariates
from trynext.runtime.progress import track

# Not a policy's default seed, so that even on its training data the judge makes its own draws.
_SEED = 7919
# The rows of all tables together, and the fewest and most tables. No two rows of measurements share a search.
_SIZES, _MEASURED_SIZES = (200_000, 8, 40), (3000, 4, 16)
_CELLS_AT_ONCE = 500_000


def table_count(subjects: int, continuous: bool = False) -> int:
    """The more subjects, the less noise one filled table has."""
    rows, fewest, most = _MEASURED_SIZES if continuous else _SIZES
    return int(np.clip(rows // subjects, fewest, most))


def draw_tables(cohort: Cohort, count: int, model: LatentModel | None = None) -> Outcomes:
    """Complete outcomes (n, 2, count, k), each table from another posterior draw.

    [:, 0] keeps each subject's results and draws the rest given those. [:, 1] draws all from the covariates alone.
    `model` is a fit to this very cohort, if there is one already.
    """
    if cohort.schema.scale.continuous:
        return _measured_tables(cohort, count)
    model = model or LatentModel.fitted(cohort, _SEED)
    # As in the fit, a missing covariate is a value of its own: prescribers may have acted on its absence.
    cells = model.bins.cells(cohort.categories, cohort.numbers)
    subjects, treatments = cohort.outcomes.shape
    tables = np.empty((subjects, 2, count, treatments), np.int8)
    random, batch = np.random.default_rng([_SEED, subjects, cohort.results]), max(_CELLS_AT_ONCE // treatments, 1)
    for table in track(range(count), "Filling in untried outcomes", count):
        draw = table * model.draw_count // count
        for start in range(0, subjects, batch):
            rows = slice(start, start + batch)
            tables[rows, :, table] = _fill(model.drawn(draw, cells[rows]), cohort.outcomes[rows], random)
    return tables


def _measured_tables(cohort: Cohort, count: int) -> Floats:
    """Each row takes a posterior draw of its own, so only the correction in `Measure` carries the model's doubt."""
    model, results, kinds = MeasuredModel.fitted(cohort, _SEED), cohort.oriented, same_covariates(cohort)
    tables = np.empty((len(cohort), 2, count, results.shape[1]))
    for rows in track(kinds, "Filling in untried outcomes", len(kinds)):
        belief = model.belief(cohort.profile(rows[0]))
        for place, histories in enumerate((results[rows], np.full_like(results[rows], np.nan))):
            tables[rows, place] = belief.draws(histories, count, np.random.default_rng([_SEED, rows[0]]))
    return tables


def _fill(drawn: Drawn, results: Histories, random: np.random.Generator) -> Histories:
    theta, prior, factors = drawn
    posterior = prior.copy()
    for treatment, column in enumerate(results.T):
        rows = np.flatnonzero(column != UNTRIED)
        posterior[rows] += np.log(theta[treatment, column[rows]] / (factors[rows, treatment] @ theta[treatment]))

    # Both tables use the same random numbers, so they differ only through what the results say.
    class_points, level_points = random.random(len(results)), random.random(results.shape)
    by_class = np.ascontiguousarray(theta.transpose(2, 0, 1))
    classes = (_pick(relative_exp(scores), class_points) for scores in (posterior, prior))
    filled, blank = (_pick(by_class[own] * factors, level_points) for own in classes)
    return np.stack([np.where(results == UNTRIED, filled, results), blank], axis=1).astype(np.int8)


def _pick(weights: Floats, points: Floats) -> NDArray[np.intp]:
    """The index along the last axis at which the weights' running share passes each point."""
    totals = weights.cumsum(axis=-1)
    return (totals[..., :-1] <= (points * totals[..., -1])[..., None]).sum(axis=-1)
