"""What each trial costs in the tables on which policies are scored: what was really paid, wherever that is known."""

import numpy as np

from trynext.data.cohort import Cohort
from trynext.messages.notice import Notice, Share
from trynext.models.costs import CostModel
from trynext.numerics.arrays import Floats, Outcomes, is_tried
from trynext.policy.fitted import Fitted, same_covariates

# With fewer costs than this for each treatment, the policy's own model of them is the better guess at the others.
_FEWEST_EACH = 5


def trial_costs(fitted: Fitted | None, cohort: Cohort, tables: Outcomes) -> Floats | None:
    """The costs in the shape of `Tables.outcomes`, or None if the policy's stated ones are all there is.

    The unknown ones are expected costs. Among filled tables they are drawn about those, as real costs would lie.
    """
    paid = np.full(cohort.outcomes.shape, np.nan) if cohort.costs is None else cohort.costs
    known, learned = is_tried(paid), fitted.costs if fitted else None
    if known.all() and tables.shape[1] == 1:
        return paid[:, None, None]
    is_rich = known.sum() >= (_FEWEST_EACH * paid.shape[1] if learned else 1) and np.nansum(paid) > 0
    model = CostModel.fitted(cohort) if is_rich else learned
    if model is None:
        return None
    costs = np.empty(tables.shape)
    for rows in same_covariates(cohort):
        costs[rows] = model.belief(cohort.profile(rows[0])).at(tables[rows].astype(np.float64))
    if tables.shape[2] > 1:
        random, (count, _, draws, treatments) = np.random.default_rng(0), tables.shape
        for variance, width in zip(model.ratios[1:], (1, treatments), strict=True):
            costs *= random.lognormal(-variance / 2, np.sqrt(variance), (count, 1, draws, width))
    # The second kind of table knows nothing of the subject but its covariates.
    keeps = known[:, None, None] & (np.arange(tables.shape[1]) != 1)[:, None, None]
    return np.where(keeps, paid[:, None, None], costs)


def cost_warnings(fitted: Fitted, cohort: Cohort) -> list[str]:
    known = 0 if cohort.costs is None else int(is_tried(cohort.costs).sum())
    if fitted.costs and not known:
        return [
            Notice("These data hold no costs, so the figures on cost are the policy's own estimates, and test nothing.")
        ]
    if 0 < known < cohort.results:
        return [
            Notice(
                "The cost is blank for {share} of the trials, so it is estimated there.",
                share=Share(1 - known / cohort.results),
            )
        ]
    return []
